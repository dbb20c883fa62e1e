"""A network for age-ordered buffers, whose number of weights does not depend on K."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from agedist_env import InputError, Problem
from agedist_env.problem import require_problem, resized
from agedist_env.support.errors import whole_number
from agedist_env.variants import variant_of

ABSENT = -1e4  # the score of an entry that holds no packet
DEFAULT_WIDTH = 32
_FIRST_OUTPUT_SCALE = 0.1  # small scores make the first policy nearly uniform
# These bring typical ages and counts near 1.
_AGE_UNIT = 8
_COUNT_UNIT = 4


class Packets(NamedTuple):
    """A batch of buffers without their empty end, and the packets of it that are read."""

    buffers: Tensor
    rows: Tensor  # the buffer of each packet
    ages: Tensor
    features: Tensor


def _perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    hidden = nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
    last = nn.Linear(width, outputs)
    if not last.weight.is_meta:
        last.weight.data *= _FIRST_OUTPUT_SCALE
        last.bias.data *= 0.0
    return nn.Sequential(*hidden, last)


def action_scores(sent: Tensor, kept: Tensor) -> Tensor:
    """The score of sending packet a: sent[a] + Σ_{i < a} kept[i], since all newer ones are kept.

    Both arguments have a row for each buffer, with its packets from the newest to the oldest.
    """
    return sent + kept.cumsum(1) - kept


class BufferNetwork(nn.Module):
    """A torch module that scores each action in a batch of buffers, and values each buffer.

    Small perceptrons read one packet at a time: its level, its age, and how many packets of each
    level are newer and older. The actor gives the worth of sending that packet, and of keeping it.
    An action's score is the worth of the packet that it sends, plus that of all the newer ones,
    which it keeps. The critic's outputs are summed over the buffer. Old packets of the lowest level
    are only counted, so the work follows the packets that matter and not K.

    Called on a tensor of n default observations, it returns scores of shape (n, K), which serve as
    logits, and values of shape (n, 1). An entry without a packet scores −10,000. It runs on the
    device that it and its input are on, which is tested on torch's `meta` device and not on a GPU.

    `a2c` and `dqn` use this network. The PPO agents use `SuffixNetwork`, which has other features.

    Args:
        problem: It gives the variant, the number of levels and K.
        width: Units in each of the two hidden layers.
        max_age: Entries this old count as empty, which bounds the work. By default all are read.

    Raises:
        InputError: When it is called on observations of another shape, such as one-hot ones.

    Example:
        >>> scores, values = BufferNetwork(Problem(eta=1))(torch.tensor([[1, 2, 0, 0]]))
        >>> scores.shape, values.shape
        (torch.Size([1, 4]), torch.Size([1, 1]))
    """

    def __init__(
        self, problem: Problem, width: int = DEFAULT_WIDTH, max_age: int | None = None
    ) -> None:
        super().__init__()
        variant = variant_of(require_problem(problem))
        width = whole_number("width", width, 1)
        self.actions = problem.buffer_size
        self.size = problem.buffer_size  # the entries that it reads
        if max_age is not None:
            self.size = min(self.size, whole_number("max_age", max_age, 1))
        self.levels = variant.highest_entry
        self.unread = int(variant.plain_buffers)  # entries up to this level are only counted
        self.features = self._feature_count(problem)
        self._observed = len(variant.entry_sizes)
        # Entries after the buffer count silent slots, as far as a buffer of `size` would.
        counter_sizes = variant_of(resized(problem, self.size)).entry_sizes[self.size :]
        self._longest_silence = int((counter_sizes - 1).sum())

        self.actor = _perceptron(self.features, width, 2)
        self.critic = _perceptron(self.features, width, 1)
        self.register_buffer("entries", torch.tensor(self.size))  # stored with the weights
        self.unread_score = nn.Parameter(torch.zeros(()))

    def _feature_count(self, problem: Problem) -> int:
        return 5 * self.levels + 4

    def _require_default(self, observations: Tensor) -> None:
        if observations.shape[1:] != (self._observed,):
            raise InputError(
                f"observations have shape {tuple(observations.shape)}; give a batch of default "
                f"observations, of shape (n, {self._observed}), and not one-hot ones"
            )

    def _select(self, buffers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The buffers without their empty end, and the row and age of each packet to read."""
        ages = torch.arange(self.size, device=buffers.device)
        if buffers.is_meta:  # it has a shape and no values, so any entry may hold a packet
            rows = torch.arange(len(buffers), device=buffers.device)
            return buffers.long(), rows.repeat_interleave(self.size), ages.repeat(len(buffers))
        oldest = int(((buffers.amax(0) > 0) * ages).max())
        buffers = buffers[:, : oldest + 1].long()
        read = buffers > self.unread
        read[:, 0] = True
        rows, ages = read.nonzero(as_tuple=True)
        return buffers, rows, ages

    def _read(self, observations: Tensor) -> Packets:
        """The packets and their features. This is what a subclass changes."""
        self._require_default(observations)
        buffers, rows, ages = self._select(observations[:, : self.size])
        real = self.unread_score.dtype
        levels = torch.arange(1, self.levels + 1, device=buffers.device)

        # These have a row for each packet, and a column for each level.
        own_level = (buffers[rows, ages, None] == levels).to(real)
        freshest_level = (buffers[rows, :1] == levels).to(real)
        counts = (buffers[:, :, None] == levels).cumsum(1, dtype=real)
        up_to_own = counts[rows, ages]
        newer = up_to_own - own_level
        older = counts[rows, -1] - up_to_own

        age = ages[:, None].to(real)
        silence = observations[:, self.actions :].sum(1, keepdim=True)[rows].to(real)
        features = (
            own_level,
            freshest_level,
            (age == 0).to(real),
            age / _AGE_UNIT,
            newer / _COUNT_UNIT,
            age.log1p(),
            newer.log1p(),
            older.log1p(),
            silence.clamp(max=self._longest_silence).log1p(),
        )
        return Packets(buffers, rows, ages, torch.cat(features, 1))

    def _scores(self, packets: Packets) -> Tensor:
        buffers = packets.buffers
        places = (packets.rows, packets.ages)
        worth = self.actor(packets.features)
        sent = self.unread_score.expand(buffers.shape).index_put(places, worth[:, 0])
        kept = worth.new_zeros(buffers.shape).index_put(places, worth[:, 1])
        ages = torch.arange(buffers.shape[1], device=buffers.device)
        scores = action_scores(sent, kept).masked_fill((buffers == 0) & (ages > 0), ABSENT)
        return nn.functional.pad(scores, (0, self.actions - buffers.shape[1]), value=ABSENT)

    def _values(self, packets: Packets) -> Tensor:
        worth: Tensor = self.critic(packets.features)
        return worth.new_zeros(len(packets.buffers), 1).index_add(0, packets.rows, worth)

    # The three methods below are those of SB3's MlpExtractor.

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Score every action, and value every buffer.

        Args:
            observations: Default observations, of shape (n, K).

        Returns:
            The scores, of shape (n, K), and the values, of shape (n, 1).
        """
        packets = self._read(observations)
        return self._scores(packets), self._values(packets)

    def forward_actor(self, observations: Tensor) -> Tensor:
        """Score every action, without running the critic.

        Args:
            observations: Default observations, of shape (n, K).

        Returns:
            The scores, of shape (n, K).
        """
        return self._scores(self._read(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        """Value every buffer, without running the actor.

        Args:
            observations: Default observations, of shape (n, K).

        Returns:
            The values, of shape (n, 1).
        """
        return self._values(self._read(observations))
