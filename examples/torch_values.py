"""Train a torch module as the value function of the alarm problem, then score it and bound J*.

One packet in fifty is an alarm, and the sender speaks once in fifty slots, so a good policy keeps
alarms waiting for hundreds of slots. The module learns what each kept alarm is worth, from the
exact one-slot Bellman backup.

Run as `python examples/torch_values.py`. K and the updates may follow, as in `... 100 500`.
"""

import sys

import numpy as np
import torch
from torch import nn

from agedist_baselines import adp, evaluate, solve
from agedist_env import Problem

ALARM = 2  # its level in an observation
BATCH = 16


class AlarmValues(nn.Module):
    """What each kept alarm is worth, from its age and the number of alarms that are newer."""

    def __init__(self, problem):
        super().__init__()
        self.mean_gap = problem.mean_gap
        self.reward = problem.values[-1] / problem.mean_gap  # of sending an alarm at once
        self.layers = nn.Sequential(
            nn.Linear(2, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU(), nn.Linear(32, 1)
        )

    def forward(self, kept):
        size = kept.shape[1]
        alarms = kept == ALARM
        rows, ages = alarms.nonzero(as_tuple=True)
        newer = alarms.cumsum(dim=1)[rows, ages] - 1
        inputs = torch.stack([ages, newer * self.mean_gap], dim=1) * (4 / size) - 1
        terms = torch.zeros(kept.shape)
        terms[rows, ages] = self.reward * nn.functional.softplus(self.layers(inputs)[:, 0], beta=8)
        return terms


def train(problem, updates, seed=0):
    """Fitted value iteration: move each alarm's value towards its backup, on random buffers."""
    torch.manual_seed(seed)
    generator = np.random.default_rng(seed)
    model = adp.PostDecisionModel(problem)
    module = AlarmValues(problem)
    worth = adp.PerPacket(module)
    optimiser = torch.optim.Adam(module.parameters(), lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
    for _ in range(updates):
        kept = generator.choice([1, ALARM], (BATCH, problem.buffer_size), p=problem.probs)
        targets = torch.tensor(model.backup(kept, worth, per_packet=True), dtype=torch.float32)
        loss = (module(torch.tensor(kept)) - targets).square().sum() / BATCH
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return worth


def main(size=1000, updates=3000):
    torch.set_num_threads(1)  # the module is too small to gain from more
    problem = Problem((1, 1000), (0.98, 0.02), "geometric:0.02", eta=999 / 50 / size)
    model = adp.PostDecisionModel(problem)
    worth = train(problem, updates)

    best = solve(problem, time_budget=5)
    kind = "exact" if best.exact else f"{best.confidence:.0%} bracket"
    print(f"K = {size}: J* is in [{best.lower:.5f}, {best.upper:.5f}] ({kind})")
    print(adp.value_report(problem, worth, solution=best, steps=size))

    def policy(buffers):
        return model.greedy(buffers, worth)

    score = evaluate(policy, problem, solution=best, steps=32 * size)
    print(
        f"Its policy costs {score.cost:.5f} ({score.method}): an optimality gap of "
        f"{score.gap:.3%}, from {score.gap_lower:.3%} to {score.gap_upper:.3%}"
    )
    bound = adp.lower_bound(problem, worth, steps=4 * size)
    print(
        f"Its bound: J* ≥ {bound.lower:.5f} with confidence {bound.confidence:.0%}, "
        f"{1 - bound.lower / best.cost:.3%} below the best policy known"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
