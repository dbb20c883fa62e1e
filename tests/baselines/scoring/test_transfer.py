"""Scoring a policy on another problem, against a simulation with the policy's own buffer."""

import warnings
from functools import cache

import numpy as np
import pytest

from agedist_baselines import S1, Line, adp, evaluate, explain, freshest, replay, solve
from agedist_env import InputError, Problem, Trace
from oracles import batch_means

pytestmark = pytest.mark.filterwarnings("ignore:the bracket on J. is")

VARIANTS = {
    "packet": {},
    "erasure": {"variant": "erasure"},
    "Markov": {"transition": ((0.9, 0.1), (0.3, 0.7))},
    "sporadic": {"values": (0, 20), "variant": "sporadic"},
    "headerless": {"bits": 3},
}


def slot_costs(policy, size, problem, slots):
    """The cost of each slot for a sender with a buffer of `size`, and geometric gaps."""
    rng = np.random.default_rng(0)
    sporadic, bits = problem.variant == "sporadic", problem.bits
    edges = problem.level_transition.cumsum(axis=1)[:, :-1].tolist()
    choose = cache(lambda seen: int(policy(np.array([seen]))[0]))
    costs, buffer, level, last_sent = np.zeros(slots), [], 0, 0  # `buffer` has (slot, level)
    for now, (draw, speaks) in enumerate(rng.random((slots, 2)).tolist()):
        level = sum(draw >= edge for edge in edges[level])
        costs[now] += problem.values[level]
        if level or not sporadic:
            buffer = [(now, level), *(packet for packet in buffer if packet[0] > now - size)]
        if speaks >= 1 / problem.mean_gap:
            continue
        if buffer:
            newest, seen = buffer[0][0], [0] * size
            for slot, held in buffer:
                seen[newest - slot] = 1 if bits else held + (not sporadic)
            action = choose((*seen, *[min(now - newest, size - 1)] * sporadic))
            place = sum(slot >= newest - action for slot, _ in buffer) - 1
            costs[now] -= sum(
                problem.values[held] for _, held in buffer[place : place + (bits or 1)]
            )
            last_sent, buffer = buffer[place][0], buffer[:place]
        costs[now] += problem.eta * (now - last_sent) * problem.mean_gap
    return costs


def two_problems(fields):
    """With a short and a long buffer. They differ in η, the link and the top value."""
    short = Problem(**fields, eta=1.3)
    values = short.values if short.bits else (short.values[0], 30)
    return short, Problem(
        **fields | {"values": values}, gaps="geometric:0.25", eta=0.1 if short.bits else 0.8
    )


@pytest.mark.slow
@pytest.mark.parametrize("direction", [1, -1], ids=["shorter", "longer"])
@pytest.mark.parametrize("fields", VARIANTS.values(), ids=VARIANTS)
def test_a_transferred_cost_is_that_of_a_simulation_with_the_policy_s_buffer(fields, direction):
    own, other = two_problems(fields)[::direction]
    assert (other.buffer_size - own.buffer_size) * direction > 0
    optimal = solve(own).policy

    def hoarding(observations):  # it uses all its buffer, so a wrong length would show
        return np.full(len(observations), own.buffer_size - 1)

    hoarding.buffer_size = own.buffer_size
    for policy in (optimal, hoarding):
        exact = evaluate(policy, other, transfer=True, method="exact", steps=256)
        cost, stderr = batch_means(slot_costs(policy, own.buffer_size, other, 30_000))
        assert abs(exact.cost - cost) < 4 * stderr
        assert exact.optimal_cost == solve(other).cost
        sampled = evaluate(policy, other, transfer=True, method="sampled", steps=25_600)
        assert abs(sampled.cost - exact.cost) <= 2 * sampled.cost_margin < 0.03 * exact.cost


@pytest.mark.slow
def test_a_long_buffer_is_kept_where_the_other_problem_needs_only_a_short_one():
    score = evaluate(
        solve(Problem(eta=0.038)).policy, Problem(eta=0.38), transfer=True, steps=64_000
    )
    assert score.gap == pytest.approx(0.371, abs=0.015)  # 0.183 with the short buffer


def test_a_truncated_problem_limits_every_policy_s_buffer():
    own = Problem(eta=0.4)
    policy = solve(own).policy
    other = Problem(eta=0.3, buffer_size=4)
    padded = evaluate(lambda seen: policy(np.pad(seen, ((0, 0), (0, 6)))), other)
    assert evaluate(policy, other, transfer=True).cost == pytest.approx(padded.cost)


@pytest.mark.slow
def test_a_policy_with_memory_is_transferred():
    class Remembering:
        buffer_size = 8

        def initial_state(self, chains):
            return None

        def __call__(self, observations, state):
            assert observations.shape[1] == 8
            return S1(Problem(eta=0.5), 8)(observations), state

    for other in (Problem(eta=1), Problem(eta=0.2, variant="erasure")):
        score = evaluate(Remembering(), other, transfer=True, steps=6400)
        assert abs(score.cost - evaluate(S1(other, 8), other).cost) < 2 * score.cost_margin


def test_strategies_act_as_they_did_on_their_own_problem():
    own = Problem((1, 5, 20), (0.5, 0.3, 0.2), eta=0.6)
    other = own.replace(values=(1, 19, 20), eta=1)
    line = Line(own, 6, 1)

    def plain(observations):
        return line(observations)

    plain.buffer_size = 7
    transferred = evaluate(line, other, transfer=True).cost
    assert transferred == pytest.approx(evaluate(plain, other, transfer=True).cost)
    assert transferred != pytest.approx(evaluate(line, other).cost)
    for policy in (S1(own, 40), freshest):
        assert evaluate(policy, other, transfer=True) == evaluate(policy, other)


def test_explain_and_replay_transfer_too():
    own, other = Problem(eta=0.38), Problem(values=(1, 30), eta=3)
    rule = S1(own, 9)

    def policy(observations):
        return rule(observations)

    policy.buffer_size = 9
    found = explain(policy, other, transfer=True, steps=1280)
    assert np.array_equal(found.sent, explain(rule, other, steps=1280).sent)
    trace = Trace(np.cumsum(np.random.default_rng(0).geometric(0.2, 200)))
    assert replay(policy, other, trace, transfer=True) == replay(rule, other, trace)


def test_each_error_names_the_fix():
    own, other = Problem(eta=1), Problem(eta=0.5)
    best = solve(own)
    for policy in (best.policy, adp.count_age_values(own).policy, lambda seen: best.policy(seen)):
        for score in (evaluate, explain):
            with pytest.raises(InputError, match="transfer=True"):
                score(policy, other)
    with pytest.raises(ValueError, match="transfer=True"):
        evaluate(lambda seen: seen @ np.zeros(4, int), other)
    with pytest.raises(InputError, match=r"set policy\.buffer_size = K"):
        evaluate(lambda seen: best.policy(seen), other, transfer=True)
    with pytest.raises(InputError, match=r"with 2 levels, and this is the packet variant with 3"):
        evaluate(best.policy, Problem((1, 5, 20), (0.5, 0.3, 0.2), eta=1), transfer=True)
    with warnings.catch_warnings(
        action="error"
    ):  # one that can read the observations needs no flag
        assert evaluate(best.policy, own.replace(probs=(0.5, 0.5))).gap >= 0
