"""The age–distortion problem and its Gymnasium environments. Importing this registers the ids.

Each part uses only those after it: `environments`, `observations`, `variants`, `arrivals`,
`measured` and `problem_lists`, `problem`, `trace` and `older_formats`, `laws` and
`named_problems`, `readers`, `support`. Nothing here loads torch or matplotlib.
"""

from agedist_env import older_formats
from agedist_env.environments.single import AgeDistortionEnv
from agedist_env.environments.vector import AgeDistortionVectorEnv
from agedist_env.laws.fitting import fit_source
from agedist_env.laws.tunstall import TunstallCode
from agedist_env.observations import action_masks, one_hot
from agedist_env.problem import Problem
from agedist_env.support.errors import InputError, ProblemWarning
from agedist_env.trace import Trace

__all__ = [
    "AgeDistortionEnv",
    "AgeDistortionVectorEnv",
    "InputError",
    "Problem",
    "ProblemWarning",
    "Trace",
    "TunstallCode",
    "action_masks",
    "fit_source",
    "one_hot",
]

older_formats.register_module_names()
