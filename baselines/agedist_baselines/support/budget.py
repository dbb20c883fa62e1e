"""Limits on a solver's time and memory."""

import sys
from dataclasses import dataclass, field

import psutil

from agedist_baselines.support.memory_limits import cgroup_room, worker_limit

GIGABYTE = 10**9
_RESERVE = 0.2 * GIGABYTE  # for the compiler and small arrays
_LEAST_MEMORY = 0.02 * GIGABYTE  # so that small problems are tried, however little is free
_RESERVED_PER_TOUCHED = 1.5  # arrays take more address space than memory


class BudgetError(RuntimeError):
    """The error for a method that would pass its time or memory budget. It says what to raise.

    Example:
        >>> from agedist_baselines import solve
        >>> from agedist_env import Problem
        >>> try:
        ...     solve(Problem(eta=0.01), method="policy-iteration")
        ... except BudgetError as error:
        ...     print(str(error).split("; ")[-1])
        raise time_budget, memory_budget or eta
    """


@dataclass
class Budget:
    """What a solver may use. Time is counted from `nominal_costs`, and never read from a clock.

    So a call gives the same answer on every machine and under any load.

    Attributes:
        seconds: The time allowed.
        memory: The bytes allowed.
    """

    seconds: float
    memory: float
    _charged: float = field(default=0.0, init=False)
    _parts: list["Budget"] = field(default_factory=list, init=False)

    @property
    def spent(self) -> float:
        """The time used so far, that of its parts included.

        It is summed when read, so parts may work in threads without changing its rounding.
        """
        return self._charged + sum(part.spent for part in self._parts)

    @property
    def left(self) -> float:
        """The seconds that remain, which is negative after an overrun."""
        return self.seconds - self.spent

    def part(self, time: float, memory: float = 1.0) -> "Budget":
        """A budget of these shares of what is left. What it spends is spent of this one too."""
        return self.grant(time * max(self.left, 0.0), memory)

    def grant(self, seconds: float, memory: float = 1.0) -> "Budget":
        """A `part` of this many seconds, even if fewer are left."""
        self._parts.append(part := Budget(seconds, memory * self.memory))
        return part

    def charge(self, seconds: float) -> None:
        """Count work that must not fail, even if it overruns."""
        self._charged += seconds

    def spend(self, seconds: float, task: str) -> None:
        """Count work done. Raises `BudgetError`, naming `task`, once the time is used up."""
        self.charge(seconds)
        if self.spent > self.seconds:
            raise BudgetError(f"{task} has not converged in its {self.seconds:g} s")

    def require(self, task: str, seconds: float, memory: float) -> None:
        """Raise `BudgetError`, naming `task`, if work of this size is expected not to fit."""
        if memory > self.memory:
            raise BudgetError(
                f"{task} needs about {memory / GIGABYTE:.2g} GB and has "
                f"{self.memory / GIGABYTE:.2g} GB"
            )
        if seconds > self.seconds:
            raise BudgetError(f"{task} needs about {seconds:.2g} s and has {self.seconds:g} s")


def available_memory() -> float:
    """Bytes that this process can still take, under a container's, job's or shell's limit too."""
    process = psutil.Process().memory_info()
    room = [
        float(psutil.virtual_memory().available),
        cgroup_room(process.rss),
        worker_limit() - process.rss,
    ]
    if sys.platform == "linux":
        limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append((limit - process.vms) / _RESERVED_PER_TOUCHED)
    return max(min(room) - _RESERVE, _LEAST_MEMORY)
