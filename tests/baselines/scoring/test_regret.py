import gymnasium as gym
import numpy as np
import pytest

from agedist_baselines import RecordRegret, evaluate, freshest, solve
from agedist_env import InputError
from oracles import batch_means, setting_a


@pytest.mark.slow
def test_regret_averages_to_the_excess_cost(env_case):
    env = RecordRegret(gym.make(env_case[0], observation="onehot", **env_case[1]))
    problem, best = env.unwrapped.problem, env.solution
    env.reset(seed=0)
    regrets = [env.step(0)[4]["regret"] for _ in range(10_000)]
    mean, stderr = batch_means(np.array(regrets))
    assert min(regrets) == 0
    assert abs(mean - (evaluate(freshest, problem).cost - best.cost)) < 4 * stderr
    for _ in range(200):
        info = env.step(best.policy(env.unwrapped.levels()[None])[0])[4]
        assert (info["regret"], info["regret_exact"]) == (0, True)


def test_regret_from_a_bracket_is_an_interval():
    problem = setting_a(40)
    rough = solve(problem, method="count-age", time_budget=0.05)
    env = RecordRegret(gym.make("agedist_env:AgeDistortion-v0", problem=problem), rough)
    env.reset(seed=0)
    infos = [env.step(0)[4] for _ in range(5000)]
    (low, error), (high, _) = (
        batch_means(np.array([info[key] for info in infos]))
        for key in ("regret_lower", "regret_upper")
    )
    assert not infos[0]["regret_exact"]
    assert high - low == pytest.approx(rough.upper - rough.lower)
    assert low - 4 * error < 5.36 - solve(problem).cost < high + 4 * error
    with pytest.raises(InputError, match="the solution is for eta"):
        RecordRegret(gym.make("agedist_env:AgeDistortion-v0"), rough)
