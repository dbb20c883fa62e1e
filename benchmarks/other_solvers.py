"""The trie beside the paper's algorithms and two general MDP solvers, on setting A.

The general solvers get the sparsest form of the problem, with one step a slot and at most four
successors, and are timed without building it. A solver drops out once it refuses, needs over
8 GB, or takes over a minute.
"""

import functools
import resource
import time
import warnings

import numpy as np
from common import measured, row, table

from agedist_baselines import solve
from agedist_baselines.exact.finite.models import PacketModel

SIZES = (8, 11, 14, 17, 20, 22, 100)
SECONDS, BYTES = 60, 8 * 10**9


def slot_form(problem):
    """A transition matrix for each action, and rewards whose best mean is −J*."""
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    model, success = PacketModel(problem), problem.gap_law.success
    slot, sent = model.slot[:, : model.count], np.zeros(model.count, int)
    transitions, rewards = [], []
    for action in range(model.size):
        sent = np.where(model.entry(slice(None), action) > 0, action, sent)
        transitions.append(success * slot[model.after(sent)] + (1 - success) * slot[: model.count])
        rewards.append(model.sent_value(sent) - problem.eta * sent - problem.mean_value)
    return transitions, np.transpose(rewards)


def ours(method, problem):
    start = time.perf_counter()
    cost = solve(problem, method=method, time_budget=2 * SECONDS, memory_budget=BYTES / 1e9).cost
    return cost, time.perf_counter() - start


def with_pymdptoolbox(problem):
    from mdptoolbox.mdp import RelativeValueIteration

    mdp, start = slot_form(problem), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        solver = RelativeValueIteration(*mdp, 1e-10, 10_000)
    solver.run()
    return -solver.average_reward, time.perf_counter() - start


def with_mdpsolver(problem):
    import mdpsolver

    transitions, rewards = slot_form(problem)
    listed = [matrix.tolil() for matrix in transitions]
    probs = [list(rows) for rows in zip(*(matrix.data for matrix in listed), strict=True)]
    columns = [list(rows) for rows in zip(*(matrix.rows for matrix in listed), strict=True)]
    solver, start = mdpsolver.model(), time.perf_counter()
    solver.mdp(rewards=rewards.tolist(), tranMatProbs=probs, tranMatColumns=columns)
    solver.solve(criterion="average", tolerance=1e-10, parallel=False)
    seconds, values = time.perf_counter() - start, solver.getValueVector()
    return values[0] - rewards[0, 0] - (transitions[0][0] @ values)[0], seconds


def main():
    solvers = {name: functools.partial(ours, name) for name in ("trie", "tree", "policy-iteration")}
    solvers |= {"mdpsolver": with_mdpsolver, "pymdptoolbox": with_pymdptoolbox}
    table("K", *solvers)
    running = set(solvers)
    for size in SIZES:
        results = {}
        for name in [name for name in solvers if name in running]:
            result = measured(solvers[name], "A", size, timeout=SECONDS + 30)[0]
            if isinstance(result, Exception) or result[1] > SECONDS:
                running.remove(name)
            else:
                results[name] = result
        cost, seconds = results["trie"]
        assert all(abs(other - cost) < 1e-7 for other, _ in results.values()), results
        cells = {name: f"{s:.2g} s ({s / seconds:,.0f}×)" for name, (_, s) in results.items()}
        row(size, *(cells.get(name, "–") for name in solvers))


if __name__ == "__main__":
    main()
