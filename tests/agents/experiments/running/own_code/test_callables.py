"""Agents and policies that are given as objects, from a prompt's `__main__` or from a module."""

import io
import pickle
import shutil
import sys
from dataclasses import replace

import pytest

from agedist_agents import Results, compare, train
from agedist_agents.experiments.running.own_code.callables import SentCallable
from agedist_baselines import S1, S2, evaluate, solve
from agedist_env import InputError, Problem, ProblemWarning
from oracles import DATA

PROBLEM = Problem(eta=1)
NEWEST = "(o[:, :{}] == 2).argmax(axis=1)"  # strategy S2, with this window

# Each defines `mine` as S2 with the window WINDOW, which stands in another kind of place.
DEFINITIONS = {
    "its code": f"mine = lambda o: {NEWEST.format('WINDOW')}",
    "its default values": f"def mine(o, *, n=WINDOW): return {NEWEST.format('n')}",
    "the global variable n": f"n = WINDOW\ndef mine(o): return {NEWEST.format('n')}",
    "the enclosed variable n": f"mine = (lambda n: lambda o: {NEWEST.format('n')})(WINDOW)",
    "the global variable helper": f"""
        names = set("abcdefg"[:WINDOW])
        @functools.cache
        def helper(depth): return helper(depth - 1) if depth else len(names)
        def mine(o): return {NEWEST.format("[helper(2) for _ in 'a'][0]")}""",
    "the global variable array": f"""
        array = np.arange(2000)
        array[1000] = WINDOW
        def mine(o): return {NEWEST.format("array[1000]")}""",
    "the global variable net": f"""
        net = torch.nn.Linear(1, 1, bias=False)
        net.weight.data.fill_(WINDOW)
        def mine(o): return {NEWEST.format("int(net(torch.ones(1)).item())")}""",
    "partial": f"mine = functools.partial(lambda o, n: {NEWEST.format('n')}, n=WINDOW)",
    "attribute": f"""
        class Mine:
            def __call__(self, o): return {NEWEST.format("self.n")}
        mine = Mine()
        mine.n = WINDOW""",
    "base class": f"""
        class Base:
            @property
            def n(self): return WINDOW
        class Mine(Base):
            def act(self, o): return {NEWEST.format("self.n")}
        mine = Mine().act""",
    "strategy": f"""
        @dataclasses.dataclass(frozen=True)
        class Mine(ab.Strategy):
            def __call__(self, o): return {NEWEST.format("WINDOW")}
        mine = Mine(PROBLEM)""",
}


def experiment(*policies, **keys):
    return {"problems": [PROBLEM], "policies": policies, "seeds": 1, "curve_points": 0} | keys


def fingerprint(value):
    return SentCallable.of(value, "it").fingerprint


def cost_at(window):
    return pytest.approx(evaluate(S2(PROBLEM, window), PROBLEM).cost)


def no_job(job):
    pytest.fail(f"{job.id} was run again")


@pytest.mark.parametrize("place", DEFINITIONS)
@pytest.mark.slow
def test_a_fingerprint_changes_with_the_callable_and_with_nothing_else(place, cell):
    mine = cell(DEFINITIONS[place])
    sent = SentCallable.of(mine, "it")
    assert evaluate(mine, PROBLEM).cost == cost_at(2)
    assert fingerprint(mine) == sent.fingerprint  # after use
    assert fingerprint(cell(DEFINITIONS[place])) == sent.fingerprint  # from another cell and line
    other = fingerprint(cell(DEFINITIONS[place], window=3))
    changed = [part for part in other if other[part] != sent.fingerprint[part]]
    assert changed == [place if place.startswith(("its", "the")) else "its code or its attributes"]
    assert evaluate(sent.load(), PROBLEM).cost == cost_at(2)


@pytest.mark.slow
def test_a_compiled_function_is_known_by_its_code(cell):
    code = "mine = numba.njit(lambda o: WINDOW)"
    assert fingerprint(cell(code)) == fingerprint(cell(code)) != fingerprint(cell(code, window=3))


@pytest.mark.slow
def test_an_sb3_model_is_not_changed_by_use_but_by_a_weight(cell, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"__reduce_ex__": None})()  # as a kernel's
    monkeypatch.setattr(sys, "stdout", stream)
    mine = cell("""
        import gymnasium, stable_baselines3 as sb3
        env = gymnasium.make("AgeDistortion-v0", problem=PROBLEM)
        model = sb3.PPO("MlpPolicy", env, verbose=1, device="cpu").learn(0)
        def mine(o): return model.predict(o, deterministic=True)[0]""")
    before = fingerprint(mine)
    mine([[1, 2, 1, 0]])
    assert fingerprint(mine) == before
    mine.__globals__["model"].policy.action_net.bias.data[0] += 1
    assert fingerprint(mine) != before


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["cache", "lru_cache(8)", "lru_cache(typed=True)"])
@pytest.mark.parametrize("call", ["", "3", "(1, 2), 'a'", "a=1", "1.5, a=(), b=2"])
def test_a_cache_is_refused_only_if_a_new_call_gives_another_result(cache, call, cell):
    mine = cell(f"""
        @functools.{cache}
        def model(*given, **named): return {{"weights": np.ones(2), "from": (given, named)}}
        def mine(): return model({call})""")
    empty = fingerprint(mine)
    model = mine()
    assert fingerprint(mine) == empty
    model["weights"][0] = 4
    with pytest.raises(InputError, match=r"it uses model, whose cache .* model.cache_clear\(\)"):
        fingerprint(mine)
    assert mine() is model


@pytest.mark.slow
def test_checking_a_cache_leaves_the_users_variables_alone(cell):
    mine = cell(f"""
        calls = []
        @functools.cache
        def window():
            calls.append(1)
            return SIZE
        @functools.cache
        def unused(): return []
        SIZE = 2
        def mine(o): return {NEWEST.format("window() + len(unused())")}""")
    variables = mine.__globals__
    variables["window"]()
    SentCallable.of(mine, "it", [PROBLEM])
    assert (variables["calls"], variables["unused"].cache_info().currsize) == ([1], 0)
    variables["SIZE"] = 3
    with pytest.raises(InputError, match="it uses window, whose cache"):
        fingerprint(mine)


def test_dropout_is_changed_by_its_mode(cell):
    mine = cell("mine = torch.nn.Sequential(torch.nn.Dropout())")
    assert fingerprint(mine) != fingerprint(mine.eval())


@pytest.mark.slow
def test_a_class_of_no_module_is_known_by_its_code():
    def made(number):
        exec(f"class Mine:\n    def __call__(self, o): return {number}", names := {})
        return fingerprint(names["Mine"]())

    assert made(1) == made(1) != made(2)


@pytest.mark.slow
def test_a_run_or_a_solution_that_is_made_again_is_the_same():
    def made(seed, eta):
        run = train(PROBLEM, "td", steps=512, seed=seed, curve_points=0)
        best = solve(Problem(eta=eta))
        return fingerprint(lambda o: (run.policy(o), best.policy(o)))

    assert made(1, 0.7) == made(1, 0.7)
    assert made(2, 0.7) != made(1, 0.7) != made(1, 0.71)


@pytest.mark.slow
def test_each_kind_of_policy_scores_as_it_does_outside(cell, in_process, tmp_path):
    with_memory = cell("""
        class Alternating:
            def initial_state(self, chains): return np.zeros(chains, int)
            def __call__(self, o, state): return (o == 2).argmax(axis=1) * state, 1 - state
        mine = Alternating()""")
    run = train(PROBLEM, "td", steps=512, curve_points=0)
    policies = [with_memory, run.policy, solve(PROBLEM).policy, S1(PROBLEM, 2)]
    keys = experiment(*policies, S2, "s2", eval_steps=4000)
    *rows, tuned, named = in_process(keys, tmp_path / "out").rows
    expected = [evaluate(policy, PROBLEM, steps=4000).cost for policy in policies]
    assert [row["cost"] for row in rows] == pytest.approx(expected)
    assert (tuned["method"], tuned["cost"]) == ("s2 2", named["cost"])


@pytest.mark.slow
def test_a_closure_as_an_agent_starts_each_job_afresh(in_process, tmp_path):
    calls = []

    def agent(problem, steps, seed, more):
        calls.append(seed)
        return S2(problem, len(calls) + more)

    keys = experiment(agents=[{"agent": agent, "settings": {"more": 1}}], seeds=2)
    seeds = in_process(keys, tmp_path / "out").groups()["K=4, eta=1", "agent"]
    assert [record["score"]["cost"] for record in seeds] == [cost_at(2)] * 2


@pytest.mark.parametrize("given", [lambda mine: mine, lambda _: "__main__:mine"])
@pytest.mark.slow
def test_a_folder_resumes_until_the_function_changes(given, cell, in_process, tmp_path):
    code, out = DEFINITIONS["the global variable n"], tmp_path / "out"
    first = in_process(experiment(given(cell(code))), out)
    assert first.rows[0]["cost"] == cost_at(2)
    assert in_process(experiment(given(cell(code))), out, no_job).rows == first.rows
    changed = experiment(given(cell(code, window=3)))
    with pytest.raises(
        InputError, match=r"mine' has changed \(in the global variable n\).*rerun_c"
    ):
        in_process(changed, out)
    assert Results.load(out).rows == first.rows
    with pytest.warns(ProblemWarning, match="old results are in .*before-rerun-1"):
        assert in_process(changed, out, rerun_changed=True).rows[0]["cost"] == cost_at(3)
    assert Results.load(out / "before-rerun-1").rows == first.rows
    in_process(changed, out, no_job, rerun_changed=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the method 'mine' has changed")
def test_a_rerun_does_only_the_changed_method_and_keeps_every_version(cell, in_process, tmp_path):
    out, ran = tmp_path / "out", []
    for window in (1, 2, 3):
        keys = experiment("s1", cell(DEFINITIONS["the global variable n"], window))
        ran.clear()
        in_process(keys, out, lambda job: ran.append(job.label), rerun_changed=True)
    assert ran == ["mine on K=4, eta=1"]
    versions = [Results.load(out / name) for name in ("before-rerun-1", "before-rerun-2", ".")]
    costs = [{row["method"]: row["cost"] for row in each.rows}["mine"] for each in versions]
    assert costs == [cost_at(window) for window in (1, 2, 3)]


@pytest.mark.slow
def test_all_changed_functions_are_named_at_once(cell, in_process, tmp_path):
    def both(window):
        mine = cell(DEFINITIONS["the global variable n"], window=window)
        return experiment({"policy": mine, "name": "a"}, {"policy": mine, "name": "b"})

    in_process(both(2), tmp_path / "out")
    with pytest.raises(InputError, match=r"'a' has changed.*'b' has changed"):
        in_process(both(3), tmp_path / "out")


@pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")
def test_an_agent_that_returns_nothing_is_told_so(in_process, tmp_path):
    keys = experiment(agents=[lambda problem, steps, seed: None], seeds=1)
    (failed,) = in_process(keys, tmp_path / "out").missing
    assert "the agent returned None; let it return its trained policy" in failed["error"]


@pytest.mark.slow
def test_only_the_same_function_is_merged_and_none_is_loaded(
    cell, in_process, tmp_path, monkeypatch
):
    code = "def mine(o): return 0 * o[:, 0] * WINDOW"  # so no figure tells the two apart
    for name, window in {"a": 2, "b": 2, "c": 3}.items():
        in_process(experiment(cell(code, window)), tmp_path / name)
    monkeypatch.delattr(pickle, "loads")
    merged = compare([tmp_path / name for name in "abc"])
    assert [row["method"] for row in merged.rows] == ["mine", "mine (c)"]


@pytest.mark.slow
def test_a_failure_is_told_in_the_users_terms_and_can_be_mended(cell, in_process, tmp_path):
    code = "def mine(o):\n    return o[:, 0] * 0 * (1 // WINDOW)"
    with pytest.warns(ProblemWarning, match="mine on K=4, eta=1 failed: ZeroDivisionError"):
        failed = in_process(experiment(cell(code, window=0)), tmp_path / "out")
    assert "in mine\n    return o[:, 0] * 0 * (1 // 0)" in failed.missing[0]["error"]
    assert not in_process(experiment(cell(code, window=1)), tmp_path / "out").missing


@pytest.mark.parametrize(
    ("code", "culprit"),
    [
        ("stream = (i for i in 'a')\ndef mine(o): return stream", "the variable stream"),
        ("mine = type('A', (), {'__call__': id})()\nmine.x = (i for i in 'a')", "its attribute x"),
    ],
)
def test_what_has_no_pickle_is_refused_before_any_work(code, culprit, cell, in_process, tmp_path):
    with pytest.raises(InputError, match=f"policy 'odd' cannot be sent.*because of {culprit} "):
        in_process(experiment({"policy": cell(code), "name": "odd"}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_worker_with_another_python_says_so():
    with pytest.raises(InputError, match=r"cannot run a function from Python 2\.7"):
        replace(SentCallable.of(abs, "it"), python="2.7").load()


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the stored code is Python 3.11's")
@pytest.mark.slow
def test_a_folder_that_another_process_began_is_resumed(cell, in_process, tmp_path):
    out = shutil.copytree(DATA / "format5/callable", tmp_path / "out")
    mine = cell((DATA / "format5/cell.txt").read_text())
    keys = experiment({"policy": mine, "track": "structured"})
    assert in_process(keys, out, no_job).rows == Results.load(DATA / "format5/callable").rows
