"""Tools for approximate dynamic programming on the packet problem. See docs/adp.md.

Uses `solving` and what lies below it.
"""

from agedist_baselines.adp.bounds import Bound, lower_bound
from agedist_baselines.adp.count_age import CountAgeValues, count_age_features, count_age_values
from agedist_baselines.adp.export import SparseMDP, export
from agedist_baselines.adp.fitted import FittedValues, fit_values
from agedist_baselines.adp.model import PostDecisionModel
from agedist_baselines.adp.rollouts import rollout

__all__ = [
    "Bound",
    "CountAgeValues",
    "FittedValues",
    "PostDecisionModel",
    "SparseMDP",
    "count_age_features",
    "count_age_values",
    "export",
    "fit_values",
    "lower_bound",
    "rollout",
]
