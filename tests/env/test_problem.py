import dataclasses
import json
import math
import pickle

import pytest
from scipy import stats

from agedist_env import InputError, Problem, ProblemWarning


def test_defaults_and_round_trips():
    problem = Problem()
    assert problem == Problem((1, 20), (0.7, 0.3), "geometric:0.2", 0.25)
    assert (problem.buffer_size, problem.mean_gap, problem.truncated) == (16, 5, False)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.eta = 1
    others = (
        Problem(codewords=5),
        Problem(transition=[[0.9, 0.1], [0.3, 0.7]], gaps={1: 1 / 3, 7: 2 / 3}),
        Problem((0, 3, 9), (0.1, 0.2, 0.7), stats.nbinom(3, 0.4, loc=1), variant="sporadic"),
    )
    for original in (problem, *others):
        for copy in (
            Problem.from_dict(json.loads(json.dumps(original.to_dict()))),
            pickle.loads(pickle.dumps(original)),
        ):
            assert (copy, hash(copy), copy.mean_gap) == (
                original,
                hash(original),
                original.mean_gap,
            )


def test_buffer_size_is_not_pushed_up_by_rounding():
    assert [Problem(eta=3.8 / k).buffer_size for k in range(1, 3000)] == list(range(1, 3000))
    assert Problem(eta=3.8 / 17.0001).buffer_size == 18


def test_replace_follows_a_default_buffer_and_keeps_a_chosen_one():
    assert Problem().replace(eta=0.1).buffer_size == 38
    assert Problem(buffer_size=50).replace(eta=0.1).buffer_size == 50
    assert Problem(bits=3).replace(codewords=5).bits == 2
    assert Problem().replace(transition=[[0.5, 0.5], [0.1, 0.9]]).probs is None


def test_a_short_buffer_and_rounded_probabilities_are_announced():
    with pytest.warns(ProblemWarning, match="buffer_size=5 is shorter than the full buffer of 16"):
        assert Problem(buffer_size=5).truncated
    with pytest.warns(ProblemWarning, match="0.999.*rescaled"):
        assert Problem((1, 2, 3), (0.333,) * 3).probs == pytest.approx((1 / 3,) * 3, abs=1e-15)


def test_untidy_values_give_the_tidy_problem():
    assert Problem((20, 1), (0.3, 0.7)) == Problem()
    assert Problem((20, 1, 20), (0.125, 0.75, 0.125)) == Problem(probs=(0.75, 0.25))
    assert Problem((0, 1, 20, 99), (0, 0.7, 0.3, 0)) == Problem()
    chain = Problem((1, 20), transition=[[0.75, 0.25], [0.5, 0.5]])
    assert Problem((20, 1), transition=[[0.5, 0.5], [0.25, 0.75]]) == chain
    split = [[0.25, 0.5, 0.25], [0.125, 0.75, 0.125], [0.5, 0.5, 0]]
    assert Problem((20, 1, 20), transition=split) == chain


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"values": (1, math.nan)}, "values is nan"),
        ({"values": (-1, 20)}, "values holds -1"),
        ({"values": "1,20"}, "sequence of numbers"),
        ({"values": ()}, "0 levels"),
        ({"values": range(65), "probs": [1 / 65] * 65}, "1 to 64"),
        ({"values": (1, 2, 3)}, "2 entries for 3 values"),
        ({"probs": (0.7, 0.2)}, "sum of probs is 0.9"),
        ({"probs": (1.2, -0.2)}, "probs holds -0.2"),
        ({"eta": 0}, "eta is 0"),
        ({"eta": -1}, "eta is -1"),
        ({"eta": math.inf}, "eta is inf"),
        ({"eta": "1"}, "eta is '1'"),
        ({"eta": 1e-12}, "limit is 100,000"),
        ({"eta": 5e-324}, "limit is 100,000"),
        ({"buffer_size": 2.5}, "buffer_size is 2.5"),
        ({"gaps": "geometrc:0.2"}, "did you mean 'geometric'"),
        ({"gaps": "geometric:0"}, "geometric:0 needs"),
        ({"gaps": "geometric:nan"}, "nan"),
        ({"gaps": "geometric"}, "write geometric:P"),
        ({"gaps": "uniform:0,3"}, "A in gaps uniform:A,B is 0"),
        ({"gaps": "uniform:1,1e9"}, "limit is 2,000,000"),
        ({"gaps": "pmf:0=0.5,1=0.5"}, "gap in gaps is 0"),
        ({"gaps": "pmf:1=0.5,1=0.5"}, "twice"),
        ({"gaps": {}}, "sum of the gap probabilities is 0"),
        ({"gaps": 5}, "gaps is 5"),
        ({"gaps": stats.poisson(2)}, "loc=1"),
        ({"gaps": stats.poisson}, "call it with its parameters"),
        ({"gaps": stats.zipf(2.5)}, "no finite variance"),
        ({"gaps": stats.expon()}, "discrete"),
        ({"transition": [[1, 0], [0.5, 0.5]]}, "reducible: value 1 never leads to value 20"),
        ({"transition": [[0, 1], [1, 0]], "gaps": "fixed:2"}, "period"),
        ({"transition": [[0.5, 0.5]]}, "2 rows of 2"),
        ({"transition": [[0.5, 0.4], [0.5, 0.5]]}, "transition row 1 is 0.9"),
        ({"transition": [[0.5, 0.5]] * 2, "probs": (0.5, 0.5)}, "only one"),
        ({"values": (1, 1, 2), "transition": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}, "its own value"),
        ({"bits": 0}, "bits is 0"),
        ({"codewords": 1}, "codewords is 1"),
        ({"codewords": 8, "bits": 2}, "hold 3 bits"),
        ({"variant": "sporadic"}, "needs the value 0"),
        ({"variant": "headerless"}, "give bits"),
    ],
)
def test_bad_input_is_refused_by_name(fields, message):
    with pytest.raises(InputError, match=message):
        Problem(**fields)
