"""A new strategy is one class, and one line if it is to have a name."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from agedist_baselines import S1, S2, Strategy, best_strategy, evaluate
from agedist_baselines.policies.strategies import STRATEGIES, register
from agedist_baselines.scoring import policy_names
from agedist_cli.main import main
from agedist_env import InputError, Problem, ProblemWarning
from oracles import batch_means, count_slots

THREE_LEVELS = Problem((1, 8, 20), (0.5, 0.3, 0.2), "uniform:2,6", 0.8)


@dataclass(frozen=True)
class Richest(Strategy):
    """Send the most important packet of age below `window`."""

    window: int

    def __call__(self, observations):
        return observations[:, : self.window].argmax(axis=1)


@dataclass(frozen=True)
class Myopic(Strategy):
    """Send the packet whose value, less `price` for each slot of age, is highest."""

    price: float
    tie: str = "newest"

    def __call__(self, observations):
        worth = np.array([-np.inf, *self.problem.values])[observations]
        return (worth - self.price * np.arange(worth.shape[1])).argmax(axis=1)


@pytest.fixture
def registered():
    register(Richest)
    register(Myopic)
    yield
    del STRATEGIES["richest"], STRATEGIES["myopic"]


def test_it_costs_what_a_count_slot_by_slot_says():
    rule = Richest(THREE_LEVELS, 4)
    lost, ages = count_slots(rule, THREE_LEVELS, 50_000, 0)
    mean, stderr = batch_means(lost + THREE_LEVELS.eta * ages)
    assert evaluate(rule, THREE_LEVELS).cost == pytest.approx(mean, abs=4 * stderr)


@pytest.mark.filterwarnings("ignore:Richest was searched only")
def test_it_is_tuned_without_being_registered():
    windows = range(1, THREE_LEVELS.buffer_size + 1)
    best = min(windows, key=lambda w: evaluate(Richest(THREE_LEVELS, w), THREE_LEVELS).cost)
    assert best_strategy(Richest, THREE_LEVELS) == Richest(THREE_LEVELS, best)
    assert best > 1


@pytest.mark.parametrize(
    ("cost", "best"), [(lambda rule: 1.0, 1), (lambda rule: 1 / rule.window, 12)]
)
def test_a_search_that_nothing_in_its_range_settles_warns(cost, best):
    problem = Problem(eta=3.8 / 12)
    with pytest.warns(ProblemWarning, match=r"window=1 to 12.*search\(cls, problem, cost\)"):
        assert Richest.search(problem, cost).window == best


@pytest.mark.filterwarnings("error")
def test_a_best_within_the_range_and_a_built_in_strategy_do_not_warn():
    problem = Problem(eta=3.8 / 12)
    assert Richest.search(problem, lambda rule: 1 + abs(rule.window - 5)).window == 5
    assert S2.search(problem, lambda rule: 1 / rule.window).window == 12


def test_the_command_line_takes_its_name(registered, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["evaluate", "--policy", "richest:3", "--eta", "1", "--json"])
    printed = json.loads(capsys.readouterr().out)
    problem = Problem(eta=1)
    assert printed["policy"] == "richest:3"
    assert printed["cost"] == pytest.approx(evaluate(S2(problem, 3), problem).cost)


def test_it_parses_and_writes_its_own_parameters(registered):
    rule = policy_names.policy_for("myopic:2.5,newest", THREE_LEVELS, None)
    assert rule == Myopic(THREE_LEVELS, 2.5)
    assert policy_names.full_name("myopic", rule) == "myopic:2.5,newest"


def test_it_says_which_variants_it_suits(registered):
    assert policy_names.applies("richest", THREE_LEVELS)
    assert not policy_names.applies("richest", Problem(bits=3))
    with pytest.raises(InputError, match="'richest' is not defined for the headerless variant"):
        Richest(Problem(bits=3), 2)


def test_other_parameters_need_a_search_of_their_own():
    class Searched(Myopic):
        @classmethod
        def search(cls, problem, cost):
            return min((cls(problem, price) for price in (100.0, 3.0)), key=cost)

    assert best_strategy(Searched, THREE_LEVELS).price == 3
    with pytest.raises(InputError, match=r"classmethod search\(problem, cost\)"):
        best_strategy(Myopic, THREE_LEVELS)


def test_a_class_in_a_users_module_stands_for_its_best():
    problem = Problem(eta=1)
    rule = policy_names.policy_for("agedist_baselines:S1", problem, lambda: None)
    assert rule == best_strategy("s1", problem)


def test_a_subclass_that_acts_differently_does_not_inherit_a_formula():
    class Newest(S1):
        __call__ = S2.__call__

    problem = Problem(eta=0.5)
    cost = evaluate(Newest(problem, 5), problem).cost
    assert cost == pytest.approx(evaluate(S2(problem, 5), problem).cost)


@pytest.mark.parametrize("parent", [S1, S2])
def test_a_subclass_that_reads_past_its_parent_s_window_is_shown_the_whole_buffer(parent):
    class Fallback(parent):
        def __call__(self, observations):
            in_window = (observations[:, : self.window] == 2).any(axis=1)
            return np.where(
                in_window, super().__call__(observations), (observations == 2).argmax(1)
            )

    problem = Problem(eta=0.5)
    rule = Fallback(problem, 3)
    assert evaluate(rule, problem) == evaluate(lambda seen: rule(seen), problem)
    assert Fallback(problem, 12).buffer_size == 12
