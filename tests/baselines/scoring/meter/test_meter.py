import collections
import copy
import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from agedist_baselines import S1, RecordRegret, evaluate, freshest, solve
from agedist_baselines.sampling.chains import stepper
from agedist_baselines.solving.extremes import with_size
from agedist_env import InputError, Problem, ProblemWarning, Trace
from agedist_env.observations import sent_entries
from inexact_values import misjudged
from oracles import setting_a
from slow_mixing import CRITICAL, s1_on_fixed_gaps, with_trap
from with_memory import Hesitant, exact_cost

ID = "agedist_env:AgeDistortion-v0"


def metered(problem, count, episode, solution=None):
    envs = gym.make_vec(ID, count, problem=problem, max_episode_steps=episode)
    return RecordRegret(envs, solution)


def run(meter, policy, steps, seed=0):
    observations = meter.reset(seed=seed)[0]
    for _ in range(steps):
        observations = meter.step(policy(observations))[0]
    return meter


def oldest(observations):
    return np.full(len(observations), observations.shape[1] - 2)


@pytest.mark.slow
@pytest.mark.parametrize(("episode", "count", "steps"), [(None, 4, 100), (20, 32, 20)])
def test_intervals_cover_the_exact_gap(episode, count, steps):
    """A true coverage of 95% passes 99 times in 100, and one of 88% once in 20."""
    problem = setting_a(5)
    policy = S1(problem, 5)
    meter = metered(problem, count, episode)
    exact = evaluate(policy, problem)
    scores = []
    for seed in range(0, 250 * count, count):
        meter.clear()
        scores.append(run(meter, policy, steps, seed).score())
    assert sum(score.gap_lower <= exact.gap <= score.gap_upper for score in scores) >= 229
    errors = np.array([(score.cost - exact.cost) / score.stderr for score in scores])
    assert abs(errors.mean()) < 0.2
    assert 0.9 < errors.std() < 1.2  # Student's t on a dozen batches has 1.1


def test_at_critical_load_a_long_run_is_scored_and_a_short_one_refused():
    problem = with_size(CRITICAL, 24)
    policy = S1(problem, 24)
    cost, age = s1_on_fixed_gaps(problem, 24)
    score = run(metered(problem, 256, None), policy, 1200).score()
    assert abs(score.cost - cost) < 3.5 * score.stderr
    assert abs(score.excess_age - age) < 3.5 * score.age_stderr
    with pytest.raises(InputError, match="take more steps, since it needs over"):
        run(metered(problem, 256, None), policy, 150).score()


def test_a_trap_is_refused_once_seen_and_warned_of_before():
    problem = setting_a(56)
    trapped = with_trap(S1(problem, 10))
    with pytest.warns(ProblemWarning, match=r"not seen .* full buffer, .* once in 5\d,\d+ "):
        run(metered(problem, 32, None), trapped, 100).score()
    with pytest.raises(InputError, match="cannot leave a full buffer"):
        run(metered(problem, 1024, None), trapped, 250).score()
    with warnings.catch_warnings(action="error"):
        run(metered(problem, 1024, None), S1(problem, 10), 250).score()


def test_an_agent_that_is_still_changing_is_refused():
    problem = setting_a(8)
    meter = metered(problem, 64, None)
    meter.reset(seed=0)
    for step in range(400):
        meter.step(np.full(64, step // 50))
    with pytest.raises(InputError, match=r"call clear\(\)"):
        meter.score()


def test_every_variant_is_scored_as_exact_scoring_has_it(env_case):
    meter = RecordRegret(gym.make_vec(env_case[0], 128, max_episode_steps=300, **env_case[1]))
    score, exact = run(meter, oldest, 301).score(), evaluate(oldest, meter.solution.problem)
    assert score.method == "sampled"
    assert abs(score.cost - exact.cost) < 4 * score.stderr < 0.05 * exact.cost
    assert abs(score.excess_age - exact.excess_age) < 4 * score.age_stderr + 1e-12


def test_the_regret_of_each_step_is_the_solution_s_advantage(env_case):
    meter = RecordRegret(gym.make_vec(env_case[0], 256, **env_case[1]))
    best, rng = meter.solution, np.random.default_rng(0)
    observations = meter.reset(seed=0)[0]
    for _ in range(30):
        actions = rng.integers(best.problem.buffer_size, size=256)
        entries = sent_entries(observations, actions, best.problem)
        expected = best.advantages(observations)[np.arange(256), entries]
        observations, *_, info = meter.step(actions)
        if "erased" in info:
            expected *= best.problem.mean_gap * ~info["erased"]
        np.testing.assert_allclose(info["regret"], expected, rtol=1e-13)


def test_short_episodes_are_scored_without_their_bias_or_refused():
    problem = setting_a(12)
    policy, meter = S1(problem, 12), metered(problem, 1024, 40)
    exact, observations, regrets = evaluate(policy, problem), meter.reset(seed=0)[0], []
    for _ in range(400):
        observations, *_, info = meter.step(policy(observations))
        regrets.append(info["regret"][info["_regret"]])
    score = meter.score()
    assert abs(score.cost - exact.cost) < 3 * score.stderr
    assert exact.cost - exact.optimal_cost - np.concatenate(regrets).mean() > 6 * score.stderr
    long = setting_a(100)
    for episode in (1, 5, 16, 40):
        with pytest.raises(InputError, match="run longer episodes"):
            run(metered(long, 64, episode), S1(long, 100), 100).score()


def test_too_few_steps_are_refused():
    meter = metered(setting_a(12), 1, None)
    with pytest.raises(InputError, match="no steps"):
        meter.score()
    with pytest.raises(InputError, match=r"30 steps, .* take more steps"):
        run(meter, oldest, 30).score()


def test_one_environment_under_wrappers_with_an_agent_that_remembers():
    problem = setting_a(5)
    meter = RecordRegret(gym.make(ID, problem=problem))
    env = gym.wrappers.Autoreset(gym.wrappers.FrameStackObservation(meter, 2))
    frames = env.reset(seed=0)[0]
    for _ in range(5000):
        frames = env.step(4 * (frames[0, 0] == 2))[0]  # as Hesitant does
    score = env.get_wrapper_attr("score")()
    assert abs(score.cost - exact_cost(problem)) < 4 * score.stderr < 0.2
    assert copy.deepcopy(meter).score() == score


def test_the_meter_and_evaluate_show_an_agent_the_same_erased_slots():
    problem = Problem(transition=[[0.9, 0.1], [0.3, 0.7]], eta=0.8, variant="erasure")
    score = run(metered(problem, 256, None), stepper(Hesitant(), 256), 1000).score()
    assert abs(score.cost - exact_cost(problem)) < 4 * score.stderr < 0.1


def test_a_reset_step_has_no_regret_and_is_not_counted():
    def make():
        return gym.make(ID, eta=0.5, max_episode_steps=50)

    above, below = RecordRegret(gym.wrappers.Autoreset(make())), RecordRegret(make())
    outer = gym.wrappers.Autoreset(below)
    above.reset(seed=0)
    outer.reset(seed=0)
    for _ in range(2000):
        assert above.step(7)[4]["regret"] == outer.step(7)[4].get("regret", 0)
    assert above.score() == below.score()


def test_wrappers_beneath_may_change_actions_and_observations():
    plain = RecordRegret(gym.make(ID, eta=0.5))
    inner = gym.wrappers.FlattenObservation(gym.make(ID, eta=0.5))
    changed = RecordRegret(gym.wrappers.TransformAction(inner, lambda a: 7 - a, None))
    plain.reset(seed=0)
    changed.reset(seed=0)
    for action in list(range(8)) * 5:
        assert plain.step(action)[4] == changed.step(7 - action)[4]


def flat(info):
    """The regrets of a vector step and where they apply, wherever the autoreset mode puts them."""
    parts = [part for part in (info, info.get("final_info", {})) if "regret" in part]
    return [(part["regret"][part["_regret"]].tolist(), part["_regret"].tolist()) for part in parts
            if part["_regret"].any()]  # fmt: skip


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_gives_what_meters_on_each_environment_do(mode):
    options = {"vector_kwargs": {"autoreset_mode": mode}, "max_episode_steps": 30, "eta": 1}
    name = "agedist_env:AgeDistortionErasure-v0"
    whole = RecordRegret(gym.make_vec(name, 2, "sync", **options))
    each = gym.make_vec(name, 2, "sync", wrappers=[RecordRegret], **options)
    for envs in (whole, each):
        envs.reset(seed=0)
    for step in range(100):
        *_, ended, info = whole.step(np.array([1, 3]))
        assert flat(info) == flat(each.step(np.array([1, 3]))[4])
        which = ended & (mode is AutoresetMode.DISABLED) | [step in (40, 60), False]
        for envs in (whole, each) if which.any() else ():
            envs.reset(options={"reset_mask": which.copy()})


@pytest.mark.slow
def test_all_vector_forms_give_one_score():
    """A next-step reset takes a step that the other modes do not."""
    options, scores = {"max_episode_steps": 40, "eta": 1}, []
    forms = [("vector_entry_point", {}), ("async", {})]
    forms += [("sync", {"vector_kwargs": {"autoreset_mode": mode}}) for mode in AutoresetMode]
    for kind, keywords in forms:
        meter = RecordRegret(gym.make_vec(ID, 2, kind, **options, **keywords))
        mode = meter.metadata["autoreset_mode"]
        meter.reset(seed=0)
        for _ in range(12 * (40 + (mode is AutoresetMode.NEXT_STEP))):
            ended = meter.step(np.array([2, 2]))[3]
            if mode is AutoresetMode.DISABLED and ended.any():
                meter.reset(options={"reset_mask": ended})
        scores.append(meter.score())
        meter.close()
    assert scores == [scores[0]] * 5


def test_clear_forgets_an_earlier_policy():
    problem = setting_a(12)
    meter = run(metered(problem, 64, None), oldest, 300)
    meter.clear()
    score = run(meter, meter.solution.policy, 300).score()
    assert (score.gap, score.gap_lower) == (0, 0)
    assert 0 < score.gap_upper < 1e-3  # rare events may have gone unseen


def test_a_seed_used_again_adds_no_evidence():
    problem = setting_a(6)
    meter = run(metered(problem, 64, None), oldest, 100)
    once = meter.score()
    assert run(meter, oldest, 100).score() == once
    shifted = run(meter, oldest, 100, seed=1).score()  # one of these 64 seeds is new
    assert shifted != once
    assert shifted.stderr == pytest.approx(once.stderr, rel=0.1)
    with pytest.raises(InputError, match="counted 100 steps"):
        run(metered(problem, 64, None), oldest, 100, seed=[5] * 64).score()


def test_against_a_bracket_the_interval_holds_the_true_gap():
    problem = setting_a(40)
    rough = solve(problem, method="count-age", time_budget=0.05)
    score = run(metered(problem, 64, 200, rough), freshest, 201).score()
    assert not score.optimal_exact
    assert score.gap_lower < evaluate(freshest, problem).gap < score.gap_upper


@pytest.mark.parametrize("variant", ["packet", "erasure"])
def test_sampled_residuals_are_subtracted_and_drawn_anew_from_the_seed(variant):
    problem = setting_a(6, variant=variant)
    inexact = misjudged(solve(problem))
    scores = [run(metered(problem, 128, None, inexact), oldest, 300).score() for _ in range(2)]
    assert scores[0] == scores[1]
    assert abs(scores[0].cost - evaluate(oldest, problem).cost) < 4 * scores[0].stderr < 0.2

    meter = metered(problem, 1, None, inexact)
    observations = meter.reset(seed=0)[0]
    regrets = collections.defaultdict(set)
    for _ in range(1000):
        buffer = observations.tobytes()
        observations, *_, info = meter.step(oldest(observations))
        regrets[buffer].add(info["regret"].item())
    assert max(map(len, regrets.values())) == 2 + (variant == "erasure")


def test_a_recording_is_refused_since_regret_needs_the_laws():
    trace = Trace([2, 5, 6, 11])
    forms = [gym.make_vec(ID, 2, kind, trace=trace) for kind in ("vector_entry_point", "sync")]
    for env in (gym.make(ID, trace=trace), *forms):
        with pytest.raises(InputError, match="use replay"):
            RecordRegret(env)


def test_what_is_not_one_problem_of_ours_is_refused():
    for env in (gym.make("CartPole-v1"), gym.make_vec("CartPole-v1", 2, "sync"), "text"):
        with pytest.raises(InputError, match="give an agedist environment"):
            RecordRegret(env)
    probs = itertools.cycle([(0.7, 0.3), (0.5, 0.5)])
    mixed = gym.vector.SyncVectorEnv([lambda: gym.make(ID, probs=next(probs))] * 2)
    with pytest.raises(InputError, match="one of the environments is for probs"):
        RecordRegret(mixed)
