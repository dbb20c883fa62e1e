import itertools
from dataclasses import replace

import numpy as np
import pytest

from agedist_baselines import evaluate, solve
from agedist_baselines.approximate.count_age.count_age_values import TableSum
from agedist_baselines.sampling.following import Penalty, _follow_any
from agedist_baselines.sampling.paths import Path
from agedist_baselines.sampling.relaxation import relax
from agedist_baselines.sampling.senders import Senders
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.solving.solution import value_function
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_env import Problem
from agedist_env.arrivals import laws_of
from oracles import random_problem, random_sporadic, setting_b

STEPS = 5


def foreseen(problem, seed, reach, cut_at):
    """The clairvoyant's best sum under random terms; those terms; and the path."""
    rng, size = np.random.default_rng(seed), problem.buffer_size
    path = Path(problem, laws_of(problem), size, rng)
    steps = path.walk(rng.integers(1, 4, STEPS))
    random_terms = rng.random((2, STEPS, size)) * (np.arange(size) < reach)

    def read_terms(buffers, terms):
        present = buffers.entries[buffers.starts[:, None] + np.arange(size)] > 0
        random_terms[:] *= present
        for target, source in zip(terms, random_terms, strict=True):
            target[:] = source[:, : target.shape[1]]

    senders = Senders.at_start(problem, None, cut_at)
    _follow_any(Penalty(problem, read_terms, 0.0, cut_at), senders, steps, np.zeros((1, 2)))
    return senders.take_lead(), random_terms, steps


def by_trying_everything(problem, terms, steps):
    (deltas, aheads), size, entry_info = terms, problem.buffer_size, EntryInfo.of(problem)

    def total(kept):
        found = 0.0
        for t, age in enumerate(kept[1:]):
            length = min(kept[t] + steps.shifts[t], steps.lengths[t])
            entry = steps.entries[steps.starts[t] + age] if length else 0
            if age and not (age < length and age < entry_info.useful_below[entry]):
                return -np.inf
            found += entry_info.rewards[entry] - problem.eta * age
            found += aheads[t, :age].sum() - deltas[t, :length].sum()
        return found

    return max(map(total, itertools.product(range(size), repeat=STEPS + 1)))


@pytest.mark.parametrize("sporadic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_clairvoyant_matches_trying_every_sequence(seed, sporadic):
    problem = random_sporadic(seed, 4) if sporadic else random_problem(seed, levels=3, size=4)
    best, terms, steps = foreseen(problem, seed, reach=4, cut_at=4)
    assert best == pytest.approx(by_trying_everything(problem, terms, steps))
    cut, terms, steps = foreseen(problem, seed, reach=2, cut_at=2)
    assert cut >= by_trying_everything(problem, terms, steps) - 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        setting_b(14),
        Problem(transition=[[0.9, 0.1], [0.3, 0.7]], gaps="pmf:1=0.8,30=0.2", eta=0.25),
        Problem((0, 3, 20), (0.7, 0.2, 0.1), "uniform:1,12", 0.4, variant="sporadic"),
    ],
)
def test_paths_give_a_policy_its_exact_cost_and_age(problem):
    found = solve(problem, method="count-age", time_budget=0.01)
    exact = evaluate(lambda buffers: found.policy(buffers), problem, method="exact")
    sample = relax(Penalty.of(value_function(found)), 300_000, 0, np.random.default_rng(0)).policy
    assert abs(sample.cost.mean - exact.cost) < 4 * sample.cost.stderr
    assert abs(sample.excess_age.mean - exact.excess_age) < 4 * sample.excess_age.stderr


@pytest.mark.slow
@pytest.mark.parametrize("tables", [1, 2])
def test_tables_read_in_the_kernel_give_the_same_sample(tables):
    problem = with_size({"values": (1, 5, 20), "probs": (0.5, 0.3, 0.2)}, 200)
    fitted = value_function(solve(problem, method="count-age", time_budget=1))
    parts = fitted.parts[:1] * tables
    penalty = Penalty.of(TableSum(problem, fitted.group, parts, np.array(problem.age_limits)))
    quick, plain = (
        relax(way, 20_000, 100, np.random.default_rng(0))
        for way in (penalty, replace(penalty, tables=()))
    )
    assert quick.lower.mean == pytest.approx(plain.lower.mean, rel=1e-12)
    assert quick.policy.cost.mean == pytest.approx(plain.policy.cost.mean, rel=1e-12)
