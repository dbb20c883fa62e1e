"""Today's values of the keys that an experiment file leaves out."""

from dataclasses import asdict

from agedist_agents.curves import CURVE_POINTS, CURVE_START
from agedist_agents.experiments.records import Defaults
from agedist_agents.registry import AGENTS
from agedist_agents.settings import Settings
from agedist_baselines.scoring import policy_names
from agedist_baselines.scoring.evaluate import DEFAULT_STEPS

CURRENT = Defaults(
    keys={
        "name": "experiment",
        "seeds": 5,
        "eval_steps": DEFAULT_STEPS,
        "eval_seed": 0,
        "curve_points": CURVE_POINTS,
        "curve_start": CURVE_START,
        "time_budget": 20.0,
        "memory_budget": 2.0,
        "problems": [],
        "agents": [],
        "policies": [name for name in policy_names.BUILT_IN if name not in ("optimal", "network")],
    },
    own_agent=asdict(Settings()),
    agents={name: asdict(agent.defaults) for name, agent in AGENTS.items()},
)
