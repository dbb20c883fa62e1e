import json
import os
import subprocess
import sys

import numpy as np
import pytest

from agedist_baselines import Solution, evaluate, solve
from agedist_env import AgeDistortionVectorEnv, InputError, Problem
from oracles import DATA, setting_a

STORED = DATA / "format1"
SPORADIC = Problem((0, 20), eta=0.9, variant="sporadic")
MARKOV = Problem(transition=[[0.9, 0.1], [0.3, 0.7]], gaps="poisson:3", eta=0.5)
SOLUTIONS = {
    "trie": (MARKOV, "trie"),
    "tree": (setting_a(5), "tree"),
    "count-age": (MARKOV, "count-age"),
    "pruned-trie": (setting_a(12), "pruned-trie"),
    "headerless": (Problem(codewords=5), "auto"),
    "sporadic": (SPORADIC, "policy-iteration"),
    "sporadic-bracket": (SPORADIC, "count-age"),
}
SINCE_FORMAT_2 = {
    "sporadic-trie": (SPORADIC, "trie"),
    "sporadic-table": (SPORADIC, "count-age"),
    "features": (Problem((1, 5, 20), (0.5, 0.3, 0.2), "geometric:0.3", 0.8), "count-age"),
}
THREE_LEVELS = (1, 8, 20), None, "uniform:1,5", 0.8
THREE_ROWS = ((0.9, 0.1, 0), (0.2, 0.6, 0.2), (0, 0.15, 0.85))
SINCE_FORMAT_3 = {"network": (Problem(*THREE_LEVELS, transition=THREE_ROWS), "network")}
EVERY_FORMAT = [(1, name) for name in SOLUTIONS] + [(2, name) for name in SINCE_FORMAT_2]
EVERY_FORMAT += [(3, name) for name in SINCE_FORMAT_3]
SOLUTIONS |= SINCE_FORMAT_2 | SINCE_FORMAT_3


@pytest.mark.parametrize("name", SOLUTIONS)
def test_solutions_reload_whole(name, tmp_path):
    problem, method = SOLUTIONS[name]
    best, path = solve(problem, method=method, time_budget=0.1), tmp_path / "best"
    best.save(path)
    loaded, buffers = Solution.load(path), AgeDistortionVectorEnv(200, problem).reset(seed=0)[0]
    assert loaded.to_dict() == best.to_dict()
    for function in ("policy", "values", "advantages"):
        np.testing.assert_array_equal(
            getattr(loaded, function)(buffers), getattr(best, function)(buffers)
        )


@pytest.mark.filterwarnings("ignore:the bracket on J. is")
@pytest.mark.parametrize(("version", "name"), EVERY_FORMAT)
def test_stored_solutions_open_and_can_be_saved_again(version, name, tmp_path):
    Solution.load(DATA / f"format{version}/{name}.npz").save(tmp_path / "again")
    stored, problem = Solution.load(tmp_path / "again"), SOLUTIONS[name][0]
    assert stored.problem == problem
    cost = evaluate(stored.policy, problem, solution=stored, method="exact").cost
    assert cost == pytest.approx(stored.cost, abs=4 * stored.stderr + 1e-9)
    sampled = evaluate(stored.policy, problem, solution=stored, method="sampled", steps=5000)
    assert sampled.cost == pytest.approx(cost, abs=4 * sampled.stderr + 1e-9)


def test_a_failed_or_unasked_write_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "best.npz"
    solve(setting_a(3)).save(path)
    with pytest.raises(InputError, match="exists"):
        solve(setting_a(4)).save(path)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk_full)
        with pytest.raises(InputError, match="No space left"):
            solve(setting_a(4)).save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert Solution.load(path).problem == setting_a(3)


def test_damaged_and_newer_solutions_are_refused(tmp_path):
    path, whole = tmp_path / "best.npz", (STORED / "trie.npz").read_bytes()
    flipped = whole[:-400] + bytes([whole[-400] ^ 1]) + whole[-399:]
    for content in (b"", b"text", whole[:100], whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(InputError, match="truncated, damaged"):
            Solution.load(path)
    arrays = dict(np.load(STORED / "trie.npz"))
    newer = json.loads(arrays["header"].tobytes()) | {"version": 99}
    for change, message in (
        ({"header": np.frombuffer(json.dumps(newer).encode(), np.uint8)}, "version 99.*upgrade"),
        ({"parent": arrays["parent"][::-1]}, "not a trie"),
        ({"delta": np.array([print], object)}, "pickle"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=message):
            Solution.load(path)


def test_a_stored_network_has_the_values_that_it_had():
    """Only its weights are stored, so this fails if the meaning of an input changes."""
    stored = Solution.load(DATA / "format3/network.npz")
    answers = json.loads((DATA / "format3/network-values.json").read_text())
    np.testing.assert_allclose(stored.values(answers["buffers"]), answers["values"], atol=1e-4)


@pytest.mark.slow
def test_a_stored_network_has_those_values_without_the_compiler_too():
    test = f"{__file__}::test_a_stored_network_has_the_values_that_it_had"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
