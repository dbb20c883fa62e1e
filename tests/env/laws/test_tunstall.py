import itertools

import pytest

from agedist_env import TunstallCode


@pytest.mark.parametrize("size", [2, 3, 5, 8, 37])
def test_tunstall_round_trip(size):
    code = TunstallCode(size, 0.3)
    assert (len(code.words), code.probs.sum()) == (size, pytest.approx(1))
    for length in range(1, 10):
        for bits in itertools.product((0, 1), repeat=length):
            message = code.encode(bits)
            decoded = code.decode(message, length)
            assert 0 <= message < size
            assert decoded
            assert decoded == list(bits[: len(decoded)])
