import pytest

from agedist_baselines.support import memory_limits
from agedist_baselines.support.budget import available_memory

GB = 10**9
CASES = {
    "Slurm, version 2": (
        "0::/slurm/job_7/step_0/task_0",
        {
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/memory.max": 4 * GB,
            "slurm/job_7/memory.stat": f"anon {3 * GB}\nfile {GB}\nshmem 0",
            "slurm/memory.max": 64 * GB,
        },
    ),
    "Slurm, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
        {
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 3 * GB,
            "memory/slurm/uid_1/job_7/memory.stat": f"total_rss {2 * GB}\ntotal_cache {GB}",
            "memory/other/memory.limit_in_bytes": 1,
        },
    ),
    "a container that sees only its own group": (
        "4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": GB + 1000},
    ),
    "systemd's soft limit": ("0::/user.slice/app", {"user.slice/memory.high": GB + 1000}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_cgroup_counts(case, tmp_path, monkeypatch):
    memberships, contents = CASES[case]
    for name, content in (contents | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory_limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory_limits, "_MEMBERSHIPS", tmp_path / "memberships")
    assert memory_limits.cgroup_room(own_bytes=1000) == GB
    assert available_memory() < GB
