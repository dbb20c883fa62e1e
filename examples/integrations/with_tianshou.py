"""Train Tianshou's DQN with masks, and read its gap from the meter."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from agedist_baselines import RecordRegret
from agedist_env import Problem

STEPS, ENVS = 16_000, 16
problem = Problem(eta=0.5)
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with the global generator)
torch.manual_seed(0)


def make_env():
    options = {"observation": "onehot", "reward": "sent", "mask": "useful"}
    return gym.make(
        "agedist_env:AgeDistortion-v0", problem=problem, mask_in="observation", **options
    )


env = make_env()
inputs, actions = env.observation_space["obs"].shape, int(env.action_space.n)
network = Net(state_shape=inputs, action_shape=actions, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=2e-3), gamma=0.8, target_update_freq=50)

envs = DummyVectorEnv([make_env] * ENVS)
envs.seed(0)
collector = Collector(dqn, envs, VectorReplayBuffer(STEPS, ENVS), exploration_noise=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=20 * ENVS,
        update_step_num_gradient_steps_per_sample=0.05,
        batch_size=256,
        verbose=False,
        show_progress=False,
    )
)

meter = RecordRegret(make_env())
tester = Collector(dqn, DummyVectorEnv([lambda: meter]))
tester.reset(gym_reset_kwargs={"seed": 1000})
tester.collect(n_step=4000)
score = meter.score()
interval = f"95% interval {score.gap_lower:.2%} to {score.gap_upper:.2%}"
print(f"Tianshou DQN: gap {score.gap:.2%} ({score.method}, {interval})")
