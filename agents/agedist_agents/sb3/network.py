"""A network for age-ordered buffers, whose size does not depend on K."""

import torch
from torch import Tensor, nn

from agedist_env import Problem
from agedist_env.variants import variant_of

ABSENT = -1e4  # the score of an entry that holds no packet


class BufferNetwork(nn.Module):
    """Scores each entry of a batch of default observations, and values the whole buffer.

    One small perceptron reads each packet: its level, its age, and how many packets of each
    level are newer and older. It gives the worth of sending that packet, of keeping it, and of
    having it. An action's score is its packet's worth sent plus the worth kept of all newer
    packets; the value sums over the buffer. Old packets of the lowest level are not read, only
    counted, so the work follows the packets that matter and not K.
    """

    def __init__(self, problem: Problem, width: int) -> None:
        super().__init__()
        self.size, self.levels = problem.buffer_size, variant_of(problem).highest_entry
        self.unread = int(variant_of(problem).plain_buffers)
        inputs = 5 * self.levels + 4

        def perceptron(outputs: int) -> nn.Sequential:
            layers = nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
            last = nn.Linear(width, outputs)
            last.weight.data *= 0.1
            last.bias.data *= 0.0
            return nn.Sequential(*layers, last)

        self.actor, self.critic = perceptron(2), perceptron(1)
        self.register_buffer("entries", torch.tensor(self.size))  # stored with the weights
        self.unread_score = nn.Parameter(torch.zeros(()))

    def _read(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The buffers without their empty end; the row, age and features of each packet read."""
        buffers = observations[:, : self.size]
        oldest = int(((buffers.amax(0) > 0) * torch.arange(self.size)).max())
        buffers = buffers[:, : oldest + 1].long()
        read = buffers > self.unread
        read[:, 0] = True
        rows, ages = read.nonzero(as_tuple=True)
        levels = torch.arange(1, self.levels + 1)
        counts = (buffers[:, :, None] == levels).cumsum(1, dtype=torch.float32)
        own = (buffers[rows, ages, None] == levels).float()
        up_to = counts[rows, ages]
        newer, older, age = up_to - own, counts[rows, -1] - up_to, ages[:, None].float()
        silence = observations[:, self.size :].sum(1, keepdim=True)[rows].float()
        features = (
            *(own, (buffers[rows, :1] == levels).float(), (age == 0).float()),
            *(age / 8, newer / 4, age.log1p(), newer.log1p(), older.log1p(), silence.log1p()),
        )
        return buffers, rows, ages, torch.cat(features, 1)

    def _scores(self, buffers: Tensor, rows: Tensor, ages: Tensor, features: Tensor) -> Tensor:
        worth = self.actor(features)
        sent = self.unread_score.expand(buffers.shape).index_put((rows, ages), worth[:, 0])
        kept = torch.zeros(buffers.shape).index_put((rows, ages), worth[:, 1])
        scores = sent + kept.cumsum(1) - kept
        absent = (buffers == 0) & (torch.arange(buffers.shape[1]) > 0)
        padding = (0, self.size - buffers.shape[1])
        return nn.functional.pad(scores.masked_fill(absent, ABSENT), padding, value=ABSENT)

    def _values(self, buffers: Tensor, rows: Tensor, _: Tensor, features: Tensor) -> Tensor:
        return torch.zeros(len(buffers), 1).index_add(0, rows, self.critic(features))

    # The three methods below are those of SB3's MlpExtractor.

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        packets = self._read(observations)
        return self._scores(*packets), self._values(*packets)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._scores(*self._read(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self._values(*self._read(observations))
