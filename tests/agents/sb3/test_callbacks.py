import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agedist_agents import AgeDistortionVecEnv, GapCallback, as_policy, train
from agedist_baselines import evaluate
from oracles import setting_a


def logged_gaps(folder):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars("agedist/gap")]


@pytest.mark.slow
def test_gap_callback_on_a_plain_sb3_model(tmp_path):
    problem = setting_a(6)
    envs = AgeDistortionVecEnv(16, problem)
    model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, tensorboard_log=tmp_path, seed=0)
    callback = GapCallback(problem, every=256)
    model.learn(512, callback=callback)
    steps, scores = zip(*callback.history, strict=True)
    assert steps == (256, 512)
    exact = evaluate(as_policy(model, problem), problem)
    assert abs(scores[-1].cost - exact.cost) < 4 * scores[-1].stderr
    assert logged_gaps(tmp_path / "PPO_1")[-1] == pytest.approx(scores[-1].gap)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["a2c", "td"])
def test_train_logs_to_tensorboard(agent, tmp_path):
    run = train(setting_a(6), agent, steps=512, curve_points=2, tensorboard=tmp_path)
    assert logged_gaps(tmp_path)[-1] == pytest.approx(run.curve[-1]["gap"])
