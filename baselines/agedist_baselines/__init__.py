"""The exact optimum, bounds on it, simple strategies, and the scoring of any policy.

Each folder uses only those after it: `plots`, `scoring`, `policies` and `adp`, `solving`,
`sampling`, `exact` and `approximate`, `values`, `theory` and `support`. Nothing here loads torch.
"""

import sys

from agedist_baselines.policies.line import Line
from agedist_baselines.policies.strategies import Strategy, freshest
from agedist_baselines.policies.threshold import Threshold
from agedist_baselines.policies.windows import S1, S2, S3
from agedist_baselines.scoring.best_strategy import best_strategy
from agedist_baselines.scoring.evaluate import evaluate
from agedist_baselines.scoring.explanation import Explanation, explain
from agedist_baselines.scoring.meter import record_regret
from agedist_baselines.scoring.meter.record_regret import RecordRegret
from agedist_baselines.scoring.policy_values import policy_values
from agedist_baselines.scoring.replay.replay import replay
from agedist_baselines.scoring.score import Score
from agedist_baselines.solving.discounted import solve_discounted
from agedist_baselines.solving.extremes import max_eta, min_distortion
from agedist_baselines.solving.frontier import Frontier, Mix, frontier
from agedist_baselines.solving.solution import Solution
from agedist_baselines.solving.solve import solve
from agedist_baselines.support.budget import BudgetError
from agedist_baselines.support.progress import show_progress

__all__ = [
    "S1",
    "S2",
    "S3",
    "BudgetError",
    "Explanation",
    "Frontier",
    "Line",
    "Mix",
    "RecordRegret",
    "Score",
    "Solution",
    "Strategy",
    "Threshold",
    "best_strategy",
    "evaluate",
    "explain",
    "freshest",
    "frontier",
    "max_eta",
    "min_distortion",
    "policy_values",
    "replay",
    "show_progress",
    "solve",
    "solve_discounted",
]

# A stored environment spec may name the meter by these modules.
sys.modules["agedist_baselines.regret"] = record_regret
sys.modules["agedist_baselines.scoring.regret"] = record_regret
