import numpy as np
import pytest

from agedist_env import AgeDistortionEnv


@pytest.mark.parametrize("size", [5, 8, 64])
def test_every_bit_that_the_environment_delivers_decodes(size):
    env = AgeDistortionEnv(codewords=size, reward="sent")
    problem, rng = env.problem, np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    for _ in range(3000):
        length = np.count_nonzero(observation)
        kept = int(rng.integers(min(length, 4)))
        chunk = (env._dynamics.buffers[0, kept:length] - 1).tolist()
        observation, reward, _, _, info = env.step(kept)
        decoded = problem.code.decode(info["message"], info["s"])
        assert decoded == chunk[: len(decoded)]
        paid = (reward + problem.mean_value + problem.eta * kept) * problem.mean_gap
        assert paid == pytest.approx(sum(problem.values[bit] for bit in decoded))
