import threading

import pytest

from agedist_baselines.support import threads


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)


def test_work_runs_at_once_and_returns_in_order():
    together = threading.Barrier(3, timeout=60)
    found = threads.in_threads(
        lambda n: (together.wait() >= 0, n, threads.thread_count()), range(3)
    )
    assert found == [(True, n, 1) for n in range(3)]


def test_an_error_or_an_interrupt_stops_the_other_threads():
    def work(number):
        while number:
            threads.checkpoint()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.in_threads(work, range(3))


@pytest.mark.parametrize(("limit", "count"), [("2", 2), ("2,1", 2), ("16", 3), ("", 3), ("0", 1)])
def test_the_environment_can_lower_the_count(monkeypatch, limit, count):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert threads.thread_count() == count


@pytest.mark.parametrize(("memory", "count"), [(0, 1), (250, 2), (1e9, 3)])
def test_the_memory_can_lower_the_count(memory, count):
    with threads.threads_within(memory, bytes_each=100):
        assert threads.thread_count() == count
    assert threads.thread_count() == 3
