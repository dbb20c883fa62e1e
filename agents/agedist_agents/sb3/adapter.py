"""Any SB3 model as a policy that can be scored."""

from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm

from agedist_agents.sb3.network import BufferNetwork
from agedist_env import InputError, Problem, action_masks
from agedist_env.observations import Policy, one_hot
from agedist_env.problem import resized
from agedist_env.support.arrays import Ints
from agedist_env.variants import variant_of


def _training_mask(model: BaseAlgorithm) -> str:
    env = model.get_env()
    if env is None or not env.has_attr("mask"):
        raise InputError("a MaskablePPO model needs the mask it was trained with; pass mask=")
    return str(env.get_attr("mask")[0])


def as_policy(model: BaseAlgorithm, problem: Problem, *, mask: str | None = None) -> Policy:
    """An SB3 model's deterministic policy, in the form that `evaluate` takes.

    It encodes and normalises observations as the model's environment did. MaskablePPO gets its
    masks: those of its environment, or `mask` ("present" or "useful") for a loaded model.
    """
    networks = [part for part in model.policy.modules() if isinstance(part, BufferNetwork)]
    seen = resized(problem, min(networks[0].size, problem.buffer_size)) if networks else problem
    sizes, space = variant_of(seen).entry_sizes, model.observation_space
    encoded = isinstance(space, spaces.Box) and space.shape == (sizes.sum(),)
    if not encoded and space.shape != sizes.shape:
        raise InputError(
            f"the model takes observations of shape {space.shape} and this problem has "
            f"{sizes.shape}; use the problem it was trained on"
        )
    masks = (mask or _training_mask(model)) if isinstance(model, MaskablePPO) else None

    def policy(observations: Ints) -> Any:
        batch = variant_of(seen).nearest_entries(np.asarray(observations))
        inputs: Any = one_hot(batch, sizes) if encoded else batch.astype(space.dtype)
        if normaliser := model.get_vec_normalize_env():
            inputs = normaliser.normalize_obs(inputs)
        options: dict[str, Any] = (
            {"action_masks": action_masks(batch, seen, masks)} if masks else {}
        )
        return model.predict(inputs, deterministic=True, **options)[0]

    return policy
