"""The learners are those that made the results that come with the package.

Those results take hours to make, so a very short run of each learner is pinned in their place.
If a pin fails and you meant to change the learner, make the results again ("New results" in
CONTRIBUTING.md), and only then copy the numbers from the failure into this file.

A network's trained weights cannot be pinned, since they depend on the processor: Adam turns a
gradient of rounding errors into a whole step, and the next rollout takes other actions. So here the
weights follow a fixed path, and what is pinned is all that the optimiser is handed on the way.
Nothing feeds back, so rounding stays as small as it began. `td` needs no such care, since its
actions do not depend on its table, and its updates average errors out.

Another version of torch or SB3 than that in constraints.txt may draw other random numbers.
"""

import ast
import functools
import zlib
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.optim import optimizer as hooks

import agedist_agents
from agedist_agents import train
from agedist_agents.experiments.storage.folder import read_experiment
from agedist_agents.experiments.storage.shipped import read_shipped, shipped_suites
from agedist_agents.older_formats import complete_settings
from agedist_baselines import evaluate, solve
from agedist_baselines.scoring.policy_names import policy_named
from agedist_env import Problem
from agedist_env.variants import variant_of
from oracles import DATA

pytestmark = pytest.mark.filterwarnings("ignore::agedist_env.ProblemWarning")

# Small batches put several updates into few steps.
ON_POLICY = {"steps": 1536, "envs": 32}
SHORT_RUNS = {
    "maskable-ppo": ON_POLICY | {"n_steps": 16},
    "ppo": ON_POLICY | {"n_steps": 16, "batch_size": 256},
    "a2c": ON_POLICY,
    "dqn": {"steps": 2048, "envs": 128, "batch_size": 64, "target_update_interval": 512},
    "td": {"steps": 12_800, "envs": 64, "patience": 10},
    "lspi": {"steps": 4096, "envs": 64, "rounds": 10},
}
STRIDE = 0.15  # of a weight along the path: enough for the entropy bonus and PPO's clip to count
TOLERANCE = 1e-4

# For an agent and one of the suites' problems, what `updates_of` gives.
NETWORK_PINS = {
    ("a2c", "A17"): (0.202732, -0.272515, -1.023095, 386887833),
    ("dqn", "A17"): (2.981534, 1.838071, -0.163046, 2697702838),
    ("maskable-ppo", "A17"): (1.049002, -1.095336, 0.152348, 2906908726),
    ("maskable-ppo", "H3"): (1.99876, -0.202217, 0.261694, 2906908726),
    ("maskable-ppo", "alarm"): (0.854437, -0.743533, -0.762191, 2224229291),
    ("maskable-ppo", "eight"): (3.570861, 0.091401, 0.078989, 2906908726),
    ("maskable-ppo", "lossy"): (2.992359, 0.024719, -0.514227, 180685680),
    ("maskable-ppo", "sparse"): (-0.390772, -0.326192, -0.079366, 2906908726),
    ("ppo", "A17"): (0.914806, -0.692243, -0.577931, 928112064),
    ("ppo", "H3"): (3.874465, -0.322353, -0.290731, 928112064),
    ("ppo", "alarm"): (2.914072, -0.250346, -0.28204, 374789862),
    ("ppo", "lossy"): (10.787645, 0.59401, -1.077692, 3664398096),
    ("ppo", "sparse"): (-0.0817, 1.48848, -0.591933, 928112064),
}
# Those of `ppo` on three of the transfer suite's problems, by whether it has the context.
LIST_PINS = {
    False: (0.490843, -0.180059, -0.425202, 2555947205),
    True: (2.424438, 0.895413, 1.365281, 247698615),
}
# The same on A17, from the release that wrote format 3. These never change.
EARLIER_PINS = {
    "maskable-ppo": (1.049002, -1.095336, 0.152348, 2906908726),
    "ppo": (0.549306, 0.599107, -0.111633, 1973800937),
}
# The `fingerprint` of the weights.
TD_PINS = {
    ("td", "A17"): (2.349025, 0.071835, -0.299632),
    ("td", "H3"): (2.350645, 0.052078, -0.515313),
    ("td", "alarm"): (5.081929, -1.029096, 1.501857),
    ("td", "eight"): (4.939258, -0.471655, -1.232625),
    ("td", "lossy"): (4.011822, -0.080125, -0.411059),
    ("td", "sparse"): (3.802673, -0.579154, 0.406958),
}
# That of the parameters. Its steps are damped, so rounding stays small over so few rounds.
LSPI_PINS = {
    ("lspi", "A17"): (1.417355, -0.330555, -0.948017),
    ("lspi", "H3"): (1.263329, -0.93829, 0.168899),
    ("lspi", "eight"): (0.877166, 1.086774, -0.102223),
    ("lspi", "lossy"): (1.201923, 0.195237, -0.754113),
    ("lspi", "sparse"): (-0.183244, 1.177167, 0.25918),
}
# What `numbers_in_the_learners` gives.
NUMBERS = """
    1e-300 1e-12 1e-09 1e-09 1e-09 1e-06 0.001 0.004 0.008 0.008 0.02 0.03 0.05 0.1 0.1 0.1 0.2 0.2
    0.2 0.2 0.2 0.2 0.3 0.3 0.3 0.3 0.4 0.4 0.5 0.5 0.5 0.5 0.5 0.6 0.6 0.6 0.6 0.75 0.75 0.9 0.95
    0.95 0.97 0.98 0.995 0.999 0.999 1.2 1.5 1.5 3 3 3 3 3 3 3 3 3 3 3 3 3 3 3 4 4 4 4 4 4 4 4 4 4 5
    5 5 5 5 5 5 5 5 6 6 6 7 7 8 8 8 8 8 8 10 11 15 16 20.0 24 24 25 30 32 32 32 32 32 32 32 100 128
    128 128 200 256 256 256 300 512 800 1000 4000 4096 5120 10000.0 10000.0 20000 50000 50000 200000
    600000 1000000 1000000 1000000 1000000.0 2000000 2000000 4000000 1e+35
"""


@functools.cache
def shipped_jobs():
    """The problem of each agent's shipped runs, by the agent's and the problem's name."""
    return {
        (results[0].job.method.source, problem): results[0].job.problem
        for suite in shipped_suites()
        for (problem, _), results in read_shipped(suite).groups.items()
        if results[0].training
    }


def fingerprint(arrays):
    """The size of all the numbers, and two sums so uneven that no change cancels in both.

    The size is a logarithm and the sums are relative to it, so one tolerance suits all three.
    """
    flat = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    size = np.linalg.norm(flat)
    phases = np.arange(len(flat)) ** 2.0
    figures = np.log(size), flat @ np.cos(phases) / size, flat @ np.sin(phases) / size
    return tuple(round(float(figure), 6) for figure in figures)


def short_run(agent, problem, settings):
    # The steps in `settings` are speaking times. An erasure channel takes many steps for each.
    first = problem[0] if isinstance(problem, list) else problem
    steps = round(settings["steps"] * variant_of(first).steps_per_speaking_time)
    return train(problem, agent, steps=steps, seed=1000, settings=settings)


def updates_of(agent, problem, settings, error=0.0):
    """A short run on the fixed path: its gradients' fingerprint, and its optimiser's checksum.

    `error` is the relative size of a disturbance of every weight at every update.
    """
    path, noise = np.random.default_rng(0), np.random.default_rng(1)
    gradients, options, targets = [], [], []

    def record(optimiser, *_):
        for group in optimiser.param_groups:
            chosen = {name: value for name, value in group.items() if name != "params" and value}
            options.append((type(optimiser).__name__, sorted(chosen.items())))
            for weight in group["params"]:
                if weight.grad is not None:
                    gradients.append(weight.grad.numpy().copy())
                target = weight.detach().numpy() + path.uniform(-STRIDE, STRIDE, weight.shape)
                targets.append((weight, target * (1 + noise.uniform(-error, error, weight.shape))))

    def move(*_):
        for weight, target in targets:
            weight.data.copy_(torch.tensor(target))
        targets.clear()

    with (
        hooks.register_optimizer_step_pre_hook(record),
        hooks.register_optimizer_step_post_hook(move),
    ):
        short_run(agent, problem, settings)
    return (*fingerprint(gradients), zlib.crc32(repr(options).encode()))


def numbers_in_the_learners():
    """Every number that is written in their source, in rising order, but for 0, 1 and 2."""
    package = Path(agedist_agents.__file__).parent
    for_users_models = {"adapter", "callbacks", "inputs", "normalisation", "wrappers"}
    sources = [package / "horizon.py", package / "settings.py", *package.glob("td/*.py")]
    sources += package.glob("lspi/*.py")
    sources += [path for path in package.glob("sb3/*.py") if path.stem not in for_users_models]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_bytes()))]
    values = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return sorted(x for x in values if isinstance(x, int | float) and x not in (0, 1, 2))


# The disturbance is over ten times a weight's rounding. A pin that holds with it does not rest on
# a near tie, such as a draw at the border of two actions. If only that case fails, change STRIDE.
@pytest.mark.parametrize("error", [0, pytest.param(1e-6, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("agent", "problem"), NETWORK_PINS)
@pytest.mark.slow
def test_a_short_run_of_a_network_gives_the_pinned_updates(agent, problem, error):
    updates = updates_of(agent, shipped_jobs()[agent, problem], SHORT_RUNS[agent], error)
    assert updates == pytest.approx(NETWORK_PINS[agent, problem], abs=TOLERANCE)


@pytest.mark.parametrize("error", [0, pytest.param(1e-6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("context", LIST_PINS)
def test_a_short_run_on_a_list_gives_the_pinned_updates(context, error):
    problems = [Problem.named(f"train{number}") for number in (1, 2, 3)]
    updates = updates_of("ppo", problems, SHORT_RUNS["ppo"] | {"context": context}, error)
    assert updates == pytest.approx(LIST_PINS[context], abs=TOLERANCE)


@pytest.mark.parametrize(("agent", "problem"), TD_PINS)
def test_a_short_run_of_td_gives_the_pinned_weights(agent, problem):
    weights = short_run(agent, shipped_jobs()[agent, problem], SHORT_RUNS[agent]).policy.weights
    learned = fingerprint(array for _, array in sorted(weights.items()) if array.dtype == float)
    assert learned == pytest.approx(TD_PINS[agent, problem], abs=2e-6)


@pytest.mark.parametrize(("agent", "problem"), LSPI_PINS)
@pytest.mark.slow
def test_a_short_run_of_lspi_gives_the_pinned_parameters(agent, problem):
    weights = short_run(agent, Problem.named(problem), SHORT_RUNS[agent]).policy.weights
    learned = fingerprint([weights["parameters"]])
    assert learned == pytest.approx(LSPI_PINS[agent, problem], abs=TOLERANCE)


def test_the_learners_hold_the_pinned_numbers():
    """No short run meets what begins after 50,000 steps, or at an age of 128. This does."""
    found = numbers_in_the_learners()
    assert found == [float(number) for number in NUMBERS.split()], " ".join(map(str, found))


@pytest.mark.parametrize(("agent", "pin"), EARLIER_PINS.items())
def test_the_settings_of_a_stored_experiment_give_the_agent_of_its_release(agent, pin):
    _, defaults = read_experiment(DATA / "format3/experiment")
    settings = complete_settings(agent, defaults.agents[agent] | SHORT_RUNS[agent])
    updates = updates_of(agent, shipped_jobs()[agent, "A17"], settings)
    assert updates == pytest.approx(pin, abs=TOLERANCE)


def test_every_shipped_agent_is_pinned_on_each_of_its_variants():
    def variants(jobs):
        return {(agent, shipped_jobs()[agent, problem].variant) for agent, problem in jobs}

    assert variants(NETWORK_PINS | TD_PINS | LSPI_PINS) == variants(shipped_jobs())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "count-age", "fitted"])
def test_a_searched_or_fitted_policy_has_its_shipped_cost(name):
    """These are quick enough to make again in full, on the smallest problem."""
    (result,) = read_shipped("standard").groups["A17", name]
    best = solve(result.job.problem)
    score = evaluate(policy_named(name, best), best.problem, solution=best)
    assert score.cost == pytest.approx(result.score.cost, rel=1e-7)
