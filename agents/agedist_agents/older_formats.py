"""All that exists only to open the runs and settings that earlier releases stored.

Each function takes a record of any format, and gives it as the present format would have it. The
values here describe stored files, so they must never change.
"""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from agedist_baselines.support import files, records
from agedist_env.problem import MAX_BUFFER_SIZE
from agedist_env.support.arrays import Array

Record = dict[str, Any]

# The values that give each agent as it was before it had these settings.
_PLAIN_PPO: Record = {
    "max_grad_norm": 0.5,
    "normalize_advantage": True,
    "reward": "sent",
    "centring": "rewards",
    "network": "buffer",
    "twins": 1,
    "first_gamma": 1.0,
    "barrier": 0.0,
    "ent_decay": False,
    "context": False,
}
_BEFORE_SETTING_EXISTED: dict[str, Record] = {
    "ppo": _PLAIN_PPO,
    "maskable-ppo": _PLAIN_PPO,
    "td": {"resolution": MAX_BUFFER_SIZE, "shades": 1},
}
_CAME_WITH_TWINS: Record = {  # until format 4 of runs, and so did the barrier
    "max_grad_norm": 20.0,
    "normalize_advantage": False,
    "centring": "advantages",
    "network": "suffix",
    "ent_decay": True,
}


def complete_settings(agent: str, stored: Mapping[str, Any]) -> Record:
    """The settings of a stored run or experiment, with those that the agent has gained since."""
    settings = _BEFORE_SETTING_EXISTED.get(agent, {}) | dict(stored)
    if agent == "maskable-ppo" and "network" not in stored:
        settings |= _CAME_WITH_TWINS if settings["twins"] > 1 else {"barrier": 0.0}
    return settings


def complete_run(record: Record) -> Record:
    """Format 1 could neither train on a recording nor go on from another run.

    Before format 5, no run was on a list of problems.
    """
    return {"trace": None, "start": None, "problems": None} | record


def complete_weights(agent: str, weights: dict[str, Array]) -> dict[str, Array]:
    """Before format 3, the table of `td` had a node at every age, and a single shade."""
    if agent != "td" or "shape" not in weights:
        return weights
    _, _, ages = weights["shape"]
    return {"nodes": np.arange(ages), "shades": np.array(1), "fit": weights["reward"]} | weights


def model_digest(record: Record, model: bytes) -> str | None:
    """The digest that a run's `model.zip` must have.

    Format 1 stored none, so there any archive will do whose own checksums hold.
    """
    if record["version"] == 1:
        files.verify_archive(io.BytesIO(model))
        return records.digest(model)
    stored: str | None = record["model_sha256"]
    return stored
