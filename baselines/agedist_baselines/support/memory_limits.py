"""The limits that containers, batch systems and dask put on this process's memory."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

WORKER_LIMIT = "AGEDIST_WORKER_BYTES"
"""The environment variable in which a dask worker passes its limit to a job's process."""
_DASK_PAUSES_AT = 0.8  # of its limit; a little later, it is killed
_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class _CgroupFiles(NamedTuple):
    """Where a version of cgroups keeps a group's figures."""

    folder: str  # under which its memory groups are
    limits: tuple[str, ...]  # the files that hold a limit
    held: tuple[str, ...]  # rows of memory.stat; cached files are left out, since they give way


_VERSION_1 = _CgroupFiles("memory", ("memory.limit_in_bytes",), ("total_rss", "total_shmem"))
_VERSION_2 = _CgroupFiles("", ("memory.max", "memory.high"), ("anon", "shmem"))


def _groups() -> Iterator[tuple[Path, _CgroupFiles]]:
    """This process's memory cgroup and all around it. Slurm sets its limit on an outer one."""
    lines = []
    with contextlib.suppress(OSError):
        lines = _MEMBERSHIPS.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            version = _VERSION_1 if controllers else _VERSION_2
            group = PurePosixPath(name.lstrip("/"))
            for level in (group, *group.parents):
                yield _GROUPS / version.folder / level, version


def _bytes_held(group: Path, version: _CgroupFiles) -> int:
    """The bytes that all processes of a group hold."""
    with contextlib.suppress(OSError, ValueError):
        rows = map(str.split, (group / "memory.stat").read_text().splitlines())
        return sum(int(size) for name, size in rows if name in version.held)
    return 0


def cgroup_room(own_bytes: int) -> float:
    """The bytes left under the tightest cgroup, for a process that holds `own_bytes`."""
    room = math.inf
    for group, version in _groups():
        for name in version.limits:
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                limit = int((group / name).read_text())
                room = min(room, limit - max(own_bytes, _bytes_held(group, version)))
    return room


def worker_limit() -> float:
    """The bytes that this process may hold, if it is a dask worker or works for one."""
    limit = float(os.environ.get(WORKER_LIMIT, math.inf))
    if dask := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # this is no worker
            limit = dask.get_worker().memory_manager.memory_limit or limit
    return _DASK_PAUSES_AT * limit
