"""Write docs/images/animation.gif: the optimal policy, as the environment itself renders it."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

from agedist_baselines import solve
from agedist_env import Problem

TARGET = Path(__file__).parents[1] / "images" / "animation.gif"
STEPS = 12
SEED = 0
MILLISECONDS_PER_FRAME = 2500  # time to read the headline
COLOURS = 64

problem = Problem(eta=0.25)
policy = solve(problem).policy
env = gym.make("agedist_env:AgeDistortion-v0", problem=problem, render_mode="rgb_array")
observation, _ = env.reset(seed=SEED)
frames = []
for _ in range(STEPS):
    action = policy(observation[None])[0]
    observation, *_ = env.step(action)
    frames.append(Image.fromarray(env.render()).quantize(COLOURS))
frames[0].save(
    TARGET, save_all=True, append_images=frames[1:], duration=MILLISECONDS_PER_FRAME, loop=0
)
