"""The tracks of a benchmark, and what tables say of each of our agents.

A method's track says what it knows of the problem. The labels stand here, and not in the agents'
classes, so that results can be read without loading torch.
"""

from collections.abc import Mapping
from typing import NamedTuple

MODEL_FREE = "model-free"
STRUCTURED = "structured"
MODEL_BASED = "model-based"
UNDECLARED = "undeclared"  # of a user's method that does not say

TRACKS = {
    MODEL_FREE: "knows only observations and rewards",
    STRUCTURED: "knows some of the problem's structure, or has a simulator",
    MODEL_BASED: "knows the whole model",
}
"""The tracks that a method can declare, from the least knowledge to the most."""


class Label(NamedTuple):
    """A method's track, and a few words on what it is."""

    track: str
    description: str = ""


_LABELS = {
    "a2c": Label(MODEL_FREE, "A2C with the buffer network"),
    "dqn": Label(MODEL_FREE, "DQN with the buffer network"),
    "td": Label(STRUCTURED, "average-reward TD learning with a table"),
    "lspi": Label(MODEL_FREE, "least-squares policy iteration"),
    "ppo-defaults": Label(MODEL_FREE, "PPO as SB3 ships it"),
}


def agent_label(agent: str, settings: Mapping[str, object]) -> Label:
    """That of one of our agents with these settings."""
    if agent not in ("ppo", "maskable-ppo"):
        return _LABELS.get(agent, Label(UNDECLARED))
    parts = ["SB3's MLP" if settings["network"] == "mlp" else "the buffer network"]
    if agent == "maskable-ppo":
        parts.append("a mask")
    if settings["twins"] != 1:
        parts.append("twins")
    if settings.get("context"):
        parts.append("the context")
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    # A mask and the context know the problem's structure, and twins need a simulator.
    return Label(STRUCTURED if len(parts) > 1 else MODEL_FREE, f"PPO with {listed}")
