"""Long-run means from a tally: leaving out each episode's warm-up, or finding that none will do."""

import math

import numpy as np

from agedist_baselines.sampling.simulation import default_warmup
from agedist_baselines.sampling.warmup import DRIFT_CONFIDENCE, SAFETY, pairs_for
from agedist_baselines.scoring.meter.batches import Batches, batches_of
from agedist_baselines.scoring.meter.imitation import Imitation
from agedist_baselines.scoring.meter.tally import STAGE_STARTS, STEPS, Tally
from agedist_env import InputError, Problem
from agedist_env.support.arrays import Floats
from agedist_env.variants import variant_of

_ABOUT_HALF = 0.45  # of the steps, with room for an unfinished episode
_LEAST_KEPT = 0.15  # the share of the steps that the longest warm-up leaves


def _last_stage_keeping(share: float, cells: Floats, first: int = 0) -> int:
    """The last stage from which on there is still this share of the steps since stage `first`."""
    remaining = cells[..., STEPS].sum(axis=(0, 1))[::-1].cumsum()[::-1]
    return int(np.flatnonzero(remaining >= share * remaining[first])[-1])


def _has_drifted(batches: Batches, cells: Floats, first: int) -> bool:
    """Whether the means still move after stage `first`, as those of an agent that learns do."""
    middle = max(_last_stage_keeping(_ABOUT_HALF, cells, first), first + 1)
    return batches.differ(cells[:, :, first:middle], cells[:, :, middle:], DRIFT_CONFIDENCE)


def _refusal(cells: Floats, fix: str) -> InputError:
    steps = cells[..., STEPS].sum()
    episodes = cells[:, :, 0, STEPS].sum()
    counted = f"{steps:,.0f} steps" + (f" in {episodes:,.0f} episodes" if episodes > 1 else "")
    return InputError(
        f"the meter has counted {counted}, which cannot show this policy's long run; {fix}. "
        "If the policy has changed meanwhile, call clear() and run it again"
    )


def long_run(tally: Tally, imitation: Imitation, environments: int, problem: Problem) -> Batches:
    """The mean regret and entry sent, after the warm-up of each episode.

    Args:
        tally: The sums of the steps.
        imitation: The agent's choices in the same steps.
        environments: How many were tallied.
        problem: Their problem.

    Raises:
        InputError: If the steps cannot give an honest interval. It says what to change.
    """
    cells = tally.cells
    if not cells.any():
        raise InputError("the meter has counted no steps; run the environment through it first")
    pace = variant_of(problem).steps_per_speaking_time
    episodes = cells[:, :, 0, STEPS].sum()
    more_steps = "take more steps"
    longer_runs = more_steps
    if episodes > environments:
        longer_runs = "run longer episodes, by raising max_episode_steps"

    longest_warmup = STAGE_STARTS[_last_stage_keeping(_LEAST_KEPT, cells)]
    needed = imitation.time_to_forget(math.floor(longest_warmup / pace), pairs_for(episodes))
    if needed is None:
        raise _refusal(
            cells,
            f"{longer_runs}, since it needs over {longest_warmup:,} steps to forget its first "
            "buffer. It never does if it cannot leave a full buffer or runs in a fixed cycle, "
            "which evaluate can tell",
        )

    # Like a score, take the default warm-up even if less would do, where there is room for it.
    half = _last_stage_keeping(_ABOUT_HALF, cells)
    default = int(np.searchsorted(STAGE_STARTS, pace * default_warmup(problem), "right")) - 1
    least = int(np.searchsorted(STAGE_STARTS, min(pace * SAFETY * needed, longest_warmup)))
    for first in (max(least, min(default, half)), max(least, half)):
        by_lane, pooled = (sums[:, :, first:].sum(axis=2) for sums in (cells, tally.pooled))
        batches = batches_of(by_lane, pooled)
        if batches and not _has_drifted(batches, cells, first):
            return batches
    raise _refusal(cells, longer_runs if batches else more_steps)
