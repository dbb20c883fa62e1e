import pytest

from agedist_baselines.support.budget import Budget, BudgetError


def test_what_a_part_spends_is_spent_of_every_budget_above_it():
    whole = Budget(8.0, 100.0)
    whole.charge(2.0)
    half = whole.part(0.5, memory=0.25)
    assert (half.seconds, half.memory) == (3.0, 25.0)
    half.grant(10.0).charge(4.0)
    assert (half.left, whole.left) == (-1.0, 2.0)
    assert half.part(0.5).seconds == 0


def test_a_part_that_runs_out_is_paid_for_too():
    whole = Budget(8.0, 100.0)
    with pytest.raises(BudgetError, match="the task has not converged in its 2 s"):
        whole.part(0.25).spend(3.0, "the task")
    assert whole.left == 5.0
