"""A worker's copy of a policy must answer as the original does."""

import random
import sys

import numpy as np
import pytest
import torch

from agedist_agents.experiments.running.own_code import answers, pickling
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_env import InputError, Problem
from agedist_env.observations import checked_observations

PROBLEM = Problem(eta=1)
NEWEST = "(o[:, :{}] == 2).argmax(axis=1)"
UNSEEDED = "np.random.default_rng()"
INNOCENT = {
    "a global generator": "mine = lambda o: np.random.randint(4, size=len(o))",
    "torch's": "mine = lambda o: torch.randint(4, (len(o),)).numpy()",
    "its own generator": f"rng = {UNSEEDED}\nmine = lambda o: rng.integers(4, size=len(o))",
    "a new generator": f"mine = lambda o: {UNSEEDED}.integers(4, size=len(o))",
    "rare chance": f"mine = lambda o: 1 * ({UNSEEDED}.random(len(o)) < 0.02)",
    "one toss for the batch": f"mine = lambda o: {NEWEST.format(f'{UNSEEDED}.choice([1, 4])')}",
    "one toss for ever": f"""
        kept = []
        def mine(o):
            kept.append({UNSEEDED}.choice([1, 4]))
            return {NEWEST.format("kept[0]")}""",
    "a counter on its class": f"""
        class Mine:
            calls = 0
            def __call__(self, o):
                Mine.calls += 1
                return {NEWEST.format("Mine.calls")}
        mine = Mine()""",
    "a counter in a module": f"""
        def mine(o):
            import counting
            return {NEWEST.format("counting.count()")}""",
    "memory": f"""
        class Mine:
            def initial_state(self, chains): return {UNSEEDED}.integers(2, size=chains)
            def __call__(self, o, state): return {NEWEST.format(4)} * state, 1 - state
        mine = Mine()""",
}
COUNTING = "calls = 0\ndef count():\n    global calls\n    calls += 1\n    return calls"


def check(sent, problem=PROBLEM):
    with pickling.without_own_modules():
        sent.answers[problem].require_same(sent.load, problem)


def generator_states():
    numpy = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpy[1].tolist(), numpy[2], torch.get_rng_state().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", INNOCENT)
def test_chance_and_state_raise_no_alarm_and_are_left_alone(kind, cell, lay_out):
    lay_out({"counting.py": COUNTING})
    mine = cell(INNOCENT[kind])
    before = generator_states(), SentCallable.of(mine, "it").fingerprint
    sent = SentCallable.of(mine, "it", [PROBLEM])
    assert (generator_states(), SentCallable.of(mine, "it").fingerprint) == before
    for _ in range(5):
        check(sent)


@pytest.mark.parametrize("name", ["A17", "alarm", "sticky", "sparse", "outages", "lossy"])
@pytest.mark.slow
def test_the_questions_are_observations_of_the_problem(name):
    problem = Problem.named(name)
    for batch in answers.questions(problem):
        assert len(np.unique(checked_observations(batch, problem), axis=0)) > 3


GUILTY = {
    "plain": f"mine = lambda o: {NEWEST.format('library.width')}",
    "random": f"mine = lambda o: {NEWEST.format('library.width')} * (np.random.rand(128) < 0.5)",
    "with state": f"""
        seen = []
        def mine(o):
            seen.append(1)
            return {NEWEST.format("library.width")}""".replace("\n        ", "\n"),
}


@pytest.mark.parametrize("kind", GUILTY)
@pytest.mark.parametrize(
    "problem", [PROBLEM, Problem(eta=0.05, probs=(0.98, 0.02))], ids=["4", "76"]
)
@pytest.mark.slow
def test_a_setting_that_no_worker_has_is_caught(kind, problem, cell, lay_out):
    lay_out({"library.py": "width = 1"}, "site-packages")
    mine = cell(f"import library\nlibrary.width = {problem.buffer_size}\n{GUILTY[kind]}")
    sent = SentCallable.of(mine, "it", [problem])
    check(sent, problem)
    sys.modules["library"].width = problem.buffer_size // 2
    with pytest.raises(InputError, match=r"answers \d+ of 256 observations unlike the original"):
        check(sent, problem)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Mine on .* failed")
def test_a_policy_that_its_pickle_changes_gets_no_score(cell, in_process, tmp_path):
    mine = cell(f"""
        class Mine:
            def __init__(self, n=1): self.n = n
            def __reduce__(self): return Mine, ()
            def __call__(self, o): return {NEWEST.format("self.n")}
        mine = Mine(3)""")
    results = in_process({"problems": [PROBLEM], "policies": [mine]}, tmp_path / "out")
    assert not results.rows
    assert "unlike the original" in results.missing[0]["error"]
