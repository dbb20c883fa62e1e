import pickle

import gymnasium as gym
import pytest

from agedist_agents import AgeDistortionVecEnv
from agedist_env import AgeDistortionVectorEnv, InputError

ID = "agedist_env:AgeDistortion-v0"
MAKERS = {
    "make": lambda **keywords: gym.make(ID, **keywords),
    "native": lambda **keywords: gym.make_vec(ID, 2, **keywords),
    "sync": lambda **keywords: gym.make_vec(ID, 2, "sync", **keywords),
    "sb3": AgeDistortionVecEnv,
}


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("word", ["frameskip", "count", "limit", "erasure"])
def test_an_unknown_keyword_is_refused_in_pythons_words(maker, word):
    with pytest.raises(TypeError) as pythons:
        (lambda: None)(**{word: 1})
    with pytest.raises(InputError) as ours:
        MAKERS[maker](**{word: 1})
    for error in (ours.value, pickle.loads(pickle.dumps(ours.value))):
        assert isinstance(error, TypeError)
        assert isinstance(error, InputError)
        assert str(pythons.value).partition("<lambda>")[2] in str(error)


@pytest.mark.parametrize("word", ["mask_in", "render_mode", "autoreset_mode", "max_episode_steps"])
def test_a_misspelt_option_is_suggested(word):
    with pytest.raises(InputError, match=f"did you mean '{word}'"):
        AgeDistortionVectorEnv(**{word.replace("_", ""): 1})
