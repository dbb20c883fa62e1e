"""Learning agents, experiments and their reports. Importing this loads torch.

Each part uses only those after it: `experiments`, `training`, `continuing`, `runs`, `registry`,
`sb3` and `td`, `agent` and `horizon`, then `curves`, `older_formats` and `settings`.
"""

import sys

from agedist_agents.experiments.benchmark import benchmark
from agedist_agents.experiments.compare import compare
from agedist_agents.experiments.results import Results
from agedist_agents.runs import Run
from agedist_agents.sb3 import policies
from agedist_agents.sb3.adapter import as_policy
from agedist_agents.sb3.callbacks import GapCallback
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.policies import BufferPolicy, BufferQPolicy, MaskableBufferPolicy
from agedist_agents.sb3.rewards import StandardRewards
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_agents.training import train

__all__ = [
    "AgeDistortionVecEnv",
    "BufferNetwork",
    "BufferPolicy",
    "BufferQPolicy",
    "GapCallback",
    "MaskableBufferPolicy",
    "Results",
    "Run",
    "StandardRewards",
    "as_policy",
    "benchmark",
    "compare",
    "train",
]

# A stored model.zip may name its policy class by this module.
sys.modules["agedist_agents.sb3_policies"] = policies
