import numpy as np

from agedist_baselines.approximate.network import lanes
from agedist_baselines.approximate.network.lanes import (
    is_equal,
    is_less,
    load,
    maximum,
    minimum,
    sqrt,
    store,
)
from agedist_env.support.kernels import kernel


def every_operation(rows) -> float:
    a = load(rows, 0)
    b = load(rows, 1)
    store(rows, 2, (a + b) * 2 - 1 / b + a / 4 - (3 - a) * b)
    store(rows, 3, maximum(a, b) - minimum(a, 2) + sqrt(b))
    store(rows, 4, is_less(a, b) + 2 * is_equal(a, 3) + lanes.in_every_lane(7))
    before = a
    a += b
    a *= b
    a -= 1
    return lanes.sum_of_lanes(a + before)


def test_compiled_lanes_compute_what_numpy_does():
    compiled = lanes.lane_rows(5)
    compiled[:2] = np.random.default_rng(0).integers(1, 6, (2, lanes.LANES))
    plain = compiled.copy()
    assert kernel(every_operation)(compiled) == every_operation(plain)
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)


def test_rows_start_on_a_cache_line():
    assert {lanes.lane_rows(rows).ctypes.data % 64 for rows in range(1, 20)} == {0}
