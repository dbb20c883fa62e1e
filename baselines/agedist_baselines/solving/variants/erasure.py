"""The erasure channel. Counted by speaking times, it is the packet problem."""

from agedist_baselines.solving.variants.packet import Packet


class Erasure(Packet):
    """Everything is as for packets, with a speaking time in each slot that is not erased."""

    name = "erasure"
