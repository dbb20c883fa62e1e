import numpy as np
import pytest

from agedist_baselines import adp, evaluate, freshest
from agedist_baselines.sampling.chains import stepper
from agedist_env import InputError, Problem
from oracles import setting_a
from with_memory import Hesitant, exact_cost


@pytest.mark.parametrize("variant", ["packet", "erasure"])
def test_a_policy_with_memory_costs_what_its_product_chain_does(variant):
    problem = setting_a(5, variant=variant)
    score = evaluate(Hesitant(), problem, steps=32_000, warmup=20)
    assert score.method == "sampled"
    assert abs(score.cost - exact_cost(problem)) < 4 * score.stderr


def test_seeing_erased_slots_changes_the_cost():
    problem = Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=0.8, variant="erasure")
    score = evaluate(Hesitant(), problem, steps=32_000, warmup=20)
    assert abs(score.cost - exact_cost(problem)) < 4 * score.stderr
    assert abs(score.cost - exact_cost(problem.replace(variant="packet"))) > 8 * score.stderr


def test_each_stepper_carries_a_state_of_its_own():
    policy, observations = Hesitant(), np.array([[2, 1, 1], [1, 1, 1]])
    first, second = stepper(policy, 2), stepper(policy, 2)
    assert [step(observations).tolist() for step in (first, first, second)] == [
        [0, 0],
        [2, 0],
        [0, 0],
    ]
    assert stepper(freshest, 2) is freshest


def test_what_cannot_take_memory_says_so():
    class Forgetful(Hesitant):
        def __call__(self, observations, state):
            return freshest(observations)

    problem = setting_a(4)
    with pytest.raises(InputError, match="the policy has memory; use 'sampled'"):
        evaluate(Hesitant(), problem, method="exact")
    with pytest.raises(InputError, match="the policy has memory"):
        adp.rollout(Hesitant(), problem)
    with pytest.raises(InputError, match=r"return the pair \(actions, state\)"):
        evaluate(Forgetful(), problem)
    with pytest.raises(InputError, match="give an instance"):
        evaluate(Hesitant, problem)


@pytest.mark.parametrize(
    "policy",
    [
        lambda buffer: np.argmax(buffer == 2),
        lambda buffer: list(buffer).index(2) if 2 in buffer else 0,
        lambda buffer: 0 if buffer[0] == 2 else int((buffer == 2).argmax()),
        lambda batch: (batch == 2).argmax(axis=1).item(),
    ],
)
def test_the_fix_shown_for_one_observation_at_a_time_works(policy):
    problem = setting_a(4)
    with pytest.raises(InputError, match="one observation at a time") as refusal:
        evaluate(policy, problem)
    mended = eval(str(refusal.value).rpartition("; give ")[2], {"np": np, "policy": policy})
    expected = evaluate(lambda batch: (batch == 2).argmax(axis=1), problem)
    assert evaluate(mended, problem, method="sampled", steps=256, warmup=5).cost == pytest.approx(
        expected.cost, rel=0.05
    )


def test_a_policy_s_own_error_is_left_alone():
    def faulty(observations):
        if (np.asarray(observations) == 2).any():
            raise KeyError("mine")
        return freshest(observations)

    with pytest.raises(KeyError, match="mine"):
        evaluate(faulty, setting_a(4))
