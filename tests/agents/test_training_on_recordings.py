import numpy as np
import pytest

from agedist_agents import train
from agedist_baselines import freshest, replay
from agedist_env import InputError, Problem, Trace
from agedist_env.variants.recorded import RecordedDynamics
from recordings import bursty_times

pytestmark = pytest.mark.filterwarnings("ignore:the recorded gaps")


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["td", "lspi"])
def test_an_agent_learns_the_recording_and_not_the_law(agent):
    # The law says that an old packet is worth 19/5 and the recording 19/20: keep less age.
    problem, trace = Problem(eta=0.5), Trace(np.arange(20, 40_000, 20))
    on_law = train(problem, agent, steps=30_000).policy
    on_recording = train(problem, agent, steps=30_000, trace=trace).policy
    found = replay(on_recording, problem, trace)
    assert found.cost == pytest.approx(found.hindsight_cost, rel=1e-6 if agent == "td" else 1e-3)
    assert found.cost < replay(on_law, problem, trace).cost - 0.1
    assert found.cost < replay(freshest, problem, trace).cost
    assert replay(on_law, problem.replace(gaps=trace), trace) == replay(on_law, problem, trace)
    with pytest.raises(InputError, match=r"is for eta=0\.5, not 1\.0"):
        replay(on_law, problem.replace(eta=1), trace)


@pytest.mark.parametrize(
    ("agent", "settings"), [("a2c", {"envs": 4}), ("ppo-defaults", {})], ids=["ours", "defaults"]
)
def test_sb3_agents_step_the_recording(agent, settings, monkeypatch):
    class SteppedError(Exception):
        pass

    def step(self, actions):
        raise SteppedError

    monkeypatch.setattr(RecordedDynamics, "step", step)
    with pytest.raises(SteppedError):
        train(Problem(), agent, steps=1, settings=settings, trace=Trace(bursty_times(9, 0)))
