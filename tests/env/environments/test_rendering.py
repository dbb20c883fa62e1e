"""A frame is read back from its pixels, and must agree with the observations and `info`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from agedist_env import AgeDistortionEnv, Trace
from agedist_env.variants import pictures

SIZE = 6
CASES = {
    "packet": {},
    "erasure": {"variant": "erasure"},
    "sporadic": {"variant": "sporadic"},
    "headerless": {"bits": 2, "values": (1, 1.000001)},
    "Tunstall": {"codewords": 5, "values": (1, 1.000001)},
    "recorded": {"trace": Trace([2, 3, 7, 8, 12], [1, 20, 1] * 4)},
    "recorded erasures": {"variant": "erasure", "trace": Trace([2, 3, 7, 8, 12])},
}


def coloured(frame, ground, label):
    """Which entries have the colour of `label`, in the row of bars that stands on `ground`."""
    lefts = np.linspace(pictures._RIGHT, pictures._LEFT, SIZE + 1)[1:].astype(int)
    return (frame[ground - 2, lefts + 3] == pictures.COLOURS[label]).all(axis=1)


@pytest.mark.parametrize("case", CASES)
def test_a_picture_shows_what_was_sent_lost_and_kept(case):
    options = {"gaps": "uniform:1,4", "eta": 0.01, "buffer_size": SIZE} | CASES[case]
    env = AgeDistortionEnv(render_mode="rgb_array", **options)
    importance = env.interface.variant.entry_values
    per_slot = env.interface.dynamics.per_slot
    after = env.reset(seed=0)[0][:SIZE]
    assert (coloured(env.render(), pictures._GROUND_AFTER, "new") == (after > 0)).all()
    for action in np.random.default_rng(0).integers(SIZE, size=20):
        before = after
        observation, _, _, _, info = env.step(action)
        after = observation[:SIZE]
        frame = env.render()
        lost, sent, kept, erased = (
            coloured(frame, pictures._GROUND_BEFORE, label)
            for label in ("lost", "sent", "kept", "erased")
        )
        assert ((lost | sent | kept | erased) == (before > 0)).all()
        assert erased.any() == info.get("erased", False)
        assert sent.any() != (info.get("erased", False) or info.get("idle", False))
        if sent.any():
            assert sent.argmax() == np.flatnonzero(before)[-1] + 1 - info["s"]
        kept |= erased & (np.arange(SIZE) < SIZE - 1)  # the last entry is pushed out
        assert list(before[kept]) == list(after[coloured(frame, pictures._GROUND_AFTER, "kept")])
        shown_loss = importance[before[lost | (erased & ~kept)]].sum()
        assert shown_loss * per_slot == pytest.approx(info["distortion"], abs=1e-4)


def test_every_vector_form_draws_the_same_frames():
    runs = []
    for mode in ("vector_entry_point", "sync"):
        options = {"render_mode": "rgb_array", "max_episode_steps": 2}
        envs = gym.make_vec("agedist_env:AgeDistortion-v0", 2, mode, **options)
        envs.reset(seed=0)
        runs.append([(envs.step(np.array([0, 2]))[0], envs.render()) for _ in range(4)])
    assert data_equivalence(*runs)


def test_a_picture_has_a_headline_and_labels(monkeypatch):
    written = []
    monkeypatch.setattr(
        "PIL.ImageDraw.ImageDraw.text", lambda _, place, text, *__, **___: written.append(text)
    )
    env = AgeDistortionEnv(
        values=(7,), probs=(1,), gaps="fixed:3", buffer_size=100_000, render_mode="rgb_array"
    )
    env.reset(seed=0)
    env.step(1)
    assert env.render().shape == (128, 512, 3)
    assert written[0] == "Action 1: sent importance 7 at age 1, lost importance 7"
    assert {"before", "lost", "sent", "kept", "now", "new", "7"} <= set(written)


def test_text_shows_the_buffer():
    env = AgeDistortionEnv(eta=0.5, gaps="fixed:5", render_mode="ansi")
    observation, _ = env.reset(seed=2)
    shown = " ".join((".", "1", "20")[entry] for entry in observation[::-1])
    assert env.render() == f"oldest [{shown}] freshest\n"
