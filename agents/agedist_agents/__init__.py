"""Learning agents, experiments and their reports.

Each name is imported when it is first used, so that `compare` and `Results` do not load torch.

Each part uses only those after it: `experiments`, `training`, `continuing`, `runs`, `registry`,
`sb3`, `td` and `lspi`, `agent` and `horizon`, then `curves`, `older_formats` and `settings`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agedist_agents.experiments.benchmark import benchmark
    from agedist_agents.experiments.compare import compare
    from agedist_agents.experiments.results import Results
    from agedist_agents.runs import Run
    from agedist_agents.sb3.adapter import as_policy
    from agedist_agents.sb3.callbacks import GapCallback
    from agedist_agents.sb3.network import BufferNetwork
    from agedist_agents.sb3.policies import BufferPolicy, BufferQPolicy, MaskableBufferPolicy
    from agedist_agents.sb3.rewards import StandardRewards
    from agedist_agents.sb3.suffix_network import SuffixNetwork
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
    "SuffixNetwork",
    "as_policy",
    "benchmark",
    "compare",
    "train",
]

_MODULES = {
    "AgeDistortionVecEnv": "sb3.vec_env",
    "BufferNetwork": "sb3.network",
    "BufferPolicy": "sb3.policies",
    "BufferQPolicy": "sb3.policies",
    "GapCallback": "sb3.callbacks",
    "MaskableBufferPolicy": "sb3.policies",
    "Results": "experiments.results",
    "Run": "runs",
    "StandardRewards": "sb3.rewards",
    "SuffixNetwork": "sb3.suffix_network",
    "as_policy": "sb3.adapter",
    "benchmark": "experiments.benchmark",
    "compare": "experiments.compare",
    "train": "training",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
