"""`BufferNetwork` with features that depend only on a packet's *suffix*: it and the newer packets.

So does its true worth. Buffers that had the same arrivals differ only in their oldest packets, so
one pass over the longest serves them all. Ages and counts enter by their logarithms and roots,
which suit any scale. The perceptrons and the way that scores are summed are `BufferNetwork`'s.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agedist_agents.sb3.network import DEFAULT_WIDTH, BufferNetwork, Packets, action_scores
from agedist_env import Problem
from agedist_env.support.arrays import Array, Ints
from agedist_env.support.kernels import kernel, unsigned
from agedist_env.variants import variant_of

_ROOT_UNIT = 2  # brings the roots of typical ages and counts near their logarithms
_LOG, _ROOT = range(2)  # the columns of the table of scaled numbers


class Groups(NamedTuple):
    """Groups of buffers that agree as far as they go, by the packets of each one's longest."""

    groups: Ints  # the group of each packet that is read, in order
    ages: Ints
    features: Array
    starts: Ints  # by group: where its packets begin, and last where all end
    lengths: Ints  # [group, member]: one more than the entry of the member's oldest packet


class Choices(NamedTuple):
    """The actions of a batch of buffers, with a padded row for each buffer.

    A column stands for `counts` actions in a row, from `entries` on, which have the same score.
    Padding has a count of 0.
    """

    scores: Tensor
    entries: Ints
    counts: Ints


def less_group_mean(values: Tensor) -> Tensor:
    """Values by [group, member] as one column, each less the mean of its group."""
    return (values - values.mean(1, keepdim=True)).view(-1, 1)


@kernel
def _measure(observations: Array, size: int, unread: int, lengths: Ints, counts: Ints) -> None:
    """Each buffer's length, and how many of its packets are read. Entry 0 always is."""
    for row, buffer in enumerate(observations):
        length = int(buffer[0] >= 1)
        count = 1
        for age in range(1, size):
            entry = int(buffer[unsigned(age)])  # as `_describe` reads it, which trusts the count
            if unread and not entry:  # in such a buffer, the first empty entry is its end
                break
            length = age + 1 if entry else length
            count += entry > unread
        lengths[row] = length
        counts[row] = count


@kernel
def _describe(
    observations: Array,
    longest: Ints,
    silences: Ints,
    unread: int,
    scaled: Array,
    newer: Ints,
    latest: Ints,
    out: Groups,
) -> None:
    """Fill in each packet's group, age and features: four, and five more for each level.

    `newer` and `latest` are work space, for each level's count so far and its last packet's age.
    """
    levels = len(newer) - 1
    for group, row in enumerate(longest):
        for level in range(levels + 1):
            newer[level] = 0
        buffer = observations[row]
        place = out.starts[group]
        age = 0
        while place < out.starts[group + 1]:
            entry = int(buffer[unsigned(age)])
            if entry > unread or not age:
                features = out.features[place]
                features[0] = scaled[age, _LOG]
                features[1] = scaled[age, _ROOT]
                features[2] = not age
                features[3] = scaled[silences[row], _LOG]
                for level in range(1, levels + 1):
                    first = unsigned(5 * level - 1)
                    distance = (age - latest[level]) * (newer[level] > 0)
                    features[first] = entry == level
                    features[first + unsigned(1)] = buffer[0] == level
                    features[first + unsigned(2)] = scaled[unsigned(newer[level]), _LOG]
                    features[first + unsigned(3)] = scaled[unsigned(newer[level]), _ROOT]
                    features[first + unsigned(4)] = scaled[unsigned(distance), _ROOT]
                out.groups[place] = group
                out.ages[place] = age
                place += 1
            counted = unsigned(min(max(entry, 0), levels))
            newer[counted] += 1
            latest[counted] = age
            age += 1


class SuffixNetwork(BufferNetwork):
    """The network of `ppo` and `maskable-ppo`, as a torch module for any library.

    It is called as a `BufferNetwork` is, and differs in what it reads of a packet: its level, its
    age, and for each level how many packets are newer and how far away the nearest is. It reads
    nothing of older packets, since a packet's true worth does not depend on them.

    These features are computed on the CPU, outside torch, wherever the weights are. So a tracer
    such as `torch.export` cannot follow it; `BufferNetwork` is all torch.

    Args:
        problem: It gives the variant, the number of levels and K.
        width: Units in each of the two hidden layers.
        max_age: Entries this old count as empty, which bounds the work. By default all are read.

    Raises:
        InputError: When it is called on observations of another shape, such as one-hot ones.

    Example:
        >>> scores, values = SuffixNetwork(Problem(eta=1))(torch.tensor([[1, 2, 0, 0]]))
        >>> scores.shape, values.shape
        (torch.Size([1, 4]), torch.Size([1, 1]))
    """

    def __init__(
        self, problem: Problem, width: int = DEFAULT_WIDTH, max_age: int | None = None
    ) -> None:
        super().__init__(problem, width, max_age)
        numbers = np.arange(self.size)
        scaled = np.column_stack([np.log1p(numbers), np.sqrt(numbers) / _ROOT_UNIT])
        self._scaled = scaled.astype(np.float32)
        # A headerless packet holds older bits too, so its score gets a term for how full it is.
        self.fill = nn.Parameter(torch.zeros(variant_of(problem).packet_entries + 1))

    @property
    def _can_be_part_full(self) -> bool:
        return len(self.fill) > 2

    def read_groups(self, observations: Tensor, members: int) -> Groups:
        """Read a batch in which each `members` rows in turn had the same arrivals."""
        self._require_default(observations)
        batch = observations.detach().to("cpu", torch.float32).contiguous().numpy()
        lengths, counts = np.zeros((2, len(batch)), np.int64)
        _measure(batch, self.size, self.unread, lengths, counts)
        lengths = lengths.reshape(-1, members)
        longest = np.arange(0, len(batch), members) + lengths.argmax(axis=1)
        starts = np.append(0, counts[longest].cumsum())

        features = np.empty((starts[-1], self.features), np.float32)
        groups, ages = np.empty((2, starts[-1]), np.int64)
        read = Groups(groups, ages, features, starts, lengths)
        silences = batch[:, self.actions :].sum(axis=1).clip(0, self._longest_silence).astype(int)
        newer, latest = np.zeros((2, self.levels + 1), np.int64)
        _describe(batch, longest, silences, self.unread, self._scaled, newer, latest, read)
        return read

    def _with_fill(self, scores: Tensor, entries_left: Tensor) -> Tensor:
        """The scores of actions that have this many entries left to fill their packet from."""
        return scores + self.fill[entries_left.clamp(0, len(self.fill) - 1)]

    # One buffer at a time, as `BufferNetwork` asks

    def _read(self, observations: Tensor) -> Packets:
        read = self.read_groups(observations, 1)
        device = observations.device
        return Packets(
            buffers=observations[:, : read.lengths.max(initial=1)],
            rows=torch.as_tensor(read.groups, device=device),
            ages=torch.as_tensor(read.ages, device=device),
            features=torch.as_tensor(read.features, device=device).to(self.fill.dtype),
        )

    def _scores(self, packets: Packets) -> Tensor:
        scores = super()._scores(packets)
        if not self._can_be_part_full:
            return scores
        lengths = (packets.buffers > 0).sum(1, keepdim=True)
        return self._with_fill(scores, lengths - torch.arange(self.actions, device=scores.device))

    # A group at a time, for training

    def group_choices(self, read: Groups, with_unread: bool) -> Choices:
        """Each member's actions. First comes a column for each packet that is read.

        With `with_unread` as many columns follow, each for the unread packets that lie between one
        of those and the next.
        """
        groups, members = read.lengths.shape
        most = int(np.diff(read.starts).max())
        places = read.groups * most + np.arange(len(read.ages)) - read.starts[read.groups]
        lengths = read.lengths.reshape(-1, 1)

        entries = np.full(groups * most, self.size)  # padding lies past the end of any buffer
        entries[places] = read.ages
        entries = entries.reshape(groups, most).repeat(members, axis=0)
        counts = (entries < np.maximum(lengths, 1)).astype(np.int64)  # action 0 is always there

        worth = self.actor(torch.from_numpy(read.features))
        padded = worth.new_zeros(groups * most, 2).index_copy(0, torch.from_numpy(places), worth)
        sent, kept = padded.view(groups, most, 2).unbind(2)
        scores = action_scores(sent, kept)

        if with_unread:
            ends = np.minimum(np.hstack([entries[:, 1:], lengths]), lengths)
            counts = np.hstack([counts, np.maximum(ends - entries - 1, 0)])
            entries = np.hstack([entries, entries + 1])
            scores = torch.hstack([scores, self.unread_score + kept.cumsum(1)])

        scores = scores.repeat_interleave(members, 0)
        if self._can_be_part_full:
            scores = self._with_fill(scores, torch.from_numpy(lengths - entries))
        return Choices(scores, entries, counts)

    def group_values(self, read: Groups) -> Tensor:
        """Each member's value. Of several members, it is taken less their mean.

        The packets that all of those hold then cancel, and are not read.
        """
        values = torch.zeros(read.lengths.shape)
        if read.lengths.shape[1] == 1:
            worth = self.critic(torch.from_numpy(read.features))
            return values.index_add(0, torch.from_numpy(read.groups), worth)
        differs = read.ages >= read.lengths.min(axis=1)[read.groups]
        groups = read.groups[differs]
        held_by_member = torch.from_numpy(read.ages[differs, None] < read.lengths[groups])
        worth = self.critic(torch.from_numpy(read.features[differs])) * held_by_member
        return less_group_mean(values.index_add(0, torch.from_numpy(groups), worth))
