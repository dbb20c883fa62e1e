"""What the rest of agedist asks of a variant, and the register of variants."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from agedist_env.problem import RULES, Fields, Problem
from agedist_env.support.arrays import Array, Bools, Floats, Ints
from agedist_env.support.errors import InputError
from agedist_env.variants import pictures
from agedist_env.variants.dynamics import Dynamics
from agedist_env.variants.recorded import RecordedDynamics

EPISODE_STEPS = 1000


class Variant:
    """One form of the problem. `variant_of(problem)` gives it for a problem.

    The answers here are those of the paper's main problem, a buffer of packets that show their
    level. A subclass gives its names and its `dynamics`, and overrides what else differs.
    """

    name: ClassVar[str]
    """The value of `Problem.variant`."""
    env_id: ClassVar[str]
    """The id that `gym.make` knows it by."""
    dynamics: ClassVar[type[Dynamics]]
    """The class that steps a batch of its buffers."""
    recorded_dynamics: ClassVar[type[RecordedDynamics] | None] = None
    """Its dynamics on a `Trace`, if it has any. `replay` takes the same variants."""
    own_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of `Problem` that only this variant has. Giving one selects it."""
    own_keywords: ClassVar[tuple[str, ...]] = ()
    """Further keywords of its environment, which `env_fields` turns into fields."""
    plain_buffers: ClassVar[bool] = True
    """Whether its observations, policies and costs are those of the packet problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    # Checks

    @classmethod
    def checked_fields(cls, fields: Fields) -> Fields:
        """The fields of a problem with a valid source, gap law and η, or an `InputError`."""
        return fields

    @classmethod
    def full_buffer_size(cls, problem: Problem) -> int:
        """K(η), a buffer long enough that a longer one lowers no cost."""
        return max(1, problem.age_limits[-1])

    @classmethod
    def env_fields(cls, keywords: Fields, problem: Problem | None) -> Fields:
        """The fields that an environment's keywords set, on top of `problem` if one is given."""
        return keywords

    # Spaces

    @property
    def entry_meaning(self) -> tuple[Any, ...]:
        """Equal for two problems whose observations and actions mean the same."""
        return "packets", self.highest_entry

    @property
    def highest_entry(self) -> int:
        """The observation entry of the most important packet."""
        return len(self.problem.values)

    @property
    def entry_values(self) -> Floats:
        """The importance that each observation entry stands for."""
        return np.array((0.0, *self.problem.values))

    @property
    def entry_sizes(self) -> Ints:
        """How many values each entry of a default observation takes."""
        return np.full(self.problem.buffer_size, self.highest_entry + 1)

    @property
    def packet_entries(self) -> int:
        """The most entries that decide what one action delivers."""
        return 1

    def buffers(self, observations: Ints) -> Ints:
        """The entries that are packets, in observations of any buffer size."""
        return observations

    def nearest_entries(self, observations: Ints) -> Ints:
        """The observations of this problem, given those of the same with a longer buffer."""
        return observations[:, : self.problem.buffer_size]

    def impossible(self, present: Bools) -> Bools:
        """Which rows are no buffer, given where they hold packets."""
        behind_empty_slot = present[:, 1:] > present[:, :-1]
        return np.asarray(~present[:, 0] | behind_empty_slot.any(axis=1))

    # Masks

    @property
    def entry_age_limits(self) -> Ints:
        """K_i for each observation entry: from that age on, no optimal policy sends it."""
        return np.array((0, *self.problem.age_limits))

    @property
    def useful_limits(self) -> Ints:
        """All that `useful` needs to know of the problem."""
        return self.entry_age_limits

    def useful(self, buffers: Ints, limits: Ints | None = None) -> Bools:
        """The actions that an optimal policy may pick, besides action 0.

        For buffers of different problems, `limits` has each one's `useful_limits`.
        """
        if limits is None:
            ends = self.useful_limits[buffers]
        else:
            ends = limits.take(buffers + np.arange(0, limits.size, limits.shape[1])[:, None])
        return np.arange(buffers.shape[1]) < ends

    # Steps

    def require_recorded(self) -> type[RecordedDynamics]:
        """`recorded_dynamics`, or an `InputError` if there are none."""
        if self.recorded_dynamics is None:
            able = [name for name, variant in VARIANTS.items() if variant.recorded_dynamics]
            raise InputError(
                f"the {self.name} variant does not run on a recording; use {' or '.join(able)}, "
                "or give it only the recording's gap law"
            )
        return self.recorded_dynamics

    @property
    def speaking_dynamics(self) -> type[Dynamics]:
        """Dynamics with the same costs, in which every step is a speaking time."""
        return self.dynamics

    @property
    def speaking_problem(self) -> Problem:
        """The problem whose environment has the `speaking_dynamics`."""
        return self.problem

    @property
    def steps_per_speaking_time(self) -> float:
        """How many of the environment's steps there are to a speaking time, on average."""
        return 1.0

    def spoke(self, info: Mapping[str, Any]) -> Bools:
        """Whether the step with this `info`, single or batched, was a speaking time."""
        return np.ones(np.shape(info["age"]), bool)

    @property
    def least_age(self) -> float:
        """The mean age of entry 0 at a speaking time, which no policy changes."""
        return 0.0

    @property
    def data_share(self) -> float:
        """The chance that a slot brings a packet. Below 1, a sender may have nothing to send."""
        return 1.0

    # Pictures

    @property
    def bars(self) -> pictures.Bars:
        """The name and the height of each observation entry in a picture."""
        names = [f"{value:g}" for value in self.entry_values[1:]]
        return pictures.Bars([".", *names], self.entry_values / (self.problem.values[-1] or 1))

    def legend(self, observation: Ints) -> str:
        """A few words on what the bars of this observation's picture are."""
        return "each bar is a packet, and shows its importance"

    def as_text(self, observation: Ints) -> str:
        """The frame of `render_mode="ansi"`."""
        return pictures.as_text(observation[: self.problem.buffer_size], self.bars)

    def as_image(self, observation: Ints, step: pictures.Step | None) -> Array:
        """The frame of `render_mode="rgb_array"`, after `step` or else at a reset."""
        buffer = observation[: self.problem.buffer_size]
        return pictures.as_image(buffer, self.bars, step, self.legend(observation))


VARIANTS: dict[str, type[Variant]] = {}


def register(variant: type[Variant]) -> None:
    """Make `variant` known to `Problem`, and its id to Gymnasium."""
    follows_problem = not VARIANTS  # the first id takes a problem of any variant
    VARIANTS[variant.name] = RULES[variant.name] = variant
    register_id(variant.env_id, {} if follows_problem else {"variant": variant.name})


def register_id(env_id: str, keywords: Fields) -> None:
    """Give Gymnasium an id for our single and vector environments with these keywords."""
    gym.register(
        env_id,
        entry_point="agedist_env:AgeDistortionEnv",
        vector_entry_point="agedist_env:AgeDistortionVectorEnv",
        max_episode_steps=EPISODE_STEPS,
        kwargs=keywords,
    )


def variant_of(problem: Problem) -> Variant:
    """The object that answers, for this problem, all that differs between variants."""
    return VARIANTS[problem.variant](problem)
