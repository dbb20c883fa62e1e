"""The forms of Q, against the manual's equations written out plainly, and the fit of R."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from agedist_agents.lspi import scan
from agedist_agents.lspi.backlog import BacklogValues
from agedist_agents.lspi.packets import PacketValues
from agedist_agents.lspi.rewards import Deliveries, RewardFit, idle_rewards
from agedist_env import AgeDistortionVectorEnv, Problem

SIX = Problem(values=(1, 2, 4, 7, 11, 20), probs=[1 / 6] * 6, eta=0.1)
SPARSE = Problem(values=(0, 5, 20), probs=(0.6, 0.2, 0.2), eta=0.1, variant="sporadic")
PROBLEMS = {"two": Problem(eta=0.1), "six": SIX, "sparse": SPARSE}


def at_random(problem, count=24, steps=6, seed=0):
    """Steps that send a random packet: their observations, actions and rewards, each joined."""
    envs = AgeDistortionVectorEnv(count, problem, reward="sent")
    observations, _ = envs.reset(seed=seed)
    generator, played = np.random.default_rng(seed), []
    for _ in range(steps):
        present = observations[:, : problem.buffer_size] > 0
        actions = (generator.random(present.shape) * present).argmax(axis=1)
        following, rewards, *_ = envs.step(actions)
        played.append((observations, actions, rewards))
        observations = following
    return [np.concatenate(part) for part in zip(*played, strict=True)]


def fitted(values, observations, actions, rewards):
    fit = RewardFit(np.zeros((len(values.rewards) - 1, 3, 3)), np.zeros(0))
    fit.add(values.deliveries(observations, actions), rewards)
    return values.completed(fit.solve())


@pytest.fixture(params=PROBLEMS.values(), ids=PROBLEMS)
def case(request):
    """Values with the true rewards and random tables, and some buffers with actions."""
    problem = request.param
    values = PacketValues(problem)
    observations, actions, rewards = at_random(problem)
    parameters = np.random.default_rng(1).normal(0, 0.4, len(values.parameters))
    values.assign(fitted(values, observations, actions, rewards), parameters)
    rows = np.flatnonzero(observations[:, 0])[-24:]
    return values, observations, problem.buffer_size, actions, rows


def plain_worths(model, observation, size):
    """What each packet adds to W, in slots."""
    freshest, counts = observation[0], np.zeros(len(model.worths), int)
    context = freshest if model.lowest else observation[-1]
    delay = calm_delay = 0.0
    added = np.zeros(size)
    for age, entry in enumerate(observation[:size]):
        if entry <= model.lowest:
            continue
        worth = model.worths[entry]
        margin, calm_margin = max(worth - age - delay, 0), max(worth - age - calm_delay, 0)
        shares = np.minimum([margin / worth, calm_margin / worth], 1)
        relation = 0 if freshest == model.lowest else 2 + np.sign(freshest - entry)
        places = [
            *(scan.MARGIN_NODES - 1) * (0.6 * shares**0.5 + 0.4 * shares**3),
            model.age_places[age],
            model.count_places[counts[entry:].sum()],
            model.level_places[entry],
            model.context_places[context],
            relation,
        ]
        counts[entry] += 1
        sums = model.bases.copy()
        for output, first, second, start, columns in model.tables:
            rows = int(np.ceil(max(places[first], 1))) + 1
            table = model.parameters[start : start + rows * columns].reshape(rows, columns)
            surface = RegularGridInterpolator((range(rows), range(columns)), table)
            sums[output] += surface([places[first], places[second]])[0]
        own = margin**2 / (margin + np.exp(sums[0]))
        calm = calm_margin**2 / (calm_margin + np.exp(sums[1]))
        alpha = 1 / (1 + np.exp(-sums[2]))
        added[age] = (1 - alpha) * own + alpha * calm
        delay += margin - added[age]
        calm_delay += calm_margin - calm
    return added


@pytest.mark.slow
def test_the_scan_follows_the_equations(case):
    values, observations, size, actions, rows = case
    now = values.compare(observations, size, actions, rows)
    price = values.rewards[-1]
    for index, row in enumerate(rows):
        buffer = observations[row, :size]
        added = price * plain_worths(values._model, observations[row], size)
        paid = values.rewards[buffer] - price * np.arange(size)
        kept = np.cumsum(added) - added
        best = np.where(buffer > 0, paid + kept, -np.inf).argmax()
        assert now.greedy_actions[index] == values.act(observations, size)[row] == best
        assert now.forgone[index] == pytest.approx(paid[best] - paid[actions[row]])
        difference = now.greedy.values[index] - now.taken.values[index]
        assert difference == pytest.approx(kept[best] - kept[actions[row]], abs=1e-6)
    assert np.count_nonzero(now.greedy_actions) > 5


def test_the_gradient_is_that_of_finite_differences(case):
    values, *batch = case
    rewards, parameters = values.rewards, values.parameters
    gradients = values.compare(*batch).taken.gradients
    for direction in np.random.default_rng(2).normal(0, 1e-7, (5, len(parameters))):
        ends = []
        for sign in (1, -1):
            values.assign(rewards, parameters + sign * direction)
            ends.append(values.compare(*batch).taken.values)
        np.testing.assert_allclose((ends[0] - ends[1]) / 2, gradients @ direction, 1e-4, 1e-12)


def test_a_stretch_below_one_keeps_more_and_one_above_keeps_less(case):
    values, observations, size, _, _ = case
    ages = [
        values.act(observations, size, np.full(len(observations), stretch)).mean()
        for stretch in (0.2, 1, 5)
    ]
    assert ages[0] > ages[1] > ages[2]


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_few_steps_give_the_true_rewards(problem):
    rewards = fitted(PacketValues(problem), *at_random(problem))
    levels = np.array([value for value in problem.values if value])
    np.testing.assert_allclose(rewards[1:-1], levels / problem.mean_gap - problem.mean_value)
    assert rewards[-1] == pytest.approx(problem.eta)


def test_a_silence_that_the_observation_cuts_short_does_not_bend_the_price():
    thin = Problem(values=(0, 5), probs=(0.9, 0.1), gaps="fixed:30", eta=0.01, variant="sporadic")
    observations, actions, rewards = at_random(thin, steps=20)
    assert (observations[:, -1] == thin.buffer_size - 1).mean() > 0.05
    price = fitted(PacketValues(thin), observations, actions, rewards)[-1]
    assert price == pytest.approx(thin.eta, rel=1e-6)


def test_a_level_that_was_never_sent_is_sent_when_it_comes():
    problem = Problem(values=(1, 20, 30), probs=(0.7, 0.3 - 1e-9, 1e-9), eta=0.5)
    values = PacketValues(problem)
    values.assign(fitted(values, *at_random(problem)), values.parameters)
    buffer = np.zeros((1, problem.buffer_size), int)
    buffer[0, :4] = 2, 1, 1, 3
    assert values.act(buffer, problem.buffer_size).tolist() == [3]


@pytest.mark.parametrize(("erasure", "found"), [(0.9, True), (0.1, True), (0, False)])
def test_an_erased_slot_is_known_by_its_reward(erasure, found):
    # The freshest packet of value 0 pays the same as an erased slot, and at most one more choice.
    problem = Problem(values=(0, 4), gaps=f"geometric:{1 - erasure}", eta=0.2, variant="erasure")
    observations, actions, rewards = at_random(problem, count=128, steps=40)
    idle = idle_rewards([PacketValues(problem).deliveries(observations, actions)], rewards, 2)
    assert idle.tolist() == pytest.approx([-problem.mean_value] * found)


@pytest.mark.parametrize("full", [3, 40, 300])
def test_noisy_pays_give_the_very_number_of_bits_that_fills_a_packet(full):
    generator = np.random.default_rng(full)
    bits, ages = generator.integers(1, 3 * full, 200_000), generator.integers(0, 9, 200_000)
    sent = np.minimum(bits, full)
    fit = RewardFit(np.zeros((1001, 3, 3)), np.zeros(0))
    fit.add(Deliveries(bits, ages), generator.binomial(sent, 0.5) - 0.1 * ages)
    with pytest.warns(UserWarning, match="buffer"):
        problem = Problem(bits=full, eta=1e-4, buffer_size=1000)
    rewards = BacklogValues(problem).completed(fit.solve())
    assert rewards[:-1].argmax() == full
    np.testing.assert_allclose(rewards[1:-1], np.minimum(np.arange(1, 1001), full) / 2, atol=0.2)


def test_pays_that_are_no_straight_line_are_kept_as_they_are():
    """With a code, one bit more than fits raw can deliver less."""
    true = np.array([0, 1, 2, 3, 2.4, 2.9, 3.3, 3.3, 3.3, 3.3])
    generator = np.random.default_rng(0)
    bits, ages = generator.integers(1, 10, 100_000), generator.integers(0, 9, 100_000)
    values = BacklogValues(Problem(bits=3, eta=0.25))
    fit = RewardFit(np.zeros((len(values.rewards) - 1, 3, 3)), np.zeros(0))
    fit.add(Deliveries(bits, ages), generator.normal(true[bits] - 0.25 * ages))
    rewards = values.completed(fit.solve())
    np.testing.assert_allclose(rewards[1:10], true[1:], atol=0.05)
    assert len(set(rewards[6:-1])) == 1
