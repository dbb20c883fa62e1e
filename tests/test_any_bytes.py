"""Whatever a loader is given, it returns something usable or raises `InputError`.

Set AGEDIST_EXAMPLES to some thousands for a long search.
"""

import contextlib
import copy
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agedist_agents import Results, Run
from agedist_agents.experiments.storage.shipped import SUITES
from agedist_baselines import Frontier, Solution
from agedist_baselines.support import files
from agedist_env import InputError, Problem
from made_up_results import load_experiment
from oracles import DATA, searching

pytestmark = pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")

WORDS = (
    *("packet", "headerless", "sporadic", "erasure", "geometric:0.5", "fixed:2", "pmf:1=1"),
    *("file:", "file:~nobody here", "file:\0", "td", "s1", "s1:2", "s1:²", "json:loads", "A17"),
)
KEYS = ("name", "K", "eta", "values", "probs", "gaps", "transition", "variant", "bits", "steps")
SCALARS = st.one_of(
    st.sampled_from([None, True, 0, -1, 1, 2, 0.5, 1e-320, 1e308, 2**63, 10**400]),
    st.floats(),
    st.sampled_from(WORDS),
    st.text(max_size=5),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=6,
)


@st.composite
def damaged(draw, whole):
    """Any bytes, or `whole` with a bit flipped, a stretch replaced, or its end cut off."""
    place = draw(st.integers(0, len(whole) - 1))
    head, noise = whole[:place], draw(st.binary(max_size=20))
    flipped = head + bytes([whole[place] ^ 1 << draw(st.integers(0, 7))]) + whole[place + 1 :]
    spliced = head + noise + whole[place + draw(st.integers(0, 20)) :]
    return draw(st.sampled_from([flipped, spliced, head, noise]))


@st.composite
def altered(draw, tree):
    """JSON data with one part, at any depth, replaced or left out."""
    tree = node = copy.deepcopy(tree)
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 5))):
            break
        node = node[key]
    if draw(st.integers(0, 3)):
        node[key] = draw(VALUES)
    else:
        del node[key]
    return tree


def mutants(path):
    whole = path.read_bytes()
    if path.suffix != ".json":
        return damaged(whole)
    return damaged(whole) | altered(json.loads(whole)).map(lambda tree: json.dumps(tree).encode())


@contextlib.contextmanager
def one_file_mutated(data, paths):
    """Within this block, an `InputError` is a good ending."""
    path = data.draw(st.sampled_from(sorted(paths)))
    whole = path.read_bytes()
    path.write_bytes(data.draw(mutants(path)))
    try:
        with contextlib.suppress(InputError):
            yield path
    finally:
        path.write_bytes(whole)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for name in ("format1", "format2", "models1"):
        shutil.copytree(DATA / name, folder / name)
    return folder


@searching
@given(data=st.data())
def test_a_solution_is_the_stored_one_or_refused(stored, data):
    with one_file_mutated(data, stored.glob("format?/*.npz")) as path:
        original = DATA / path.relative_to(stored)
        assert Solution.load(path).to_dict() == Solution.load(original).to_dict()
        np.testing.assert_equal(files.read_arrays(path), files.read_arrays(original))


@searching
@given(data=st.data())
def test_a_frontier_is_the_stored_one_or_refused(stored, data):
    with one_file_mutated(data, stored.glob("format?/frontier/**/*.json")) as path:
        found = Frontier.load(path)
        assert np.isfinite(found.lower_bound(1.0))
        assert "beyond" in str(found)
        if "format1" not in path.parts:  # which has no checksum
            assert found == Frontier.load(DATA / path.relative_to(stored))


@pytest.mark.slow
@searching
@given(data=st.data())
def test_a_whole_archive_with_another_header(tmp_path, data):
    arrays = files.read_arrays(data.draw(st.sampled_from(sorted(DATA.glob("format?/*.npz")))))
    header = json.dumps(data.draw(altered(json.loads(arrays["header"].tobytes()))))
    arrays["header"] = np.frombuffer(header.encode(), np.uint8)
    (tmp_path / "best.npz").write_bytes(files.pack_arrays(arrays))
    with contextlib.suppress(InputError):
        assert isinstance(Solution.load(tmp_path / "best.npz").problem, Problem)


@searching
@given(data=st.data())
def test_runs(stored, data):
    paths = [*stored.glob("format?/experiment/runs/*/*"), *stored.glob("models1/*/*")]
    paths += stored.glob("format2/run/*")
    with one_file_mutated(data, paths) as path:
        run, original = Run.load(path.parent), Run.load(DATA / path.parent.relative_to(stored))
        np.testing.assert_equal(run.policy.weights, original.policy.weights)
        if path.is_relative_to(stored / "format2"):
            assert run.to_dict() == original.to_dict()


@searching
@given(data=st.data(), version=st.sampled_from([1, 2]))
def test_experiment_folders(stored, data, version):
    folder = stored / f"format{version}/experiment"
    with one_file_mutated(data, [folder / "experiment.json", *folder.glob("results/*")]):
        summary = Results.load(folder).to_dict()
        assert json.loads(files.json_text(summary))["format"] == "agedist summary"
        if version == 2:
            assert summary == Results.load(DATA / "format2/experiment").to_dict()


@searching
@given(content=damaged((SUITES / "demo.toml").read_bytes()))
def test_experiment_files(tmp_path, content):
    (tmp_path / "e.toml").write_bytes(content)
    with contextlib.suppress(InputError):
        assert load_experiment(tmp_path / "e.toml")["problems"]


EXPERIMENT = {
    "name": "e",
    "seeds": [1, 2],
    "memory_budget": 1,
    "problems": [{"name": "A", "K": 3, "gaps": "fixed:2"}, {"name": "B", "bits": 2}],
    "agents": [
        {"agent": "td", "steps": 5, "settings": {"envs": 2}, "problems": ["A"]},
        {"agent": "json:loads", "settings": {"any": 2}},
    ],
    "policies": ["s1:2", {"policy": "threshold", "name": "t"}],
}


@searching
@given(keys=altered(EXPERIMENT))
def test_experiments_as_dicts(keys):
    with contextlib.suppress(InputError):
        assert json.dumps(load_experiment(keys))


PROBLEMS = [
    Problem(eta=1),
    Problem(codewords=4),
    Problem((0, 20), eta=1, variant="sporadic"),
    Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=1),
]


@searching
@given(fields=st.one_of(*(altered(json.loads(json.dumps(p.to_dict()))) for p in PROBLEMS)))
def test_problems(fields):
    with contextlib.suppress(InputError):
        problem = Problem.from_dict(fields)
        assert Problem.from_dict(problem.to_dict()) == problem
