"""The erasure channel. Counted by speaking times, it is the packet problem."""

from agedist_baselines.solving.variants.packet import Packet


class Erasure(Packet):
    name = "erasure"
