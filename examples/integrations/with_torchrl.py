"""Train TorchRL's DQN with masks, and score its actor as a function of observations."""

import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictSequential
from torchrl.collectors import Collector
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.envs import GymEnv
from torchrl.modules import MLP, EGreedyModule, QValueActor
from torchrl.objectives import DQNLoss, SoftUpdate

from agedist_baselines import evaluate
from agedist_env import Problem, action_masks, one_hot

STEPS, STEPS_A_BATCH, UPDATES_A_BATCH = 8000, 200, 25
problem = Problem(eta=0.5)
torch.manual_seed(0)

options = {"observation": "onehot", "reward": "sent", "mask": "useful", "mask_in": "observation"}
env = GymEnv(
    "agedist_env:AgeDistortion-v0", problem=problem, categorical_action_encoding=True, **options
)
env.set_seed(0)

network = MLP(env.observation_spec["obs"].shape[-1], problem.buffer_size, num_cells=[64, 64])
actor = QValueActor(network, in_keys=["obs"], spec=env.action_spec, action_mask_key="mask")
explore = EGreedyModule(env.action_spec, 0.2, 0.2, action_mask_key="mask")
loss = DQNLoss(actor, action_space="categorical")
loss.make_value_estimator(gamma=0.8)
target, optimiser = SoftUpdate(loss, tau=0.02), torch.optim.Adam(loss.parameters(), lr=2e-3)
memory = ReplayBuffer(storage=LazyTensorStorage(STEPS), batch_size=256)

explorer = TensorDictSequential(actor, explore)
for batch in Collector(env, explorer, frames_per_batch=STEPS_A_BATCH, total_frames=STEPS):
    memory.extend(batch)
    for _ in range(UPDATES_A_BATCH):
        optimiser.zero_grad()
        loss(memory.sample())["loss"].backward()
        optimiser.step()
        target.step()


@torch.no_grad()
def policy(levels):
    inputs = {"obs": one_hot(levels, problem), "mask": action_masks(levels, problem, "useful")}
    return actor(TensorDict(inputs, len(levels)))["action"].numpy()


score = evaluate(policy, problem)
print(f"TorchRL DQN: gap {score.gap:.2%} ({score.method})")
