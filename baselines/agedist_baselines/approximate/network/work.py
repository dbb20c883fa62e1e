"""What the network's work costs, in memory and in the nominal seconds of a `Budget`."""

from dataclasses import dataclass

import numpy as np

from agedist_baselines.approximate.network.batch import record_layout
from agedist_baselines.approximate.network.lanes import ROW_BYTES
from agedist_baselines.approximate.network.network import Network, branch_count
from agedist_env import Problem

_PER_WEIGHT = 4.2e-11  # of a packet that the network is run on
_PER_LEVEL = 6e-10  # of any packet that a scan passes
_PER_SCAN = 2e-8
_PER_ENTRY = 4e-9  # of a buffer that is put in a lane
_PER_SURVEYED_ENTRY = 2e-8
_PER_DERIVATIVE = 1.9e-10  # of one weight, at one packet of one scan
_PER_PRODUCT = 2.4e-11  # in JᵀJ
_PER_CUBED_WEIGHT = 2.5e-11  # in solving the normal equations
_IDLE_LANES = 1.4  # unrelated buffers leave lanes idle, which a path's slots do not

_MATRICES = 24  # of JᵀJ in single precision, which a step holds at once
_PATH_BYTES = 5e7  # the stretch of path that a step's buffers lie on
_JACOBIAN_ROWS = 1600  # that one thread holds: those of its errors, and of its blocks
_ROWS_PER_ENTRY = 5  # of a batch and its residuals, besides the entry's record


@dataclass(frozen=True)
class Workload:
    """What the buffers of a problem are like, on average."""

    entries: float
    packets: float  # that a scan passes
    active: float  # of those, the ones that the network is run on
    live: float  # of those, the ones whose G is not negligible
    branches: float  # scans in one slot's backup

    def scan_seconds(self, network: Network) -> float:
        """One scan of one buffer, with all lanes busy."""
        passing = _PER_LEVEL * len(network.premiums) * self.packets
        return _PER_SCAN + passing + _PER_WEIGHT * network.weights.size * (self.active + 1)

    def terms_seconds(self, network: Network) -> float:
        """Reading δ and G of one buffer."""
        return _PER_ENTRY * self.entries + _IDLE_LANES * self.scan_seconds(network)

    def residuals_seconds(self, network: Network) -> float:
        """The residuals of one interspeaking time on a path."""
        return network.mean_gap * self.branches * self.scan_seconds(network)

    def loss_seconds(self, network: Network) -> float:
        """The loss in one buffer."""
        scans = branch_count(network) + 1
        return _PER_ENTRY * self.entries + _IDLE_LANES * scans * self.scan_seconds(network)

    def equations_seconds(self, network: Network, errors: float) -> float:
        """One buffer's share of the normal equations, if it has this many errors."""
        size = network.weights.size
        derivatives = _PER_DERIVATIVE * size * (self.live + 1) * (self.branches + 1)
        return self.loss_seconds(network) + derivatives + _PER_PRODUCT * errors * size**2


def solving_seconds(network: Network) -> float:
    return float(_PER_CUBED_WEIGHT * network.weights.size**3)


def shared_bytes(network: Network) -> float:
    """The memory of a step of the fit, besides what each of its threads takes."""
    return float(_MATRICES * network.weights.size * network.weights.nbytes + _PATH_BYTES)


def thread_bytes(network: Network, entries: int) -> float:
    """The memory of one thread of the fit, on buffers of up to this many entries."""
    per_entry = ROW_BYTES * (record_layout(network).size + _ROWS_PER_ENTRY)
    return float(_JACOBIAN_ROWS * network.weights.nbytes + per_entry * entries)


def longest_buffer(network: Network, memory: float) -> int:
    """The most entries of each buffer that a fit on one thread can read in this memory."""
    fixed = thread_bytes(network, 0)
    return int((memory - shared_bytes(network) - fixed) / (thread_bytes(network, 1) - fixed))


def survey_seconds(width: int) -> float:
    """Finding the surplus of every packet in one buffer, laid out in this many columns."""
    return _PER_SURVEYED_ENTRY * width


def mean_branches(problem: Problem, network: Network) -> float:
    """The scans that a slot on a path needs. A branch is skipped if no lane can take it."""
    stays = np.diag(network.transition)
    possible = np.count_nonzero(network.transition, axis=1)
    alone = stays**8  # roughly the chance that sixteen slots in a row have one level
    arrivals = problem.level_probs @ (alone * possible + (1 - alone) * len(stays))
    waits = len(network.hazards) > 1
    return float(arrivals * (2 if waits else 1))
