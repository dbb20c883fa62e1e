import runpy
from dataclasses import asdict
from pathlib import Path

import pytest

from agedist_agents import settings
from agedist_agents.registry import AGENTS, settings_for
from agedist_agents.settings import require_memory
from agedist_env import InputError
from oracles import setting_a


@pytest.mark.parametrize(
    ("agent", "changes"),
    [
        ("maskable-ppo", {"envs": 1e8}),
        ("td", {"envs": 1e8}),
        ("lspi", {"envs": 1e8}),
        ("td", {"resolution": 50_000, "max_age": 50_000}),
        ("a2c", {"n_steps": 1e8}),
        ("ppo", {"width": 1e6}),
        ("dqn", {"batch_size": 1e9}),
        ("dqn", {"buffer_size": 1e10, "steps": 1e10}),
    ],
)
def test_settings_that_cannot_fit_are_named(agent, changes, monkeypatch):
    monkeypatch.setattr(settings, "available_memory", lambda: 2e9)
    problem = setting_a(50_000)
    require_memory(AGENTS[agent].defaults, problem)
    with pytest.raises(InputError, match=f"2 GB is free; lower .*{next(iter(changes))}"):
        require_memory(settings_for(agent, changes), problem)


def test_a_number_that_is_too_large_is_told_so():
    with pytest.raises(InputError, match=r"steps is 1e\+20; give a whole number from 1 to 9,223,"):
        settings_for("td", {"steps": 1e20})


@pytest.mark.parametrize("agent", AGENTS)
def test_every_setting_is_declared_and_its_default_is_allowed(agent):
    defaults = AGENTS[agent].defaults
    assert settings_for(agent, asdict(defaults)) == defaults


def test_only_shares_and_discounts_are_held_below_1():
    assert settings_for("ppo", {"reward_scale": 5, "ent_coef": 1.5}).reward_scale == 5
    with pytest.raises(InputError, match="reward_scale is -1; give a number from 0 up"):
        settings_for("ppo", {"reward_scale": -1})


def test_the_manual_lists_every_agents_settings_as_the_code_has_them():
    tool = runpy.run_path(Path(__file__).parents[2] / "docs/tools/agent_settings.py")
    page = tool["PAGE"].read_text("utf-8")
    listed = [name for _, names in tool["PLACE"].findall(page) for name in names.split()]
    assert sorted(listed) == sorted(AGENTS)
    assert page == tool["text"](), "run make manual"
