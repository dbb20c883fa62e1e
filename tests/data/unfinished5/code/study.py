import dataclasses
import functools

import rules

from agedist_baselines import S1
from agedist_env import Problem


@dataclasses.dataclass
class Offset:
    size: int


@functools.cache
def window(seed):
    return OFFSET.size + seed


OFFSET = Offset(1)


def given(problem, steps, seed):
    return functools.partial(rules.newest, window=window(seed))


def named(problem, steps, seed):
    return S1(problem, rules.WIDEST - seed)


EXPERIMENT = {
    "problems": [Problem(eta=1)],
    "seeds": 2,
    "curve_points": 0,
    "eval_steps": 2000,
    "policies": [S1(Problem(eta=1), 2), functools.partial(rules.newest, window=3)],
    "agents": [given, "study:named"],
}
