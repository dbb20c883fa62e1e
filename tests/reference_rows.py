"""The rows of `data/closed_forms.json` as problems and expected figures."""

import pytest

from agedist_env import Problem
from oracles import reference

FORMS = reference("closed_forms")


def problem_of(row, **fields):
    law = row["Z"]
    gaps = law["pmf"] if law["law"] == "pmf" else f"geometric:{law['p']}"
    return Problem(row["values"], row["probs"], gaps, **fields)


def figures(row):
    return pytest.approx((row["D"], row["excess_age"]), rel=1e-9, abs=1e-300)


def disguised(strategy):
    """The same rule as a plain function, for which `evaluate` knows no formula."""
    return lambda observations: strategy(observations)
