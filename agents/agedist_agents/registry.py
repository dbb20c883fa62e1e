"""The agents, by name. To add one, subclass `Agent` and list it at the end of this file."""

from collections.abc import Mapping
from typing import Any

from agedist_agents.agent import Agent
from agedist_agents.lspi.training import LSPIAgent
from agedist_agents.sb3.agents import A2CAgent, DefaultPPOAgent, DQNAgent
from agedist_agents.sb3.ppo import MaskablePPOAgent, PPOAgent
from agedist_agents.settings import Settings
from agedist_agents.td.training import TDAgent
from agedist_env.support.errors import one_of

AGENTS: dict[str, type[Agent]] = {}
DEFAULT_AGENT = MaskablePPOAgent.name


def register(agent: type[Agent]) -> None:
    AGENTS[agent.name] = agent


def agent_named(name: Any) -> type[Agent]:
    """The agent's class, or an `InputError` that suggests the closest name."""
    return AGENTS[one_of("agent", name, AGENTS)]


def settings_for(agent: str, changes: Mapping[str, Any]) -> Settings:
    """The agent's defaults with `changes`, checked."""
    return agent_named(agent).defaults.changed(changes, agent)


for _agent in (MaskablePPOAgent, PPOAgent, A2CAgent, DQNAgent, TDAgent, LSPIAgent, DefaultPPOAgent):
    register(_agent)
