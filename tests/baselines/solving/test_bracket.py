import numpy as np
import pytest
from scipy import stats

from agedist_baselines import S1, evaluate, frontier, min_distortion, solve
from agedist_baselines.solving.brackets import bracket
from agedist_baselines.solving.extremes import with_size
from agedist_baselines.support import threads
from agedist_env import Problem, ProblemWarning
from oracles import random_problem, setting_a, setting_b


@pytest.mark.parametrize("method", ["count-age", "pruned-trie"])
@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_forced_bracket_holds_the_optimum_and_its_policy(seed, markov, method):
    problem = random_problem(seed, markov, levels=2 + seed % 3, size=(14, 9, 7)[seed % 3])
    best = solve(problem)
    found = solve(problem, method=method, time_budget=0.1 if method == "count-age" else 0.02)
    score = evaluate(found.policy, problem, solution=best)
    assert not found.exact
    assert found.lower <= best.cost + 1e-9
    assert best.cost - 1e-9 <= score.cost <= found.upper + 1e-9
    assert found.upper - found.lower < 0.02 * problem.mean_value


@pytest.mark.parametrize("problem", [setting_a(150), setting_b(55)])
def test_past_the_budget_the_bracket_is_tight(problem):
    found, best = solve(problem, time_budget=1.5, memory_budget=0.002), solve(problem)
    assert (found.exact, found.confidence) == (False, 0.99)
    assert "nodes" in found.reason
    assert "path relaxation" in found.lower_method
    assert found.lower < best.cost < found.upper < 1.002 * found.lower


def test_known_brackets_at_large_sizes():
    found = solve(setting_a(1000), time_budget=2)
    assert 2.7888 < found.lower < found.upper < 2.7944 * 1.0005
    assert solve(setting_a(1000), time_budget=2).to_dict() == found.to_dict()


def test_a_speaking_time_in_every_slot_costs_nothing():
    found = solve(Problem(gaps="fixed:1", eta=0.01), time_budget=0.1)
    assert (found.lower, found.cost, found.upper, found.confidence) == (0, 0, 0, None)


@pytest.mark.filterwarnings("ignore:the backlog mixes", "ignore:the bracket on J. is")
def test_least_distortion_bounds_a_hopeless_budget():
    problem = setting_b(2000)
    found = solve(problem, time_budget=1e-4)
    assert (found.lower_method, found.lower) == ("least distortion", min_distortion(problem))
    assert found.upper >= evaluate(S1(problem, 2000), problem, solution=found).cost - 1e-6


def test_scores_and_frontiers_from_a_bracket_enclose_the_truth():
    problem = setting_a(80)
    rough = solve(problem, method="count-age", time_budget=0.3)
    truth, score = (
        evaluate(S1(problem, 15), problem),
        evaluate(S1(problem, 15), problem, solution=rough),
    )
    assert not score.optimal_exact
    assert score.gap_lower < truth.gap < score.gap_upper
    found = frontier(problem, max_solves=5, time_budget=0.3, memory_budget=1e-4)
    assert not found.exact
    assert [point.exact for point in found.points[:: len(found.points) - 1]] == [True, False]
    mix, true = found.within(5.5), frontier(problem, max_solves=5).within(5.5)
    assert (mix.exact, true.exact) == (False, True)
    assert mix.lower <= true.distortion <= mix.distortion + 0.01


POWER_LAW = np.arange(1, 65) ** -1.5
KINDS = {
    "sporadic": ({"values": (0, 5, 20), "probs": (0.85, 0.1, 0.05), "variant": "sporadic"}, 14),
    "three levels": ({"values": (1, 5, 20), "probs": (0.5, 0.3, 0.2), "gaps": "geometric:0.3"}, 18),
    "Markov": ({"transition": ((0.9, 0.1), (0.3, 0.7))}, 40),
    "sticky": ({"transition": ((0.99, 0.01), (0.04, 0.96))}, 30),
    "64 levels": ({"values": range(1, 65), "probs": POWER_LAW / POWER_LAW.sum()}, 3),
    "heavy tail": ({"gaps": stats.zipf(3.2)}, 14),
    "two levels": ({}, 150),
}


@pytest.mark.parametrize("kind", KINDS)
def test_forced_brackets_hold_the_exact_optimum_of_every_kind(kind):
    problem = with_size(*KINDS[kind])
    best = solve(problem, method="trie")
    found = [solve(problem, method="count-age", time_budget=0.06, seed=seed) for seed in range(4)]
    assert all(one.lower <= best.cost <= one.upper for one in found)
    assert max(one.width for one in found) < 0.02


def test_work_goes_on_until_the_width_or_the_budget(monkeypatch):
    problem, risks, assemble = setting_a(1000), [], bracket.assemble

    def recording(candidate, sample, risk):
        risks.append(risk)
        return assemble(candidate, sample, risk)

    monkeypatch.setattr(bracket, "assemble", recording)
    found = solve(problem, method="count-age", width=3e-4, time_budget=5)
    assert (found.width_reached, found.width <= 3e-4, risks) == (True, True, [pytest.approx(0.005)])

    # If every forecast is too hopeful, the samples that follow share what is left of the risk.
    risks.clear()
    monkeypatch.setattr(bracket.Trial, "seconds_for", lambda *_: 0.01)
    with pytest.warns(ProblemWarning, match="the budget ended.*width=1e-07"):
        found = solve(problem, method="count-age", width=1e-7, time_budget=0.5)
    assert (found.width_reached, found.confidence, len(risks) > 2) == (False, 0.99, True)
    assert sum(risks) == pytest.approx(0.01)
    assert (solve(setting_a(5), width=1e-7).width_reached, solve(setting_a(5)).width_reached) == (
        True,
        None,
    )


def test_answers_do_not_depend_on_the_number_of_threads(monkeypatch):
    problem, answers = with_size(KINDS["three levels"][0], 600), []
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    monkeypatch.setattr("agedist_baselines.sampling.simulation._ENTRIES_PER_THREAD", 100)
    for count in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        assert threads.thread_count() == int(count)
        found = solve(problem, method="count-age", time_budget=0.5)
        score = evaluate(S1(problem, 9), problem, solution=found, steps=5000, warmup=50)
        answers.append((found.to_dict(), score))
    assert answers[0] == answers[1]


def test_evaluate_says_when_the_reference_is_too_poor():
    problem = setting_a(60)
    best, rough = solve(problem), solve(problem, method="pruned-trie", time_budget=1e-4)
    with pytest.warns(ProblemWarning, match="beats the reference's own"):
        evaluate(best.policy, problem, solution=rough, steps=20_000)
    with pytest.warns(ProblemWarning, match="wide, more than the gap"):
        evaluate(rough.policy, problem, solution=rough)
