import itertools

import numpy as np
import pytest

from agedist_baselines import adp, solve
from agedist_env import InputError, Problem
from optimal_values import optimal_worth
from oracles import Enumerated, random_problem, setting_a

SPORADIC = Problem((0, 5, 20), (0.6, 0.25, 0.15), "geometric:0.4", 2.0, variant="sporadic")
STICKY = Problem(transition=[[0.9, 0.1], [0.2, 0.8]], eta=0.6)


def long_buffers(problem, count=50):
    """What a sender holds who has sent nothing for a while."""
    model = adp.PostDecisionModel(problem)
    generator = np.random.default_rng(0)
    buffers = np.zeros((count, problem.buffer_size + (problem.variant == "sporadic")), int)
    for _ in range(3):
        buffers = model.join(buffers, model.arrivals(buffers[:, 0], generator))
    return buffers


@pytest.mark.slow
@pytest.mark.parametrize("markov", [False, True])
def test_post_decision_model_draws_the_true_next_buffers(markov):
    problem = random_problem(3, markov, levels=2, size=4)
    oracle, model = Enumerated(problem), adp.PostDecisionModel(problem)
    observations, draws = oracle.observations(), 100_000
    for state, action in ((5, 0), (20, 2), (29, 3)):
        buffers = np.tile(observations[state], (draws, 1))
        arrivals = model.arrivals(buffers[:, 0], np.random.default_rng(0))
        following = model.join(model.keep(buffers, np.full(draws, action)), arrivals)
        shares = [(following == row).all(axis=1).mean() for row in observations]
        np.testing.assert_allclose(shares, oracle.law[oracle.left[state, action]], atol=0.006)


def test_a_sporadic_step_has_the_law_of_the_exported_mdp():
    model = adp.PostDecisionModel(SPORADIC)
    mdp = adp.export(SPORADIC)
    states = {tuple(row): state for state, row in enumerate(mdp.observations.tolist())}
    draws = 20_000
    cases = ((0, 0, 0, 0, 0), 0), ((1, 0, 2, 0, 1), 2), ((2, 1, 0, 1, 3), 3), ((2, 1, 0, 0, 0), 1)
    for buffer, action in cases:
        buffers = np.tile(buffer, (draws, 1))
        kept = model.keep(buffers, np.full(draws, action))
        following = model.join(kept, model.arrivals(buffers[:, 0], np.random.default_rng(0)))
        counts = np.bincount([states[tuple(row)] for row in following.tolist()], None, len(states))
        law = mdp.transitions[action][[states[buffer]]].toarray()[0]
        np.testing.assert_allclose(counts / draws, law, atol=0.012)
        reward = model.rewards([buffer])[0, action] - SPORADIC.mean_value - 2.0 * 0.6 / 0.4
        assert reward == pytest.approx(mdp.rewards[states[buffer], action])


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [setting_a(7), STICKY, SPORADIC], ids=["A", "Markov", "sporadic"]
)
def test_repeated_backups_from_zero_reach_the_optimal_values(problem):
    size = problem.buffer_size
    model = adp.PostDecisionModel(problem)
    observations = adp.export(problem).observations
    kept = np.unique(np.vstack([observations, 0 * observations[:1]]), axis=0)
    digits = size ** np.arange(kept.shape[1])[::-1]
    table = np.zeros(len(kept))
    for _ in range(250):
        table[:] = model.backup(
            kept, lambda some: table[np.searchsorted(kept @ digits, some @ digits)]
        )
    possible = kept[:, size - 1] == 0  # after a packet is sent
    optimal = optimal_worth(solve(problem))(kept[possible])
    np.testing.assert_allclose(table[possible], optimal, atol=1e-6)


def test_with_waited_the_backups_reach_the_optimal_values_of_any_interspeaking_law():
    problem = Problem(gaps="pmf:1=0.3,2=0.2,5=0.5", eta=1.2)
    model = adp.PostDecisionModel(problem)
    size = problem.buffer_size
    words = [word for n in range(size + 1) for word in itertools.product((1, 2), repeat=n)]
    buffers = np.array([word + (0,) * (size - len(word)) for word in words])
    table = np.zeros((3**size, 5))

    def worth(kept, waited):
        return table[kept @ 3 ** np.arange(size), waited]

    kept = np.repeat(buffers, 5, axis=0)
    waited = np.tile(np.arange(5), len(buffers))
    for _ in range(40):
        table[kept @ 3 ** np.arange(size), waited] = model.backup(kept, worth, waited=waited)
    best = solve(problem)
    np.testing.assert_allclose(worth(buffers, 0), optimal_worth(best)(buffers), atol=1e-6)
    assert (model.greedy(buffers[1:], worth) == best.policy(buffers[1:])).all()


@pytest.mark.parametrize("problem", [STICKY, SPORADIC], ids=["Markov", "sporadic"])
def test_the_backups_per_packet_add_up_and_do_not_depend_on_the_form_of_w(problem):
    model = adp.PostDecisionModel(problem)
    kept = long_buffers(problem)
    worth = adp.PerPacket(lambda kept: np.sin(kept[:, : problem.buffer_size].cumsum(axis=1)))
    terms = model.backup(kept, worth, per_packet=True)
    np.testing.assert_allclose(terms.sum(axis=1), model.backup(kept, worth), atol=1e-12)
    whole = model.backup(kept, lambda kept: worth(kept) + 7, per_packet=True)
    np.testing.assert_allclose(terms, whole, atol=1e-12)


@pytest.mark.parametrize(
    ("worth", "waited", "message"),
    [
        (lambda kept: kept[:, 0], None, r"parameters \(kept, waited\)"),
        (lambda kept, waited: kept[:, 0], [4], "always speaks within 4"),
        (lambda kept, waited: kept[:, 0], [-1], "at least 0"),
        (None, None, "give a function"),
    ],
)
def test_a_backup_refuses_what_it_cannot_use(worth, waited, message):
    model = adp.PostDecisionModel(Problem(gaps="fixed:4", eta=2))
    with pytest.raises(InputError, match=message):
        model.backup([[2, 1, 0]], worth, waited=waited)


def test_headerless_problems_are_refused():
    with pytest.raises(InputError, match="headerless variant"):
        adp.PostDecisionModel(Problem(bits=3))
