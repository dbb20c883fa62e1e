"""Reading a model's environment: what its wrappers do to observations and masks.

A wrapper that is not known may do anything to observations and actions, so it is refused.
"""

import re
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
_CORES = AgeDistortionEnv, AgeDistortionVecEnv
_FOLLOWED = gym.wrappers.FlattenObservation, gym.wrappers.FrameStackObservation
_BY_NAME = {kind.__name__: kind for kind in (*_HARMLESS, *_CORES, *_FOLLOWED)}
_STEPPING = "reset", "step", "step_async", "step_wait"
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
        and all(getattr(kind, name, None) is getattr(base, name, None) for name in _STEPPING)
        for base in bases
    )


def _layers(env: Any) -> list[Any]:
    """An environment and its wrappers, from the inside out."""
    if isinstance(env, VecEnvWrapper):
        return [*_layers(env.venv), env]
    return [*_layers(env.env), env] if isinstance(env, gym.Wrapper) else [env]


def _shared(values: list[Any], what: str) -> Any:
    if any(value != values[0] for value in values):
        raise InputError(f"the model's environments differ in their {what}; give it one kind")
    return values[0]


def _inner_kinds(batch: VecEnv) -> list[type]:
    """The classes of one environment of the batch, from the inside out."""
    if isinstance(batch, vec_env.DummyVecEnv):
        kinds = [[type(layer) for layer in _layers(env)] for env in batch.envs]
        return list(_shared(kinds, "wrappers"))
    if isinstance(batch, vec_env.SubprocVecEnv):  # a wrapper may not survive pickling; names do
        text = _shared(batch.env_method("__str__"), "wrappers")
        names = re.findall(r"<(\w+)(?=<| instance)", text)
        if strangers := [name for name in names if name not in _BY_NAME]:
            raise _unknown(strangers[0])
        return [_BY_NAME[name] for name in reversed(names)]
    return [type(batch)]


def problem_of(env: VecEnv) -> Problem:
    core = _inner_kinds(env.unwrapped)[0]
    if not _steps_like(core, _CORES):
        raise _unknown(core.__name__)
    problem: Problem = _shared(env.get_attr("problem"), "problem")
    return problem


def _frame_stack(batch: VecEnv) -> Stack:
    size, kind, padding = (
        batch.get_attr(name)[0] for name in ("stack_size", "padding_type", "padding_value")
    )
    return Stack(size, None if kind == "reset" else padding)


def stages_of(env: VecEnv, problem: Problem) -> list[Stage]:
    """What happens to the observations between the problem's environment and the model."""
    batch, *outer = _layers(env)
    inner = _inner_kinds(batch)[1:]
    interface = batch.get_attr("interface", 0)[0]
    mask = (
        _shared(batch.get_attr("mask"), "mask") if shows_mask(interface.observation_space) else None
    )
    encode = Encode.for_space(interface.observation_space, problem, mask)
    if encode is None:
        raise _unknown(f"observations in {interface.observation_space}")
    if inner.count(gym.wrappers.FrameStackObservation) > 1:
        raise _unknown("two frame stacks")
    time_limit = gym.wrappers.TimeLimit  # rl_zoo3 replaces it, perhaps after our import
    stages: list[Stage] = [encode]
    for kind in inner:
        if kind is gym.wrappers.FlattenObservation:  # which makes levels one-hot
            stages = [Encode(problem, True, mask)] if len(stages) == 1 else stages
            stages.append(flatten)
        elif kind is gym.wrappers.FrameStackObservation:
            stages.append(_frame_stack(batch))
        elif not _steps_like(kind, (*_HARMLESS, time_limit, gym.RewardWrapper, gym.Wrapper)):
            raise _unknown(kind.__name__)
    for wrapper in outer:
        if type(wrapper) is vec_env.VecNormalize:
            stages.append(Normalise(wrapper))
        elif type(wrapper) is vec_env.VecFrameStack:
            frames = wrapper.stacked_obs
            if isinstance(
                frames.observation_space, gym.spaces.Dict
            ):  # both parts have the same axes
                frames = next(iter(frames.sub_stacked_observations.values()))
            stages.append(Stack(frames.n_stack, 0.0, frames.stack_dimension))
        elif not _steps_like(type(wrapper), _HARMLESS):
            raise _unknown(type(wrapper).__name__)
    return stages


def _mask_like(masker: ActionMasker, problem: Problem, mask: str) -> str:
    """Which of our masks a user's mask function gives, found on an environment of our own."""
    function = masker._action_mask_fn
    if getattr(function, "__func__", None) is AgeDistortionEnv.action_masks:
        return mask
    env, generator = AgeDistortionEnv(problem, mask=mask), np.random.default_rng(0)
    env.reset(seed=0)
    levels, theirs = [], []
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
    if all(core.action_masks is not kind.action_masks for kind in _CORES):  # type: ignore[attr-defined]
        raise _unknown(f"the masks of {core.__name__}")
    mask = _shared(batch.get_attr("mask"), "mask")
    maskers = [kind for kind in kinds if hasattr(kind, "action_masks")]
    if maskers and maskers[-1] is not ActionMasker:
        raise _unknown(f"the masks of {maskers[-1].__name__}")
    if maskers and isinstance(batch, vec_env.DummyVecEnv):
        outermost = [layer for layer in _layers(batch.envs[0]) if type(layer) is ActionMasker][-1]
        mask = _mask_like(outermost, problem, mask)
    elif maskers and not given:
        raise InputError("the model's ActionMasker is in another process; pass mask=")
    return str(given or mask)
