"""Whether a model was trained under `VecNormalize`, and with which statistics.

A saved model does not hold the statistics, but it shows two signs of them. It keeps its last input,
unless it is given a new environment. And an on-policy one keeps a raw observation only if it had a
`VecNormalize`.
"""

import pickle
from os import PathLike
from pathlib import Path
from typing import Literal

from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize, unwrap_vec_normalize

from agedist_agents.sb3.inputs import USE_THE_METER, Encode, Normalise, Stage, parts_of
from agedist_env import InputError
from agedist_env.support.errors import show

Statistics = VecEnv | str | PathLike[str] | Literal[False] | None

_GIVE_THEM = "pass vec_normalize= the VecNormalize that it was trained with, or that one's file"
_LEAST_SHARE_SEEN = 0.5  # of a model's steps; its own statistics have seen them all


def _read(source: VecEnv | str | PathLike[str]) -> VecNormalize:
    """The `VecNormalize` among an environment's wrappers, or in a file, which is unpickled."""
    found: object = source
    if isinstance(source, VecEnv):
        found = unwrap_vec_normalize(source)
    elif isinstance(source, str | PathLike):
        try:
            found = pickle.loads(Path(source).read_bytes())
        except Exception as error:
            raise InputError(
                f"cannot read {show(str(source))} ({error}); give what VecNormalize.save wrote"
            ) from error
    if not isinstance(found, VecNormalize):
        raise InputError(f"vec_normalize is {show(source)}; {_GIVE_THEM}")
    return found


def _with_statistics(stages: list[Stage], given: Statistics) -> list[Stage]:
    """`stages` with the given statistics in place of their own, and without any that do nothing."""
    if given is not None:
        places = [i for i, stage in enumerate(stages) if isinstance(stage, Normalise)]
        place = places[-1] if places else len(stages)
        replacement = [] if given is False else [Normalise(_read(given))]
        stages = [*stages[:place], *replacement, *stages[place + 1 :]]
    return [s for s in stages if not isinstance(s, Normalise) or s.statistics.norm_obs]


def _was_normalised(model: BaseAlgorithm, encode: Encode) -> bool | None:
    """Whether a trained model had normalised observations, or None if it shows no sign."""
    last = model._last_obs
    if last is not None:
        if model.get_env() is None:
            return not encode.could_give(last)
        # The other stages that are followed keep numbers whole.
        if not encode.context_of:
            return any((part % 1).any() for part in parts_of(last).values())
    can_be_normalised = isinstance(model.observation_space, spaces.Box | spaces.Dict)
    if model._last_original_obs is None or not can_be_normalised:
        return False
    return None


def _require_trained(statistics: VecNormalize, least: float) -> None:
    """Refuse statistics that have seen fewer observations than this."""
    seen = min((part.count for part in parts_of(statistics.obs_rms).values()), default=least)
    if seen < least:
        raise InputError(
            f"this VecNormalize has seen {seen:,.0f} observations, so it is "
            f"not the one that the model learned with; {_GIVE_THEM}"
        )


def normalised(
    stages: list[Stage], model: BaseAlgorithm, given: Statistics, reads_levels: bool
) -> list[Stage]:
    """`stages` with the statistics that the model learned with, or an `InputError`.

    `reads_levels` says that its network makes sense only of whole levels.
    """
    is_stated = given is not None or any(isinstance(stage, Normalise) for stage in stages)
    stages = _with_statistics(stages, given)
    is_running = model.get_env() is not None and model._last_obs is not None
    used = [stage.statistics for stage in stages if isinstance(stage, Normalise)]
    if not model.num_timesteps:  # it has learned nothing that they could contradict
        return stages
    if is_running and used and given is None:  # they are the ones that it is learning with
        return stages
    assert isinstance(stages[0], Encode)
    was_normalised = _was_normalised(model, stages[0])
    if was_normalised and not used:
        masked = f" with mask={stages[0].mask!r}" if stages[0].mask else ""
        raise InputError(
            f"the model's last input is no observation of this problem{masked}, so it was trained "
            f"under VecNormalize, under another wrapper, or on another problem; {_GIVE_THEM}, or "
            + USE_THE_METER
        )
    if was_normalised is False and used:
        raise InputError("the model was trained without normalised observations; leave them out")
    if was_normalised is None and not (is_stated or reads_levels):
        doubt = "may have been" if isinstance(model, OffPolicyAlgorithm) else "was"
        raise InputError(
            f"the model {doubt} trained under VecNormalize, and its environment has none; "
            f"{_GIVE_THEM}, or vec_normalize=False if its observations were not normalised"
        )
    for statistics in used:
        # Statistics that were named may be old or frozen, but have seen more than one reset.
        least = (
            _LEAST_SHARE_SEEN * model.num_timesteps if given is None else statistics.num_envs + 1
        )
        _require_trained(statistics, least)
    return stages
