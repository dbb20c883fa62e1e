"""Tools for approximate dynamic programming on buffers of packets. See docs/adp.md.

What a user calls is in `model`, `fitted`, `features`, `count_age`, `network`, `report`, `bounds`,
`rollouts` and `export`. Below those, `reading` reads a user's W on the `prefixes` of a buffer,
`backups` takes its expectations, and `penalties` hands them to path relaxation.

Uses `solving` and what lies below it.
"""

from agedist_baselines.adp.bounds import Bound, lower_bound
from agedist_baselines.adp.count_age import CountAgeValues, count_age_values
from agedist_baselines.adp.export import SparseMDP, export
from agedist_baselines.adp.features import count_age_features
from agedist_baselines.adp.fitted import FittedValues, fit_values
from agedist_baselines.adp.model import PostDecisionModel
from agedist_baselines.adp.network import FittedNetwork, fit_network
from agedist_baselines.adp.report import ValueReport, value_report
from agedist_baselines.adp.rollouts import rollout
from agedist_baselines.adp.user_functions import PerPacket

__all__ = [
    "Bound",
    "CountAgeValues",
    "FittedNetwork",
    "FittedValues",
    "PerPacket",
    "PostDecisionModel",
    "SparseMDP",
    "ValueReport",
    "count_age_features",
    "count_age_values",
    "export",
    "fit_network",
    "fit_values",
    "lower_bound",
    "rollout",
    "value_report",
]
