"""Growing the trie through ever longer buffers, and giving up as soon as it cannot fit.

Each rung is the problem at a smaller K, and the warm start of the next. The trie's size grows
between a power and an exponential of K. So the last two rungs give a low forecast, for giving up,
and a high one, for going straight to the top.
"""

import math
from typing import NamedTuple

from agedist_baselines.exact.trie.iteration import Iteration
from agedist_baselines.support.budget import BudgetError

SETTLED = 0.1  # a rung is left once a rebuild adds less than this share of words
_SETTLED_AT_TOP = 0.03  # the same for the last, where each further word must be certified
_FIRST_BITS = 12  # the first rung has at most 2^12 buffers
_NEAR = 1.3  # from a trivial rung, a goal within this factor is taken in one step
_TRIVIAL_NODES = 1000
_TELLING_NODES = 5000  # the growth of a smaller trie says too little to give up on
_LEAST_GROWTH = 1.1  # assumed from one rung to the next, so that the next step stays finite
_BENEFIT_OF_DOUBT = 1.5  # the low forecast must pass the budget by this factor
_E_FOLDS_PER_RUNG = 2  # so all the rungs below cost a sixth of the top one
_LONGEST_LEAP = 2.5  # past this factor in K, a rung is a poor start for the top
_LARGEST_EXPONENT = 70  # for the message only


class _Rung(NamedTuple):
    length: int
    nodes: int


def _growth(lower: _Rung, upper: _Rung) -> float:
    return math.log(max(upper.nodes / lower.nodes, _LEAST_GROWTH))


def _require_hope(lower: _Rung, upper: _Rung, goal: int, max_nodes: int) -> None:
    """Give up if the trie outgrows its budget even as a power of K."""
    power = _growth(lower, upper) / math.log(upper.length / lower.length)
    e_folds = power * math.log(goal / upper.length)
    room = math.log(_BENEFIT_OF_DOUBT * max_nodes / upper.nodes)
    if upper.nodes > _TELLING_NODES and e_folds > room:
        forecast = upper.nodes * math.exp(min(e_folds, _LARGEST_EXPONENT))
        raise BudgetError(
            f"the trie would have over {forecast:.1e} nodes and its budget holds {max_nodes:.1e}"
        )


def _next_length(lower: _Rung, upper: _Rung, goal: int, max_nodes: int) -> int:
    """The goal, if the trie fits there even as an exponential of K; or else a modest step."""
    slots_per_e_fold = (upper.length - lower.length) / _growth(lower, upper)
    sure_to_fit = upper.length + slots_per_e_fold * math.log(max_nodes / upper.nodes)
    if goal <= min(sure_to_fit, _LONGEST_LEAP * upper.length):
        return goal
    step = min(_E_FOLDS_PER_RUNG * slots_per_e_fold, upper.length)
    return upper.length + max(1, int(step))


def climb(iteration: Iteration) -> None:
    """Bring a new iteration to nearly the words of its own prices, or raise `BudgetError`."""
    final = iteration.prices
    goal, levels = final.max_length, max(2, len(final.worth))
    length = max(2, int(_FIRST_BITS / math.log2(levels)))
    lower = _Rung(1, iteration.words.size)
    while length < goal:
        if goal <= _NEAR * length and lower.nodes <= _TRIVIAL_NODES:
            break
        iteration.prices = final._replace(eta=final.eta * goal / length, max_length=length)
        iteration.grow(SETTLED)
        upper = _Rung(length, iteration.words.size)
        _require_hope(lower, upper, goal, iteration.max_nodes)
        length = _next_length(lower, upper, goal, iteration.max_nodes)
        lower = upper
    iteration.prices = final
    iteration.grow(_SETTLED_AT_TOP)
