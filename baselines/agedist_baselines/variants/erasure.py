"""The erasure channel. Counted by speaking times, it is the packet problem."""

from agedist_baselines.variants.packet import Packet


class Erasure(Packet):
    name = "erasure"
