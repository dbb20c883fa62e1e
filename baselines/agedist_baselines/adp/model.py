"""The packet problem, split into a deterministic decision and a random arrival."""

from typing import Any

import numpy as np

from agedist_baselines.adp.backups import draw_gap_arrivals, slot_backup
from agedist_baselines.adp.prefixes import (
    Arrivals,
    Prefixes,
    batches,
    is_sporadic,
    require_packets,
)
from agedist_baselines.adp.reading import ValueReader
from agedist_baselines.adp.user_functions import Worth
from agedist_baselines.values.suffix_values import EntryInfo
from agedist_baselines.values.value_function import greedy
from agedist_env import InputError, Problem
from agedist_env.observations import checked_actions, checked_observations, sent_entries
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.attributes import SetOnce
from agedist_env.support.errors import show


class PostDecisionModel(SetOnce):
    """Rewards, arrivals and exact Bellman backups on batches, for training a model of your own.

    A step goes from a buffer, by an action, to the kept packets, and by arrivals to the next
    buffer. Buffers and kept packets have the layout of default observations. Rewards are
    v_sent/μ − η·age, so a policy's cost is E[V] less its mean reward. For a sporadic source the
    age counts from the newest packet, and the cost has the constant η·P(no data)/P(data) on top.

    Args:
        problem: A packet, erasure or sporadic problem. A step is always one speaking time.

    Raises:
        InputError: For a headerless problem. Each method raises it for arrays that are no buffers
            of the problem, and for a W that gives the wrong shape or no finite numbers.

    Example:
        >>> from agedist_baselines import adp
        >>> model = adp.PostDecisionModel(Problem(eta=1))
        >>> buffers = np.array([[1, 2, 1, 0]])
        >>> model.rewards(buffers)
        array([[ 0.2,  3. , -1.8, -inf]])
        >>> model.join(model.keep(buffers, [1]), [[2, 2, 0, 0]])
        array([[2, 2, 1, 0]])
    """

    _set_once = ("problem",)

    def __init__(self, problem: Problem) -> None:
        self.problem = require_packets(problem)
        self._size = problem.buffer_size
        self._sporadic = is_sporadic(problem)

    def rewards(self, buffers: Any) -> Floats:
        """The reward of each action. A sporadic sender with an empty buffer idles, for 0.

        Args:
            buffers: A batch of n default observations.

        Returns:
            An (n, K) array, with −∞ where there is no packet.
        """
        packets = checked_observations(buffers, self.problem)[:, : self._size]
        sent_values = EntryInfo.of(self.problem).rewards[packets]
        rewards = sent_values - self.problem.eta * np.arange(self._size)
        rewards[:, 1:][packets[:, 1:] == 0] = -np.inf
        return np.asarray(rewards)

    def keep(self, buffers: Any, actions: Any) -> Ints:
        """The post-decision states: the packets newer than the one sent.

        Args:
            buffers: A batch of n default observations.
            actions: One for each buffer.

        Returns:
            The kept packets, laid out like `buffers`.
        """
        batch = checked_observations(buffers, self.problem)
        chosen = checked_actions(actions, len(batch), self._size, "keep got")
        sent = sent_entries(batch, chosen, self.problem)
        return Prefixes.of_length(self.problem, batch, sent).buffers()

    def arrivals(self, freshest: Any, generator: np.random.Generator) -> Ints:
        """Draw what one interspeaking time brings, to give to `join`.

        Arrivals do not depend on the action, so one draw can follow every alternative.

        Args:
            freshest: Entry 0 of each buffer before. Level 0 stands for the stationary source.
            generator: For the draws.

        Returns:
            Rows laid out like observations. For a sporadic source they have one more column: the
            number of slots up to the newest packet, which says where the kept packets go.
        """
        levels = checked_actions(
            freshest,
            np.size(freshest),
            len(self.problem.values) + 1,
            "arrivals got, as a level, the",
        )
        drawn = draw_gap_arrivals(self.problem, levels, generator)
        if not self._sporadic:
            return drawn.packets
        silences = np.minimum(drawn.silences, self._size - 1)
        return np.column_stack([drawn.packets, silences, drawn.slots])

    def _checked_arrivals(self, arrivals: Any) -> Arrivals:
        if not self._sporadic:
            return Arrivals.of_levels(self.problem, checked_observations(arrivals, self.problem))
        array = np.asarray(arrivals)
        if array.ndim != 2 or array.shape[1] != self._size + 2:
            raise InputError(
                f"arrivals have shape {array.shape}; give (n, {self._size + 2}), as `arrivals` does"
            )
        seen = checked_observations(array[:, :-1], self.problem)
        slots = checked_actions(array[:, -1], len(array), self._size + 1, "as slots, join got the")
        return Arrivals(seen[:, :-1].copy(), slots, seen[:, -1].copy())

    def _checked_kept(self, kept: Any) -> Ints:
        """Unlike an observation, a kept buffer may be empty."""
        array = np.asarray(kept)
        if self._sporadic or array.ndim != 2 or not array.shape[1]:
            return checked_observations(array, self.problem)
        empty = ~array.any(axis=1)
        filled = array.copy()
        filled[empty, 0] = 1
        checked = checked_observations(filled, self.problem)
        checked[empty, 0] = 0
        return checked

    def join(self, kept: Any, arrivals: Any) -> Ints:
        """Put new packets in front of the kept ones. What does not fit is dropped.

        Args:
            kept: What `keep` returned.
            arrivals: What `arrivals` returned, with as many rows.

        Returns:
            The next buffers, as default observations.
        """
        fresh = self._checked_arrivals(arrivals)
        shape = len(fresh.slots), self._size + self._sporadic
        if np.shape(kept) != shape:
            raise InputError(f"kept has shape {np.shape(kept)}; give {shape}, as arrivals")
        windows: Ints = np.ascontiguousarray(kept, dtype=np.int64)
        if self._sporadic:
            windows = self._checked_kept(windows)
        return Prefixes.of_length(self.problem, windows, 0).after(fresh).windows

    def action_values(self, buffers: Any, worth: Worth) -> Floats:
        """Each action's reward plus W of what it keeps.

        Args:
            buffers: A batch of n default observations.
            worth: W, as a function, a torch module or a `PerPacket`.

        Returns:
            An (n, K) array, with −∞ for the actions that no optimal policy picks.
        """
        batch = checked_observations(buffers, self.problem)
        actions = Prefixes.kept_by_useful_actions(self.problem, batch)
        totals = np.full((len(batch), self._size), -np.inf)
        kept_values = ValueReader(self.problem, worth).as_given(actions)
        totals[actions.rows, actions.lengths] = actions.rewards() + kept_values
        return totals

    def greedy(self, buffers: Any, worth: Worth) -> Ints:
        """The best actions by `action_values`. Ties go to the fresher packet.

        Args:
            buffers: A batch of n default observations.
            worth: W, as a function, a torch module or a `PerPacket`.

        Returns:
            An action for each buffer.
        """
        return greedy(self.action_values(buffers, worth), self.problem)

    def backup(
        self, kept: Any, worth: Worth, *, waited: Any = None, per_packet: bool = False
    ) -> Floats:
        """The exact Bellman backup of W over one slot: a target to train W on, without noise.

        In the next slot a packet v arrives, and the sender speaks with some chance q. So

            backup(r) = Σ_v P(v) · [q · f(r then v) + (1 − q) · W(r then v)] − the same for no r,

        where f is the best reward plus W of what is kept. Subtracting the case of keeping nothing
        removes the average reward, and a Markov source's forecast. The optimal W, with
        W(nothing) = 0, is the one W that equals its backup.

        Args:
            kept: A batch of kept buffers. A whole observation will do too.
            worth: W, as a function, a torch module or a `PerPacket`.
            waited: For each buffer, the slots since the last speaking time; 0 by default. Unless
                interspeaking times are geometric, the value depends on it, and W must have a
                parameter of this name too. A policy uses W with `waited` = 0.
            per_packet: Whether to return what each entry adds to the backup, which is the target
                for the function inside a `PerPacket`.

        Returns:
            An array of shape (n,), or (n, K) with `per_packet`.

        Raises:
            InputError: If W needs the parameter `waited` and lacks it, or `waited` is impossible.

        Example:
            With W = 0, an important packet is worth keeping only if the sender speaks in the next
            slot (0.2) and the new packet is unimportant (0.7). It then gains 3 − 0.2.

            >>> from agedist_baselines import adp
            >>> model = adp.PostDecisionModel(Problem(eta=1))
            >>> model.backup([[2, 0, 0, 0]], lambda kept: np.zeros(len(kept)))
            array([0.392])
        """
        windows = self._checked_kept(kept)
        reader = ValueReader(self.problem, worth)
        if not reader.reads_waited and not self.problem.gap_law.success:
            raise InputError(
                f"with gaps {show(self.problem.gaps)} the value of a buffer depends on the slots "
                "since the last speaking time; give a W with the parameters (kept, waited)"
            )
        waits = np.zeros(len(windows), np.int64) if waited is None else np.asarray(waited)
        if waits.shape != (len(windows),) or waits.dtype.kind not in "iu" or (waits < 0).any():
            raise InputError(
                f"waited is {show(waited)}; give {len(windows)} whole numbers of at least 0"
            )
        waits = waits.astype(np.int64)

        targets = np.zeros((len(windows), self._size) if per_packet else len(windows))
        for part in batches(len(windows), self._size):
            if per_packet:
                targets[part] = self._backup_per_packet(reader, windows[part], waits[part])
            else:
                whole = Prefixes.of_length(self.problem, windows[part], self._size)
                targets[part] = slot_backup(reader, whole, waits[part])
        return targets

    def _backup_per_packet(self, reader: ValueReader, windows: Ints, waited: Ints) -> Floats:
        """The backups of the prefixes that end with each packet, less that of the one before."""
        rows, entries = np.nonzero(windows[:, : self._size])
        sums = slot_backup(reader, Prefixes(self.problem, windows, rows, entries + 1), waited)
        targets = np.zeros((len(windows), self._size))
        targets[rows, entries] = sums - np.roll(sums, 1) * (entries > 0)
        return targets
