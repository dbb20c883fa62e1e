"""Reaching a problem's K through stages of smaller K, and giving up as soon as it cannot fit.

Each stage is the problem at a higher η, whose solution is the warm start of the next. The trie's
size grows faster than a power of K and slower than an exponential. So the last two stages give a
low forecast of the final size, for giving up, and a high one, for skipping the stages between.
"""

import math
from typing import NamedTuple

from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.support.budget import BudgetError

SETTLED = 0.1  # a stage ends once a rebuild adds less than this share of words
_SETTLED_AT_GOAL = 0.03  # the same for the last stage, where each further word must be certified
_FIRST_STAGE_BITS = 12  # the first stage has at most 2^12 buffers
_TRIVIAL_NODES = 1000
_NEAR_GOAL = 1.3  # from a trie of trivial size, a goal within this factor is taken in one step
_LEAST_NODES_TO_FORECAST = 5000  # the growth of a smaller trie says too little to give up on
_LEAST_GROWTH = 1.1  # assumed from one stage to the next, so that the next step stays finite
_FORECAST_MARGIN = 1.5  # the low forecast must pass the budget by this factor
_LOG_GROWTH_PER_STAGE = 2  # so all the earlier stages together cost a sixth of the last
_LONGEST_STEP = 2.5  # past this factor in K, a stage is a poor start for the goal
_LARGEST_LOG_GROWTH = 70  # keeps the forecast in the message finite


class _Stage(NamedTuple):
    """A finished stage: its K, and the size of its trie."""

    length: int
    nodes: int


def _log_growth(earlier: _Stage, latest: _Stage) -> float:
    return math.log(max(latest.nodes / earlier.nodes, _LEAST_GROWTH))


def _require_forecast_fits(earlier: _Stage, latest: _Stage, goal: int, max_nodes: int) -> None:
    """Raise `BudgetError` if the trie outgrows `max_nodes` even as a power of K."""
    power = _log_growth(earlier, latest) / math.log(latest.length / earlier.length)
    log_growth_to_goal = power * math.log(goal / latest.length)
    log_growth_allowed = math.log(_FORECAST_MARGIN * max_nodes / latest.nodes)
    if latest.nodes > _LEAST_NODES_TO_FORECAST and log_growth_to_goal > log_growth_allowed:
        forecast = latest.nodes * math.exp(min(log_growth_to_goal, _LARGEST_LOG_GROWTH))
        raise BudgetError(
            f"the trie would have over {forecast:.1e} nodes and its budget holds {max_nodes:.1e}"
        )


def _next_length(earlier: _Stage, latest: _Stage, goal: int, max_nodes: int) -> int:
    """The goal, if the trie fits there even as an exponential of K; or else a modest step."""
    slots_per_log_growth = (latest.length - earlier.length) / _log_growth(earlier, latest)
    sure_to_fit = latest.length + slots_per_log_growth * math.log(max_nodes / latest.nodes)
    if goal <= min(sure_to_fit, _LONGEST_STEP * latest.length):
        return goal
    step = min(_LOG_GROWTH_PER_STAGE * slots_per_log_growth, latest.length)
    return latest.length + max(1, int(step))


def grow_in_stages(iteration: Iteration) -> None:
    """Give a new iteration nearly all the words that its problem needs, or raise `BudgetError`."""
    final = iteration.scaled
    goal = final.max_length
    bits_per_slot = math.log2(max(2, final.levels))
    length = max(2, int(_FIRST_STAGE_BITS / bits_per_slot))
    earlier = _Stage(1, iteration.words.size)
    while length < goal:
        if goal <= _NEAR_GOAL * length and earlier.nodes <= _TRIVIAL_NODES:
            break
        iteration.scaled = final._replace(eta=final.eta * goal / length, max_length=length)
        iteration.grow(SETTLED)
        latest = _Stage(length, iteration.words.size)
        _require_forecast_fits(earlier, latest, goal, iteration.max_nodes)
        length = _next_length(earlier, latest, goal, iteration.max_nodes)
        earlier = latest
    iteration.scaled = final
    iteration.grow(_SETTLED_AT_GOAL)
