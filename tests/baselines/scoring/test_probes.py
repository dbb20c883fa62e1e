from collections import deque

import numpy as np
import pytest

from agedist_baselines import evaluate
from agedist_env import InputError
from oracles import setting_a


def stacking(size, restarts):
    """A frame stack kept on the quiet. It may start again when the batch changes its size."""
    frames = deque(maxlen=size)

    def policy(observations):
        if restarts and frames and len(frames[0]) != len(observations):
            frames.clear()
        frames.append(observations)
        return (frames[0][:, 0] == 2) * observations[:, 0]

    return policy


def smoothing():
    level = 0.0

    def policy(observations):
        nonlocal level
        level = (
            (level if np.size(level) == len(observations) else 0) * 0.45 + observations[:, 0] - 1
        )
        return (2 * level).astype(int)

    return policy


@pytest.mark.parametrize("method", ["auto", "sampled"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: stacking(2, restarts=False),
        lambda: stacking(2, restarts=True),
        lambda: stacking(3, restarts=True),
        lambda: stacking(8, restarts=True),
        smoothing,
        lambda: lambda observations, state: (observations[:, 0], state),
    ],
)
def test_undeclared_memory_is_shown_how_to_declare_it(make, method):
    with pytest.raises(InputError, match=r"initial_state\(chains\)"):
        evaluate(make(), setting_a(5), method=method)


@pytest.mark.parametrize(
    "policy",
    [
        lambda buffer: (buffer[::-1] == 2).argmax(axis=-1),
        lambda buffer: (buffer * (buffer[0] == 2)).argmax(axis=-1),
        lambda batch: (batch - batch.mean(axis=0)).argmax(axis=1),
    ],
)
def test_rows_that_leak_into_each_other_are_refused(policy):
    with pytest.raises(InputError, match="depends on the other rows"):
        evaluate(policy, setting_a(5))


def test_an_answer_as_long_as_the_buffer_is_not_taken_for_a_batch():
    with pytest.raises(InputError, match="one observation at a time"):
        evaluate(lambda buffer: (buffer == 2).argmax(axis=0), setting_a(128))


@pytest.mark.parametrize("chance", [0.5, 0.02, 0.002])
def test_chance_is_not_taken_for_memory(chance):
    rng, problem = np.random.default_rng(0), setting_a(4)

    def policy(observations):
        return 3 * (rng.random(len(observations)) < chance)

    for _ in range(10):
        assert evaluate(policy, problem, steps=256, warmup=2).method == "sampled"
