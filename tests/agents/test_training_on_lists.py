"""One network for a list of problems."""

from dataclasses import asdict

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from agedist_agents import AgeDistortionVecEnv, Run, train
from agedist_agents.experiments.definition.experiment_file import ExperimentFile
from agedist_agents.experiments.running.given_objects import suited_problems
from agedist_agents.registry import settings_for
from agedist_agents.sb3.rewards import StandardRewardsByProblem
from agedist_agents.sb3.vec_env import TwinVecEnv
from agedist_agents.settings import HorizonSettings
from agedist_agents.tracks import agent_label
from agedist_baselines import evaluate, explain, replay, solve
from agedist_env import AgeDistortionVectorEnv, InputError, Problem, Trace
from oracles import DATA

pytestmark = pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")

PACKETS = [Problem(eta=0.5), Problem(gaps="uniform:2,6", eta=0.02), Problem((2, 9), eta=1)]
LISTS = {
    "packet": PACKETS,
    "erasure": [problem.replace(variant="erasure") for problem in PACKETS],
    "sporadic": [Problem((0, 20), eta=eta, variant="sporadic") for eta in (1, 0.02, 0.4)],
    "coded": [Problem(probs=(p, 1 - p), codewords=8, eta=0.2) for p in (0.5, 0.9, 0.7)],
}
SHORT = {"steps": 256, "envs": 8, "n_steps": 8, "batch_size": 64}


def short_run(problems, agent="ppo", **settings):
    return train(problems, agent, settings=SHORT | settings)


def some_observations(problem):
    envs = AgeDistortionVectorEnv(64, problem)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return [envs.step(envs.action_space.sample())[0] for _ in range(5)][-1]


@pytest.mark.slow
def test_the_context_lets_one_network_serve_problems_that_want_opposite_rules():
    """Their buffers look alike. At the low price important packets are worth keeping."""
    low, high = (Problem(eta=eta, buffer_size=8) for eta in (0.5, 5))
    settings = {"steps": 24_000, "envs": 64, "n_steps": 8, "learning_rate": 0.02}

    def worst_gap(context):
        run = train([low, high], "ppo", seed=1000, settings=settings | {"context": context})
        return max(evaluate(run.policy, p).gap for p in (low, high.replace(eta=4.5)))

    assert worst_gap(context=True) < 0.04 < worst_gap(context=False)


@pytest.mark.slow
@pytest.mark.parametrize("problems", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize(
    ("agent", "algorithm", "context"),
    [("ppo", PPO, True), ("ppo", PPO, False), ("maskable-ppo", MaskablePPO, True)],
)
def test_a_saved_run_acts_alike_on_unseen_problems_and_in_plain_sb3(
    problems, agent, algorithm, context, tmp_path
):
    run = short_run(problems[:2], agent, context=context, learning_rate=0.1)
    run.save(tmp_path)
    loaded = Run.load(tmp_path)
    assert loaded.problems == run.problems == tuple(problems[:2])
    observations = some_observations(problems[2])
    actions = [each.policy.on(problems[2])(observations) for each in (run, loaded)]
    assert np.array_equal(*actions)

    envs = AgeDistortionVecEnv(32, problems=problems[:2], context=context, mask="useful")
    model = algorithm.load(tmp_path / "model.zip", envs)
    for index, problem in enumerate(problems[:2]):
        envs.seed(0)
        envs.set_options({"problem": index})
        envs.reset()
        shown = envs.step(np.full(32, 3))[0]
        masks = {"action_masks": envs.action_masks()} if algorithm is MaskablePPO else {}
        levels = shown["obs"] if context else shown
        own = np.delete(levels, np.s_[problem.buffer_size : envs.action_space.n], axis=1)
        expected = model.predict(shown, deterministic=True, **masks)[0]
        assert np.array_equal(run.policy.on(problem)(own), expected)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["a2c", "dqn"])
def test_the_other_networks_take_a_list(agent):
    run = train(PACKETS, agent, steps=256, settings={"envs": 8})
    longer = Problem(eta=0.001)
    assert run.policy.on(longer)(some_observations(longer)).max() < run.horizon


@pytest.mark.slow
def test_a_run_goes_on_with_its_list_and_its_curve_is_on_the_solutions_problem():
    unseen = solve(Problem(eta=2))
    first = short_run(PACKETS, context=True)
    run = train(PACKETS, start=first, curve_points=1, solution=unseen)
    assert run.steps == 2 * first.steps
    score = evaluate(run.policy, unseen.problem)
    assert run.curve[-1]["gap"] == pytest.approx(score.gap, abs=0.01)
    assert agent_label("ppo", run.settings).track == "structured"
    assert agent_label("ppo", run.settings | {"context": False}).track == "model-free"
    for other in (PACKETS[:2], first.problem):
        with pytest.raises(InputError, match=r"give start\.problems"):
            train(other, start=first)


@pytest.mark.slow
@pytest.mark.parametrize("transfer", [False, True])
def test_every_score_tells_the_policy_its_problem(transfer):
    policy = Run.load(DATA / "format5/ppo-context").policy
    unseen = Problem((3, 11), gaps="uniform:1,5", eta=0.4)
    trace = Trace(np.cumsum(np.random.default_rng(0).integers(1, 6, 200)))
    for figure in (
        lambda each: evaluate(each, unseen, transfer=transfer).cost,
        lambda each: replay(each, unseen, trace, transfer=transfer).cost,
        lambda each: explain(each, unseen, steps=1280, transfer=transfer).to_dict(),
    ):
        assert figure(policy) == figure(policy.on(unseen))


def test_a_stored_run_on_a_list_has_the_cost_that_it_had():
    run = Run.load(DATA / "format5/ppo-context")
    assert [problem.eta for problem in run.problems] == [0.5, 1, 2]
    assert evaluate(run.policy, Problem(eta=0.7)).cost == pytest.approx(4.4893837660, rel=1e-9)


@pytest.mark.slow
def test_the_horizon_grows_for_the_one_problem_that_needs_it(monkeypatch):
    monkeypatch.setattr(HorizonSettings, "first_horizon", 4)
    run = short_run([Problem(eta=2), Problem(eta=0.1)], context=True, steps=1024)
    assert run.policy.on(Problem(eta=2)).horizon == 2 < 4 < run.horizon <= 38


def test_an_experiment_scores_it_on_every_problem_of_its_shape():
    policy = Run.load(DATA / "format5/ppo-context").policy
    problems = {name: Problem.named(name) for name in ("A17", "eight", "H3", "B50")}
    assert suited_problems(policy, problems) == ["A17", "B50"]


def test_the_context_brings_the_same_defaults_to_train_and_to_an_experiment():
    given = {"context": True, "width": 8}
    chosen = settings_for("ppo", given)
    assert (chosen.width, chosen.learning_rate) == (8, 0.008)
    agent = {"agent": "ppo", "settings": given, "train_on": ["train1", "train2"]}
    experiment = ExperimentFile.read({"problems": ["inside6"], "agents": [agent]}).resolve()
    assert experiment.experiment.methods[0].settings == asdict(chosen)


def test_the_network_ignores_what_never_varied_in_training():
    run = short_run([Problem(eta=0.5), Problem(eta=1)], context=True)
    assert np.flatnonzero(run.policy.weights["context_scale"]).tolist() == [0, 3]  # η and K


@pytest.mark.parametrize("twins", [1, 2])
def test_each_problems_rewards_are_standardised_apart(twins):
    problems = [Problem(), Problem((1000, 20_000), eta=250), Problem(gaps="fixed:2")]
    envs = TwinVecEnv(twins, 600, problems=problems, reward="sent")
    envs = StandardRewardsByProblem(envs, 2.0, len(problems), twins)
    envs.reset()
    _, rewards, _, infos = envs.step(np.zeros(600, int))
    for index in range(3):
        own = rewards[[info["problem"] == index for info in infos]]
        assert (len(own), own.mean(), own.std()) == pytest.approx((200, 0, 2), abs=1e-4)


@pytest.mark.parametrize(
    ("problems", "agent", "keywords", "message"),
    [
        ([], "ppo", {}, "is empty"),
        (["A17", "eight"], "ppo", {}, "same variant and number of levels"),
        ([Problem(bits=3), Problem(bits=4)], "ppo", {}, "one size of packet"),
        (PACKETS, "td", {}, "td learns one problem"),
        (PACKETS, "ppo-defaults", {}, "learns one problem"),
        (PACKETS, "ppo", {"settings": {"network": "mlp"}}, "weights for one K"),
        (PACKETS, "ppo", {"settings": {"network": "buffer", "context": True}}, "no context"),
        (PACKETS[0], "ppo", {"settings": {"context": True}}, "train on a list"),
        (PACKETS, "ppo", {"trace": Trace([1, 3])}, "one problem"),
    ],
)
def test_what_cannot_be_trained_is_refused(problems, agent, keywords, message):
    with pytest.raises(InputError, match=message):
        train(problems, agent, **keywords)


def test_the_policy_refuses_another_shape_and_a_call_without_a_problem():
    policy = short_run(PACKETS).policy
    with pytest.raises(InputError, match="8 levels"):
        policy.on(Problem.named("eight"))
    with pytest.raises(InputError, match=r"policy\.on\(problem\)"):
        policy(some_observations(PACKETS[0]))
