"""What an agent does, for the report's pictures."""

from collections import Counter, defaultdict

from agedist_agents.experiments.plan import Record
from agedist_baselines import Solution
from agedist_baselines.sampling.chains import AnyPolicy, Visits
from agedist_baselines.scoring.explanation import explanation_of, settled_visits
from agedist_baselines.solving.solution import value_function
from agedist_env.variants import variant_of

_STEPS = 32_000  # enough for a picture


def behaviour(policy: AnyPolicy, solution: Solution, seed: int) -> Record:
    """Its "explanation" and its "departures", from one simulation.

    Departures are rows of the reference's age, the policy's age, how often, and the cost per
    speaking time.
    """
    problem, values = solution.problem, value_function(solution)
    counts, costs = Counter[tuple[int, int]](), defaultdict[tuple[int, int], float](float)

    def compared(run: Visits) -> Visits:
        for observations, sent in run:
            best = values.act(observations)
            extra = values.regrets(observations, sent) - values.regrets(observations, best)
            for ours, theirs, cost in zip(best.tolist(), sent.tolist(), extra, strict=True):
                counts[ours, theirs] += 1
                costs[ours, theirs] += float(cost)
            yield observations, sent

    run = compared(settled_visits(policy, problem, _STEPS, seed))
    found = explanation_of(run, solution, variant_of(problem).highest_entry, seed)
    rows = [
        [*pair, counts[pair] / found.steps, costs[pair] / found.steps] for pair in sorted(counts)
    ]
    return {"explanation": found.to_dict(), "departures": rows}
