"""The law of the interspeaking time Z, the number of slots between two speaking times."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agedist_env.laws.dependence import plain_correlation, warn_of_dependent_gaps
from agedist_env.laws.source import normalised
from agedist_env.readers.checks.lookalikes import runs_one_way
from agedist_env.readers.forms import FILE_FORMS, SLOT_READERS, split_form
from agedist_env.readers.gaps import MAX_GAP, read_gaps
from agedist_env.readers.sequences import as_weights, number_array, slot_array, true_slots
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.errors import InputError, finite_number, one_of, show, warn, whole_number

MAX_SUPPORT = 2_000_000
TABULATED_GAPS = 2**17  # above the longest buffer, so a lumped tail changes no probability it sees
NEGLIGIBLE = 1e-20
_SAME_AGE = 1e-6  # the share of the average age that a table may lose without a warning
_TELLING_LENGTH = 6  # gaps that all differ are in order by chance once in 360 times


@dataclass(frozen=True, eq=False)
class GapLaw:
    """The law of the interspeaking time Z: either geometric, or a table.

    Attributes:
        text: The canonical form. Parsing it gives this law again, with no file needed.
        mean: E[Z].
        support: The values of Z in a table, in rising order.
        probs: Their probabilities.
        success: P(Z = 1) for a geometric law, and 0 for a table.
    """

    text: str
    mean: float
    support: Ints
    probs: Floats
    success: float = 0.0

    def pmf(self, longest: int) -> Floats:
        """P(Z = z) for z = 0, ..., `longest`."""
        if self.success:
            return np.append(0.0, self.success * self.at_least(longest)[1:])
        table = np.zeros(longest + 1)
        inside = self.support <= longest
        table[self.support[inside]] = self.probs[inside]
        return table

    def at_least(self, longest: int) -> Floats:
        """P(Z ≥ z) for z = 0, ..., `longest`."""
        gaps = np.arange(longest + 1)
        if self.success == 1:
            return (gaps <= 1).astype(float)
        if self.success:
            return np.exp(math.log1p(-self.success) * np.maximum(gaps - 1, 0))
        tails = np.append(np.cumsum(self.probs[::-1])[::-1], 0.0)
        return tails[np.searchsorted(self.support, gaps)]

    def excess(self, slots: int) -> float:
        """E (Z − slots)⁺."""
        if self.success:
            return float(self.at_least(slots + 1)[-1]) * self.mean
        return float(self.probs @ np.maximum(self.support - slots, 0))

    @property
    def mean_square(self) -> float:
        """E[Z²]."""
        if self.success:
            return (2 - self.success) * self.mean**2
        return float((self.probs * self.support) @ self.support)

    @property
    def longest(self) -> int:
        """A value that Z exceeds with probability under 1e-20."""
        if self.success == 1:
            return 1
        if self.success:
            return math.ceil(math.log(NEGLIGIBLE) / math.log1p(-self.success))
        return int(self.support[-1])


def _table(support: Ints, probs: Floats, text: str = "", mean: float = 0.0) -> GapLaw:
    """A law from its table. A named family gives its own `text` and exact `mean`."""
    order = np.argsort(support)
    order = order[probs[order] > 0]
    support = support[order].astype(np.int64)
    probs = probs[order]
    pairs = zip(support.tolist(), probs.tolist(), strict=True)
    text = text or "pmf:" + ",".join(f"{gap}={prob!r}" for gap, prob in pairs)
    return GapLaw(text, mean or math.fsum(support * probs), support, probs)


def _span(text: str, first: int, last: int) -> Ints:
    """The whole numbers from `first` to `last`, if a table can hold so many."""
    if last - first >= MAX_SUPPORT:
        raise InputError(
            f"gaps {text!r} takes {last - first + 1:,} different values; the limit is "
            f"{MAX_SUPPORT:,}, so use longer slots"
        )
    return np.arange(first, last + 1)


def _geometric(success: float) -> GapLaw:
    if not 1 / MAX_GAP <= success <= 1:
        raise InputError(f"gaps geometric:{success:g} needs a P from {1 / MAX_GAP:g} to 1")
    return GapLaw(f"geometric:{success!r}", 1 / success, np.array([1]), np.zeros(1), success)


def _fixed(gap: float) -> GapLaw:
    slots = whole_number("Z in gaps fixed:Z", gap, 1, MAX_GAP)
    return _table(np.array([slots]), np.ones(1), f"fixed:{slots}")


def _uniform(low: float, high: float) -> GapLaw:
    first = whole_number("A in gaps uniform:A,B", low, 1, MAX_GAP)
    last = whole_number("B in gaps uniform:A,B", high, first, MAX_GAP)
    text = f"uniform:{first},{last}"
    support = _span(text, first, last)
    return _table(support, np.full(len(support), 1 / len(support)), text, (first + last) / 2)


def _one_plus(text: str, family: str, mean: float, variance: float, *shape: float) -> GapLaw:
    """The law of 1 + X, where X follows the scipy `family` with these `shape` parameters."""
    from scipy import stats  # slow to import, and most laws do without it

    reach = 11 * math.sqrt(variance) + 40  # past this, probabilities are negligible
    counts = _span(text, max(0, int(mean - reach)), int(mean + reach))
    probs = getattr(stats, family).pmf(counts, *shape)
    probs[probs < NEGLIGIBLE] = 0
    return _table(counts + 1, probs / math.fsum(probs), text, mean + 1)


def _poisson(rate: float) -> GapLaw:
    if not 0 <= rate <= MAX_GAP:
        raise InputError(f"gaps poisson:{rate:g} needs an L from 0 to {MAX_GAP:g}")
    return _one_plus(f"poisson:{rate!r}", "poisson", rate, rate, rate)


def _binomial(trials: float, prob: float) -> GapLaw:
    count = whole_number("N in gaps binomial:N,P", trials, 0, MAX_GAP)
    if not 0 <= prob <= 1:
        raise InputError(f"gaps binomial:{count},{prob:g} needs a P from 0 to 1")
    mean = count * prob
    return _one_plus(f"binomial:{count},{prob!r}", "binom", mean, mean * (1 - prob), count, prob)


def _gilbert(failure: float, recovery: float, delivery: float) -> GapLaw:
    """The slots between two deliveries of a link that is good or bad (Gilbert, 1960).

    In each slot the link first changes its state, and then may deliver if it is good. So each
    interspeaking time begins in the good state, and is independent of the others.
    """
    text = f"gilbert:{failure!r},{recovery!r},{delivery!r}"
    if not (0 <= failure <= 1 and 0 < recovery <= 1 and 0 < delivery <= 1):
        raise InputError(f"gaps {text} needs a P from 0 to 1, and R and H above 0 and at most 1")
    if failure == 0:
        return _geometric(delivery)
    change = np.array([[1 - failure, failure], [recovery, 1 - recovery]])
    # Row n of `waiting` is the chance of no delivery in n slots, and being good or bad after them.
    waiting = np.array([[1.0, 0.0]])
    silent_slots = change * [1 - delivery, 1]  # as many as `waiting` has rows
    while waiting[-1].sum() >= NEGLIGIBLE:
        if len(waiting) >= MAX_SUPPORT:
            raise InputError(
                f"gaps {text} takes over {MAX_SUPPORT:,} different values, which is the limit, so "
                "use longer slots"
            )
        waiting = np.vstack([waiting, waiting @ silent_slots])[:MAX_SUPPORT]
        silent_slots = silent_slots @ silent_slots
    probs = waiting @ change[:, 0] * delivery
    probs[waiting.sum(axis=1) < NEGLIGIBLE] = 0
    mean = (failure + recovery) / (recovery * delivery)
    return _table(np.arange(1, len(probs) + 1), probs / math.fsum(probs), text, mean)


def _from_mapping(table: Mapping[Any, Any]) -> GapLaw:
    support = []
    probs = []
    for gap, weight in table.items():
        prob = finite_number(f"the probability of gap {gap}", weight)
        if prob < 0:
            raise InputError(f"the probability of gap {gap} is {prob:g}; give at least 0")
        if prob > 0:
            slots = _number("pmf", gap) if isinstance(gap, str) else gap  # JSON and TOML keys
            support.append(whole_number("a gap in gaps", slots, 1, MAX_GAP))
            probs.append(prob)
    return _table(np.array(support), normalised("the gap probabilities", np.array(probs)))


def empirical_law(gaps: Ints, weights: Floats | None = None) -> GapLaw:
    """Each interspeaking time with its share of all the observations, or of all the weight."""
    if weights is None:
        support, totals = np.unique(gaps, return_counts=True)
    else:
        support, which = np.unique(gaps, return_inverse=True)
        totals = np.bincount(which, weights)
    if len(support) > MAX_SUPPORT or support[-1] > MAX_GAP:
        raise InputError(
            f"the recording has {len(support):,} different gaps, up to {support[-1]:,} slots; the "
            f"limits are {MAX_SUPPORT:,} and {MAX_GAP:,}, so use longer slots"
        )
    return _table(support, totals / math.fsum(totals))


def _from_recording(gaps: Ints) -> GapLaw:
    law = empirical_law(gaps)
    warn_of_dependent_gaps(plain_correlation(gaps))
    return law


def _from_sequence(given: Any) -> GapLaw:
    """The law of observed interspeaking times, or of those between a boolean array's Trues."""
    array = number_array("gaps", given)
    if array.dtype.kind == "b":
        return _from_recording(np.diff(true_slots("gaps", array, at_least=2)))
    advice = "For speaking times give Trace(times, slot=...), and for 0s and 1s a boolean array"
    gaps = slot_array("gaps", array, MAX_GAP, advice)
    law = _from_recording(gaps)
    if len(law.support) >= _TELLING_LENGTH and runs_one_way(gaps.astype(float)):
        warn(f"gaps {show(gaps[:7].tolist())} climb or fall as times do; read as gaps. {advice}")
    return law


def _from_counts(counts: dict[Any, Any]) -> GapLaw:
    """The law of a table of counts or shares, such as `value_counts` gives."""
    weights = number_array("the counts in gaps", list(counts.values())).astype(float)
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise InputError(f"gaps has the counts {show(counts)}; give numbers of at least 0")
    advice = "gaps is a table of counts, whose keys are the interspeaking times"
    observed = [gap for gap, weight in zip(counts, weights, strict=True) if weight > 0]
    return empirical_law(slot_array("gaps.keys()", observed, MAX_GAP, advice), weights[weights > 0])


def _from_file(form: str, location: str) -> GapLaw:
    if form in SLOT_READERS:
        slots, _ = SLOT_READERS[form](location)
        return _from_recording(np.diff(slots))
    gaps, weights, _ = read_gaps(location)
    return _from_recording(gaps) if weights is None else empirical_law(gaps, weights)


def _from_scipy(law: Any) -> GapLaw:
    mean = float(law.mean())
    variance = float(law.var())
    first, last = law.support()
    name = f"scipy.stats.{getattr(law, 'dist', law).name}"
    if not math.isfinite(mean + variance):
        raise InputError(f"gaps {name} has no finite variance; use a law with a lighter tail")
    if law.cdf(0) > 0:
        raise InputError(
            f"gaps {name} has mass {law.cdf(0):.3g} at 0 or below; a gap is at least one slot, "
            "so shift the law with loc=1"
        )
    if name == "scipy.stats.geom" and first == 1:
        return _geometric(float(law.pmf(1)))
    if hasattr(law, "xk"):
        return _from_mapping(dict(zip(law.xk.tolist(), law.pk.tolist(), strict=True)))
    whole_number(f"the shortest gap of {name}", first, -MAX_GAP, MAX_GAP)
    support = np.arange(1, int(min(last, TABULATED_GAPS)) + 1)
    probs = law.pmf(support)
    probs[probs < NEGLIGIBLE] = 0
    tail = 1 - math.fsum(probs)
    if last > TABULATED_GAPS and tail > 1e-14:
        # The rest goes to two neighbouring gaps, chosen to keep the law's mean.
        centre = max((mean - math.fsum(support * probs)) / tail, TABULATED_GAPS + 1)
        support = np.append(support, [int(centre), int(centre) + 1])
        probs = np.append(probs, [tail * (1 - centre % 1), tail * (centre % 1)])
    table = _table(support, normalised(f"the probabilities of {name}", probs))
    _warn_of_lost_variance(name, table, mean_square=variance + mean**2)
    return table


def _warn_of_lost_variance(name: str, table: GapLaw, mean_square: float) -> None:
    """The average age holds E[Z²]/(2μ), and is the one figure that a far tail's shape changes."""
    lost = mean_square - table.mean_square
    if lost > _SAME_AGE * mean_square:
        warn(
            f"gaps {name} has a long tail, and its table keeps the mean but not the variance. "
            f"For the law itself, add {lost / (2 * table.mean):.6g} slots to every average_age; "
            "the other figures need no change"
        )


def _number(text: str, part: str) -> float:
    try:
        number = float(part)
    except ValueError:
        raise InputError(f"gaps {show(text)} holds {show(part)}; write a number there") from None
    return finite_number(f"a number in gaps {show(text)}", number)


def _from_pairs(text: str, pairs: str) -> GapLaw:
    table: dict[float, float] = {}
    for pair in pairs.split(","):
        if pair.count("=") != 1:
            raise InputError(f"gaps {show(text)} holds {pair!r}; write pmf:1=0.5,4=0.3,12=0.2")
        gap, prob = (_number(text, part) for part in pair.split("="))
        if gap in table:
            raise InputError(f"gaps {show(text)} lists gap {gap:g} twice; list it once")
        table[gap] = prob
    return _from_mapping(table)


_FAMILIES: dict[str, tuple[str, Callable[..., GapLaw]]] = {
    "geometric": ("P", _geometric),
    "fixed": ("Z", _fixed),
    "uniform": ("A,B", _uniform),
    "poisson": ("L", _poisson),
    "binomial": ("N,P", _binomial),
    "gilbert": ("P,R,H", _gilbert),
}


def parse_gaps(gaps: Any) -> GapLaw:
    """The law that `Problem(gaps=...)` describes."""
    if isinstance(gaps, GapLaw):
        return gaps
    if isinstance(gaps, os.PathLike):
        return _from_file("file", os.fspath(gaps))
    if (counts := as_weights(gaps)) is not None:
        return _from_counts(counts)
    if isinstance(gaps, Mapping):
        return _from_mapping(gaps)
    if hasattr(gaps, "pmf"):
        if getattr(gaps, "numargs", 0):
            raise InputError(f"gaps is the family {gaps.name}; call it with its parameters")
        return _from_scipy(gaps)
    if hasattr(gaps, "times") and hasattr(gaps, "gaps"):  # a Trace
        return _from_sequence(gaps.gaps)
    if hasattr(gaps, "__array__") or isinstance(gaps, list | tuple | range):
        return _from_sequence(gaps)
    if not isinstance(gaps, str):
        raise InputError(
            f"gaps is {show(gaps)}; give text such as 'geometric:0.2', a mapping from gap to "
            "probability, a sequence of observed gaps, or a frozen discrete scipy.stats law"
        )
    return _from_text(gaps)


def _from_text(gaps: str) -> GapLaw:
    name, rest = split_form(gaps)
    family = one_of("gap law", name, [*_FAMILIES, "pmf", *FILE_FORMS])
    if family == "pmf":
        return _from_pairs(gaps, rest)
    if family in FILE_FORMS:
        return _from_file(family, rest)
    parameters, build = _FAMILIES[family]
    if not rest or rest.count(",") != parameters.count(","):
        raise InputError(f"gaps {show(gaps)} has the wrong form; write {family}:{parameters}")
    return build(*(_number(gaps, part) for part in rest.split(",")))
