"""Reading a model's environment: what its wrappers do to observations and masks.

A wrapper that is not known may do anything to observations and actions, so it is refused.
"""

import re
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agedist_agents.sb3.inputs import (
    USE_THE_METER,
    Encode,
    Normalise,
    Stack,
    Stage,
    flatten,
    shows_mask,
)
from agedist_agents.sb3.rewards import NetworkInput, StandardRewards
from agedist_agents.sb3.vec_env import AgeDistortionVecEnv
from agedist_baselines import RecordRegret
from agedist_baselines.scoring.meter.sb3 import VecEnvMeter
from agedist_env import AgeDistortionEnv, InputError, Problem, action_masks
from agedist_env.observations import MASKS
from agedist_env.problem_lists import Posed

# Wrappers that change neither observations nor actions.
_HARMLESS: tuple[type, ...] = (
    ActionMasker,
    Monitor,
    NetworkInput,
    RecordRegret,
    StandardRewards,
    VecEnvMeter,
    gym.wrappers.HumanRendering,
    gym.wrappers.NormalizeReward,
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
    gym.wrappers.RecordEpisodeStatistics,
    gym.wrappers.RecordVideo,
    gym.wrappers.RenderCollection,
    gym.wrappers.TimeLimit,
    gym.wrappers.ClipReward,
    gym.wrappers.TransformReward,
    vec_env.VecCheckNan,
    vec_env.VecMonitor,
    vec_env.VecVideoRecorder,
)
_OUR_ENVIRONMENTS = AgeDistortionEnv, AgeDistortionVecEnv
_REPRODUCED = gym.wrappers.FlattenObservation, gym.wrappers.FrameStackObservation
_BY_NAME = {kind.__name__: kind for kind in (*_HARMLESS, *_OUR_ENVIRONMENTS, *_REPRODUCED)}
_STEPPING_METHODS = "reset", "step", "step_async", "step_wait"
_MASK_TRIALS = 500  # steps on which a user's mask function is compared with ours


def _unknown(name: str) -> InputError:
    return InputError(
        f"the model's environment has {name}, whose effect as_policy cannot reproduce; "
        + USE_THE_METER
    )


def _steps_like(kind: type, bases: tuple[type, ...]) -> bool:
    """Whether `kind` is one of `bases`, or a subclass that resets and steps as its base does."""
    return any(
        issubclass(kind, base)
        and all(
            getattr(kind, name, None) is getattr(base, name, None) for name in _STEPPING_METHODS
        )
        for base in bases
    )


def _layers(env: Any) -> list[Any]:
    """An environment and its wrappers, from the inside out."""
    if isinstance(env, VecEnvWrapper):
        return [*_layers(env.venv), env]
    return [*_layers(env.env), env] if isinstance(env, gym.Wrapper) else [env]


def _shared(values: list[Any], what: str) -> Any:
    """The one value that all the environments of a batch must have."""
    if any(value != values[0] for value in values):
        raise InputError(f"the model's environments differ in their {what}; give it one kind")
    return values[0]


def _built_with(env: VecEnv, keyword: str) -> Any:
    """What all its environments run on. SB3's `set_attr` can leave another value on a wrapper."""
    return _shared([getattr(each, keyword) for each in env.get_attr("interface")], keyword)


def _inner_kinds(batch: VecEnv) -> list[type]:
    """The classes of one environment of the batch, from the inside out."""
    if isinstance(batch, vec_env.DummyVecEnv):
        kinds = [[type(layer) for layer in _layers(env)] for env in batch.envs]
        return list(_shared(kinds, "wrappers"))
    if isinstance(batch, vec_env.SubprocVecEnv):  # a wrapper may not survive pickling; names do
        text = _shared(batch.env_method("__str__"), "wrappers")
        names = re.findall(r"<(\w+)(?=<| instance)", text)
        for name in names:
            if name not in _BY_NAME:
                raise _unknown(name)
        return [_BY_NAME[name] for name in reversed(names)]
    return [type(batch)]


def problem_of(env: VecEnv) -> Posed:
    """The problem, or the list, under all the wrappers, if the innermost environment is ours."""
    core = _inner_kinds(env.unwrapped)[0]
    if not _steps_like(core, _OUR_ENVIRONMENTS):
        raise _unknown(core.__name__)
    posed: Posed = _built_with(env, "posed")
    return posed


def _gymnasium_stack(batch: VecEnv) -> Stack:
    """The stage of the `FrameStackObservation` in each environment of the batch."""
    size = batch.get_attr("stack_size")[0]
    repeats_first = batch.get_attr("padding_type")[0] == "reset"
    return Stack(size, None if repeats_first else batch.get_attr("padding_value")[0])


def _sb3_stack(wrapper: vec_env.VecFrameStack) -> Stack:
    frames = wrapper.stacked_obs
    if isinstance(frames.observation_space, gym.spaces.Dict):  # both parts have the same axes
        frames = next(iter(frames.sub_stacked_observations.values()))
    return Stack(frames.n_stack, 0.0, frames.stack_dimension)


def _inner_stages(batch: VecEnv, problem: Problem) -> list[Stage]:
    """The stages within each environment of the batch: its encoding, and Gymnasium's wrappers."""
    wrappers = _inner_kinds(batch)[1:]
    space = batch.get_attr("interface", 0)[0].observation_space
    mask = _built_with(batch, "mask") if shows_mask(space) else None
    encode = Encode.for_space(space, problem, mask)
    if encode is None:
        raise _unknown(f"observations in {space}")
    if wrappers.count(gym.wrappers.FrameStackObservation) > 1:
        raise _unknown("two frame stacks")
    # rl_zoo3 replaces TimeLimit, perhaps after our import, so it is looked up again.
    harmless = (*_HARMLESS, gym.wrappers.TimeLimit, gym.RewardWrapper, gym.Wrapper)
    stages: list[Stage] = [encode]
    for kind in wrappers:
        if kind is gym.wrappers.FlattenObservation:
            if len(stages) == 1:  # flattening levels makes them one-hot
                stages = [replace(encode, is_one_hot=True)]
            stages.append(flatten)
        elif kind is gym.wrappers.FrameStackObservation:
            stages.append(_gymnasium_stack(batch))
        elif not _steps_like(kind, harmless):
            raise _unknown(kind.__name__)
    return stages


def stages_of(env: VecEnv, problem: Problem) -> list[Stage]:
    """What happens to the observations between the problem's environment and the model."""
    batch, *wrappers = _layers(env)
    stages = _inner_stages(batch, problem)
    for wrapper in wrappers:
        if type(wrapper) is vec_env.VecNormalize:
            stages.append(Normalise(wrapper))
        elif type(wrapper) is vec_env.VecFrameStack:
            stages.append(_sb3_stack(wrapper))
        elif not _steps_like(type(wrapper), _HARMLESS):
            raise _unknown(type(wrapper).__name__)
    return stages


def _mask_like(masker: ActionMasker, problem: Problem, mask: str) -> str:
    """Which of our masks a user's mask function gives, found on an environment of our own."""
    function = masker._action_mask_fn
    if getattr(function, "__func__", None) is AgeDistortionEnv.action_masks:
        return mask
    env = AgeDistortionEnv(problem, mask=mask)
    generator = np.random.default_rng(0)
    env.reset(seed=0)
    levels = []
    theirs = []
    for action in generator.integers(problem.buffer_size, size=_MASK_TRIALS):
        levels.append(env.levels())
        try:
            theirs.append(function(env))
        except Exception as error:
            raise _unknown("an ActionMasker that needs its own wrappers") from error
        env.step(action)
    for kind in (mask, *MASKS):
        if np.array_equal(theirs, action_masks(np.array(levels), problem, kind)):
            return kind
    raise _unknown("an ActionMasker with a mask of its own")


def mask_of(env: VecEnv, problem: Problem, given: str | None) -> str:
    """The mask that MaskablePPO gets from this environment, unless another is `given`."""
    batch = env.unwrapped
    core, *kinds = _inner_kinds(batch)
    if all(core.action_masks is not kind.action_masks for kind in _OUR_ENVIRONMENTS):  # type: ignore[attr-defined]
        raise _unknown(f"the masks of {core.__name__}")
    mask = _built_with(batch, "mask")
    maskers = [kind for kind in kinds if hasattr(kind, "action_masks")]
    if maskers and maskers[-1] is not ActionMasker:
        raise _unknown(f"the masks of {maskers[-1].__name__}")
    if maskers and isinstance(batch, vec_env.DummyVecEnv):
        outermost = [layer for layer in _layers(batch.envs[0]) if type(layer) is ActionMasker][-1]
        mask = _mask_like(outermost, problem, mask)
    elif maskers and not given:
        raise InputError("the model's ActionMasker is in another process; pass mask=")
    return str(given or mask)
