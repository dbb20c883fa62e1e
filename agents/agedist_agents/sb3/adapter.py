"""Any SB3 model as a policy that can be scored."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm

from agedist_agents.sb3 import wrappers
from agedist_agents.sb3.inputs import (
    USE_THE_METER,
    Encode,
    Normalise,
    Stack,
    Stage,
    parts_of,
    shapes_of,
    shows_mask,
)
from agedist_agents.sb3.network import BufferNetwork
from agedist_agents.sb3.normalisation import Statistics, normalised
from agedist_baselines.support.divergence import (
    TRAIN_AGAIN,
    DivergedError,
    last_output,
    unusable_score,
)
from agedist_env import InputError, Problem, action_masks
from agedist_env.environments.interface import CONTEXT_KEY
from agedist_env.observations import MASKS, checked_observations
from agedist_env.problem import require_problem, require_same_problem, resized
from agedist_env.problem_lists import require_same_shape
from agedist_env.support.arrays import Ints
from agedist_env.support.errors import one_of, show, warn
from agedist_env.variants import variant_of

# What the policies of SB3 and sb3-contrib call the module that scores the actions.
_SCORERS = ("action_net", "q_net", "quantile_net")


def _predict(model: BaseAlgorithm, inputs: Any, **options: Any) -> Any:
    """`model.predict`, unless the scores behind its actions show that training has diverged."""
    scorers = (getattr(model.policy, name, None) for name in _SCORERS)
    scorer = next((each for each in scorers if isinstance(each, torch.nn.Module)), None)
    if scorer is None or isinstance(scorer, torch.jit.ScriptModule):  # which takes no hooks
        _require_sound_weights(model)
        return model.predict(inputs, **options)
    with last_output(scorer.register_forward_hook) as seen:
        try:
            return model.predict(inputs, **options)
        finally:  # torch itself may fail on such scores, and says less
            if seen:
                _require_usable(seen[0], options.get("action_masks"))
            else:
                _require_sound_weights(model)


def _require_sound_weights(model: BaseAlgorithm) -> None:
    if any(weight.isnan().any() for weight in model.policy.parameters()):
        raise DivergedError(f"the model's training diverged: it has NaN weights; {TRAIN_AGAIN}")


def _require_usable(scores: torch.Tensor, masks: Any) -> None:
    if math.isfinite(scores.sum()):  # the usual case, and the quickest way to tell
        return
    if masks is not None and scores.shape == masks.shape:
        scores = scores.masked_fill(torch.as_tensor(~masks, device=scores.device), -torch.inf)
    if (score := unusable_score(scores)) is not None:
        raise DivergedError(
            f"the model's training diverged: it scores its best action as {score}; {TRAIN_AGAIN}"
        ) from None


@dataclass(frozen=True, eq=False)
class _Adapter:
    """A model, with the stages that turn default observations into its input.

    A state is a list, with an entry for each stage and last the model's own.
    """

    model: BaseAlgorithm
    problem: Problem
    seen: Problem  # `problem`, with as many entries as the model reads
    stages: list[Stage]
    mask: str | None

    @property
    def _made_for(self) -> Problem:
        return self.problem

    def step(self, observations: Any, state: list[Any]) -> tuple[Any, list[Any]]:
        batch = checked_observations(observations, self.problem)
        size = self.problem.buffer_size
        if self.seen.buffer_size > size:  # as in an environment over a list
            batch = np.insert(batch, [size] * (self.seen.buffer_size - size), 0, axis=1)
        levels = variant_of(self.seen).nearest_entries(batch)
        inputs = levels
        next_state = list(state)
        for place, stage in enumerate(self.stages):
            inputs, next_state[place] = stage(inputs, state[place])
        options: dict[str, Any] = {"state": state[-1], "deterministic": True}
        if self.mask:
            options["action_masks"] = action_masks(levels, self.seen, self.mask)
        actions, next_state[-1] = _predict(self.model, inputs, **options)
        return np.minimum(actions, size - 1), next_state

    def blank_state(self) -> list[Any]:
        return [None] * (len(self.stages) + 1)


class _WithoutMemory(_Adapter):
    """A plain policy."""

    def __call__(self, observations: Any) -> Ints:
        actions, state = self.step(observations, self.blank_state())
        if state[-1] is not None:
            raise InputError(f"the model keeps a state of an unknown kind; {USE_THE_METER}")
        return np.asarray(actions)


class _WithMemory(_Adapter):
    """A policy that is handed back its state: an LSTM's, or the frames of a stack."""

    def initial_state(self, chains: int) -> list[Any]:
        return self.blank_state()

    def __call__(self, observations: Any, state: Any = None) -> tuple[Ints, list[Any]]:
        if state is None:
            raise InputError(
                "this model has memory, from an LSTM or a frame stack; give it to evaluate as it "
                "is, or call policy(observations, state), starting from policy.initial_state(n)"
            )
        return self.step(observations, state)


def _require_same_meaning(trained_on: Problem, problem: Problem) -> None:
    """A model can be tested on another problem only if its observations mean the same there."""
    try:
        require_same_problem("the model", trained_on, problem)
    except InputError as difference:
        if variant_of(trained_on).entry_meaning != variant_of(problem).entry_meaning:
            raise
        warn(f"{difference}, unless you mean to test it on another")


def _seen_problem(model: BaseAlgorithm, problem: Problem, own_network: bool) -> Problem:
    """The part of the problem that the model acts on, if the two suit each other."""
    space = model.action_space
    if not isinstance(space, spaces.Discrete) or space.start:
        raise InputError(f"the model's actions are {space}, not entries; {USE_THE_METER}")
    env = model.get_env()
    trained_on = wrappers.problem_of(env) if env else model.policy_kwargs.get("problem")
    if isinstance(trained_on, tuple):
        require_same_shape("the problem", problem, "each in the model's list", trained_on[0])
    # A model for many problems is meant to meet others, with buffers of any length.
    if isinstance(trained_on, tuple) or CONTEXT_KEY in shapes_of(model.observation_space):
        return resized(problem, int(space.n))
    if space.n > problem.buffer_size or (space.n < problem.buffer_size and not own_network):
        raise InputError(
            f"the model has {space.n} actions and this problem has {problem.buffer_size}; "
            f"use the problem it was trained on, or {USE_THE_METER}"
        )
    if isinstance(trained_on, Problem):
        _require_same_meaning(trained_on, resized(problem, trained_on.buffer_size))
    return resized(problem, int(space.n))


def _stages_from_space(model: BaseAlgorithm, problem: Problem, mask: str | None) -> list[Stage]:
    """The stages of a model without an environment, as far as its observation space tells."""
    if shows_mask(model.observation_space) and mask is None:
        raise InputError("the model sees a mask in its observations; say which, with mask=")
    encode = Encode.for_space(model.observation_space, problem, mask)
    if encode is None:
        raise InputError(
            f"the model takes observations in {show(model.observation_space)}, which this problem "
            "does not give. If it was trained on a frame stack, load it with that environment, as "
            "in PPO.load(path, env); otherwise use the problem it was trained on, or "
            + USE_THE_METER
        )
    statistics = model.get_vec_normalize_env()
    return [encode, Normalise(statistics)] if statistics else [encode]


def _misfit(space: spaces.Space[Any], inputs: Any) -> str | None:
    """Words for how a batch of inputs differs in shape from a space, or None if it fits."""
    wanted = shapes_of(space)
    given = {key: part.shape[1:] for key, part in parts_of(inputs).items()}
    if given == wanted:
        return None
    wanted_text = " and ".join(map(str, wanted.values()))
    given_text = " and ".join(map(str, given.values()))
    return f"observations of shape {wanted_text}, not {given_text}"


def _require_fit(stages: list[Stage], model: BaseAlgorithm, problem: Problem) -> None:
    """Pass a blank observation through the stages, and check its shape along the way."""
    inputs = np.zeros((1, len(variant_of(problem).entry_sizes)), np.int64)
    for stage in stages:
        if isinstance(stage, Normalise):
            how = _misfit(stage.statistics.observation_space, inputs)
            if how:
                raise InputError(
                    f"the statistics are for {how}; load the model with its environment, "
                    "VecNormalize included"
                )
        inputs, _ = stage(inputs, None)
    how = _misfit(model.observation_space, inputs)
    if how:
        raise InputError(f"the model takes {how} as its environment gives; {USE_THE_METER}")


def _mask_for(model: BaseAlgorithm, problem: Problem, given: str | None) -> str | None:
    """The kind of mask to pass to the model's `predict`, or None if it takes none."""
    if not isinstance(model, MaskablePPO):
        return None
    if env := model.get_env():
        return wrappers.mask_of(env, problem, given)
    if given is None:
        raise InputError("a MaskablePPO model needs the mask it was trained with; pass mask=")
    return given


def as_policy(
    model: BaseAlgorithm,
    problem: Problem,
    *,
    mask: str | None = None,
    vec_normalize: Statistics = None,
) -> Any:
    """Turn an SB3 model into a deterministic policy that `evaluate` takes.

    It encodes, stacks and normalises observations as the model's environment does.
    docs/own-agent.md lists the wrappers that it follows. A model without its environment is refused
    if its last input is not a plain observation of the problem.

    Args:
        model: With or without its environment.
        problem: The problem to act in. If that is known not to be the model's own, it warns.
            A model for a list, or with the context, takes any problem of that shape, whose buffer
            is padded or cut to the model's.
        mask: "present" or "useful", for MaskablePPO and for observations that hold a mask; by
            default that of its environment.
        vec_normalize: The `VecNormalize` that it was trained with, or that one's file, which is
            unpickled; by default that of its environment. False says that there was none.

    Returns:
        A function from a batch of default observations to their actions. It follows the model if
        that goes on learning. With an LSTM or a frame stack, it is a policy with memory.

    Raises:
        InputError: If the model does not suit the problem, or its environment does something to
            observations that cannot be reproduced. `RecordRegret` can score such a model. The
            policy raises it if the model's training has diverged, so that its scores are NaN or
            overflow.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from agedist_agents import AgeDistortionVecEnv
        >>> from agedist_baselines import evaluate
        >>> problem = Problem(eta=1)
        >>> model = PPO("MlpPolicy", AgeDistortionVecEnv(1, problem, observation="onehot"))
        >>> evaluate(as_policy(model, problem), problem).method
        'exact'
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"model is {show(model)}; give an SB3 model, or {USE_THE_METER}")
    mask = None if mask is None else one_of("mask", mask, MASKS)
    own_network = any(isinstance(part, BufferNetwork) for part in model.policy.modules())
    seen = _seen_problem(model, require_problem(problem), own_network)
    env = model.get_env()
    stages = wrappers.stages_of(env, seen) if env else _stages_from_space(model, seen, mask)
    if isinstance(stages[0], Encode) and stages[0].context_of:
        stages[0] = replace(stages[0], context_of=problem)
    stages = normalised(stages, model, vec_normalize, own_network)
    _require_fit(stages, model, seen)
    recurrent = isinstance(model.policy, RecurrentActorCriticPolicy)
    stacks = any(isinstance(stage, Stack) for stage in stages)
    kind = _WithMemory if recurrent or stacks else _WithoutMemory
    return kind(model, problem, seen, stages, _mask_for(model, seen, mask))
