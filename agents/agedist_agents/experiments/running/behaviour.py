"""What an agent does, for the report's pictures."""

from collections import Counter, defaultdict
from functools import lru_cache

import numpy as np

from agedist_agents.experiments.records import Departure
from agedist_baselines import Explanation, Solution
from agedist_baselines.sampling.chains import AnyPolicy, Visits
from agedist_baselines.scoring import explanation
from agedist_baselines.solving.solution import value_function
from agedist_baselines.values.value_function import greedy
from agedist_env.variants import variant_of

_STEPS = 32_000  # enough for a picture

optimal_sample = lru_cache(maxsize=1)(explanation.optimal_sample)
"""It is the same for every agent and seed on a problem. Clear it to let go of the solution."""


def behaviour(
    policy: AnyPolicy, solution: Solution, seed: int
) -> tuple[Explanation, list[Departure]]:
    """The policy's explanation, and its departures from the optimal one, from one simulation."""
    problem = solution.problem
    values = value_function(solution)
    counts: Counter[tuple[int, int]] = Counter()
    costs: defaultdict[tuple[int, int], float] = defaultdict(float)

    def noting_departures(run: Visits) -> Visits:
        for observations, sent in run:
            _, action_values = values.tables(observations)
            best = greedy(action_values, problem)
            rows = np.arange(len(sent))
            extra = action_values[rows, best] - action_values[rows, sent]
            for best_age, sent_age, cost in zip(best.tolist(), sent.tolist(), extra, strict=True):
                counts[best_age, sent_age] += 1
                costs[best_age, sent_age] += float(cost)
            yield observations, sent

    run = explanation.settled_visits(policy, problem, _STEPS, seed)
    own = explanation.sample_of(noting_departures(run), problem)
    steps = len(own.actions)
    optimal = optimal_sample(solution, steps, seed)
    level = variant_of(problem).highest_entry
    found = explanation.explanation_of(policy, own, optimal, solution, level, seed)
    return found, [
        Departure(*ages, counts[ages] / steps, costs[ages] / steps) for ages in sorted(counts)
    ]
