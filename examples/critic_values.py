"""How wrong is a critic? Stock PPO's, beside the true values of the policy that it was trained on.

Run as `python examples/critic_values.py`. It takes a few minutes, and writes critic.png.
"""

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from agedist_baselines import policy_values
from agedist_env import Problem

LEAST_BUFFERS = 5  # for a point of the plot


def met_buffers(policy, problem, count):
    """Buffers that the policy meets, which are where its critic has learned."""
    envs = gym.make_vec("agedist_env:AgeDistortion-v0", count, problem=problem)
    observations, _ = envs.reset(seed=0)
    for _ in range(100):
        observations, *_ = envs.step(policy(observations))
    return observations


def critic_figure(observations, critic, true_values, title):
    """Both by the age of the oldest packet, and against each other. Their means are taken off.

    An error that all buffers share changes no advantage, and would hide the rest.
    """
    critic, truth = critic - critic.mean(), true_values - true_values.mean()
    oldest = np.count_nonzero(observations, axis=1) - 1
    ages = np.flatnonzero(np.bincount(oldest) >= LEAST_BUFFERS)
    figure = Figure((9.5, 3.7), layout="constrained")
    by_age, each = figure.subplots(1, 2, width_ratios=(1.4, 1))
    for values, label, colour in ((truth, "true", "0.35"), (critic, "critic", "#0072B2")):
        by_age.plot(
            ages, [values[oldest == age].mean() for age in ages], "o-", c=colour, label=label
        )
    by_age.set(xlabel="age of the oldest packet", ylabel="value, less the mean", title=title)
    by_age.xaxis.get_major_locator().set_params(integer=True)
    by_age.legend(frameon=False)
    each.plot(truth, critic, ".", c="#0072B2", alpha=0.4)
    ends = truth.min(), truth.max()
    each.plot(ends, ends, c="0.35", lw=1)
    each.set(xlabel="true", ylabel="critic", title="Each buffer")
    return figure


def compare(model, problem, buffers=500):
    """Print how far the model's critic is off, and return the plot."""

    def exploring(observations):  # a critic learns the values of the policy that explores
        return model.predict(observations, deterministic=False)[0]

    observations = met_buffers(exploring, problem, buffers)
    truth = policy_values(exploring, problem, observations, gamma=model.gamma, reward="cost")
    with torch.no_grad():
        tensor, _ = model.policy.obs_to_tensor(observations)
        critic = model.policy.predict_values(tensor).numpy().ravel()
    print(f"mean: critic {critic.mean():.1f}, true {truth.values.mean():.1f} ({truth.method})")
    print(f"spread: critic {critic.std():.2f}, true {truth.values.std():.2f}")
    print(f"standard errors of the true values: up to {truth.stderr.max():.2f}")
    return critic_figure(observations, critic, truth.values, "Stock PPO's critic")


def main(steps=50_000, buffers=500, gamma=0.99):
    problem = Problem.named("A17")
    env = gym.make("agedist_env:AgeDistortion-v0", problem=problem)
    model = PPO("MlpPolicy", env, gamma=gamma, seed=0).learn(steps)
    compare(model, problem, buffers).savefig("critic.png", dpi=130)


if __name__ == "__main__":
    main()
