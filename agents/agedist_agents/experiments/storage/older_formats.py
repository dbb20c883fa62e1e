"""All that exists only to open the experiments and results that earlier releases stored.

Each function takes a record of any format, and gives it as the present format would have it. The
values here describe stored files, so they must never change.
"""

import math
import re

from agedist_agents.older_formats import Record
from agedist_baselines.scoring.score import relative_gap

_BEFORE_KEY_EXISTED = {
    "memory_budget": 2.0,  # from format 2
    "curve_start": None,  # from format 4; None starts a curve at 1% of the run
}

# From format 5 a folder stores its suite, and the problems that each method suited. These tables
# say the same of the formats before.
_FIXED_SUITE = {"seeds": [0, 1, 2, 3, 4], "eval_steps": 256_000, "eval_seed": 0, "time_budget": 20}
_SUITES_OF_FORMATS_3_AND_4: dict[str, Record] = {  # all their keys but the problems
    "demo": {
        "name": "demo",
        "seeds": 3,
        "agents": [{"agent": "maskable-ppo", "steps": 150_000}],
        "policies": ["freshest", "s1", "s2", "s3", "line"],
    },
    "standard": _FIXED_SUITE
    | {
        "name": "standard",
        "agents": [
            "maskable-ppo",
            "td",
            {"agent": "ppo", "problems": ["A17", "A100"]},
            {"agent": "a2c", "problems": ["A17", "A100"]},
            {"agent": "dqn", "problems": ["A17", "A100"]},
            {"agent": "ppo-defaults", "problems": ["A17", "A100"]},
        ],
        "policies": ["freshest", "s1", "s2", "s3", "line", "threshold", "count-age", "fitted"],
    },
    "hard": _FIXED_SUITE
    | {
        "name": "hard",
        "agents": ["maskable-ppo", "td"],
        "policies": ["freshest", "s1", "s2", "s3", "line", "count-age"],
    },
}
_SUITES_OF_FORMATS_1_AND_2: dict[str, Record] = _SUITES_OF_FORMATS_3_AND_4 | {
    "demo": _SUITES_OF_FORMATS_3_AND_4["demo"]
    | {
        "agents": [{"agent": "maskable-ppo", "steps": 800_000}],
        "policies": ["freshest", "s1", "s2", "s3"],
    },
    "standard": _SUITES_OF_FORMATS_3_AND_4["standard"]
    | {"policies": ["freshest", "s1", "s2", "s3", "threshold", "count-age", "fitted"]},
}
_BEFORE_FORMAT_5: Record = {
    "suites": _SUITES_OF_FORMATS_3_AND_4,
    "suited": {},
    "unsuited_variants": {
        "count-age": ["headerless", "sporadic"],
        "fitted": ["headerless", "sporadic"],
    },
}
_BEFORE_FORMAT_3: Record = _BEFORE_FORMAT_5 | {
    "suites": _SUITES_OF_FORMATS_1_AND_2,
    "unsuited_variants": _BEFORE_FORMAT_5["unsuited_variants"] | {"td": ["headerless", "sporadic"]},
}

# Format 1 did not store its defaults. These are they.
_NETWORK = {"envs": 128, "max_age": 128, "width": 32, "learning_rate": 0.004}
_ON_POLICY = _NETWORK | {
    "steps": 1_000_000,
    "gamma": 0.98,
    "reward_scale": 1.0,
    "gae_lambda": 0.6,
    "ent_coef": 0.03,
}
_PPO = _ON_POLICY | {"n_steps": 32, "batch_size": 1024, "n_epochs": 2, "clip_range": 0.2}
_DQN = _NETWORK | {
    "steps": 600_000,
    "gamma": 0.95,
    "reward_scale": 0.2,
    "batch_size": 512,
    "buffer_size": 50_000,
    "target_update_interval": 4096,
    "exploration_final_eps": 0.05,
}
_FORMAT_1_DEFAULTS: Record = {
    "keys": {
        "name": "experiment",
        "seeds": 5,
        "eval_steps": 256_000,
        "eval_seed": 0,
        "curve_points": 7,
        "time_budget": 20.0,
        "memory_budget": 2.0,
        "problems": [],
        "agents": [],
        "policies": ["freshest", "s1", "s2", "s3", "threshold", "count-age", "fitted"],
    },
    "own_agent": {"steps": 200_000},
    "agents": {
        "maskable-ppo": _PPO,
        "ppo": _PPO,
        "a2c": _ON_POLICY | {"n_steps": 8, "max_age": 32},
        "dqn": _DQN,
        "td": {"steps": 4_000_000, "envs": 256, "max_age": 256, "patience": 100},
        "ppo-defaults": {"steps": 200_000},
    },
}
_TOLERANCE = 1e-9  # relative, between figures that were computed from one another


def complete_keys(experiment_or_job: Record) -> Record:
    """An experiment or one of its jobs, with the keys that experiments have gained since."""
    later = {k: v for k, v in _BEFORE_KEY_EXISTED.items() if k not in experiment_or_job}
    return experiment_or_job | later


def experiment_and_defaults(record: Record) -> tuple[Record, Record]:
    """The two parts of an `experiment.json`."""
    defaults = _FORMAT_1_DEFAULTS if record["version"] == 1 else record["defaults"]
    implied: Record = {}
    if record["version"] < 5:
        implied = _BEFORE_FORMAT_3 if record["version"] < 3 else _BEFORE_FORMAT_5
    keys = {"keys": complete_keys(defaults["keys"])}
    return complete_keys(record["experiment"]), implied | defaults | keys


def recorded_code(result: Record) -> Record | None:
    """What a result says of the user's code. Format 1 has the hash of one file, in its job."""
    job = result["job"]
    if "code" in job:
        package = re.split("[.:]", job["method"]["source"])[0]
        return {"modules": {package: job["code"]}, "installed": {}}
    return result.get("code")


def complete_result(result: Record) -> Record:
    """A stored result. One of format 1 has no checksum, so its figures are checked instead."""
    if result["version"] == 1:
        _require_consistent(result)
    return result | {"job": complete_keys(result["job"])}


def _require_consistent(result: Record) -> None:
    figures = result.get("score") or result["solution"]
    cost = figures["cost"]
    distortion = max(cost - result["job"]["problem"]["eta"] * figures["excess_age"], 0.0)
    agree = abs(max(figures["distortion"], 0.0) - distortion) <= _TOLERANCE * (1 + cost)
    if "score" in result:
        gap = math.inf if figures["gap"] is None else figures["gap"]
        implied = relative_gap(cost, figures["optimal_cost"])
        agree &= math.isclose(gap, implied, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    if not agree:
        raise ValueError("its figures contradict each other")
