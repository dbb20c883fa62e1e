"""Train PPO with the zoo's own command, and score the files that it saves."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from stable_baselines3 import PPO

from agedist_agents import as_policy
from agedist_baselines import evaluate
from agedist_env import Problem

ID = "AgeDistortion-v0"
problem = Problem(eta=0.5)  # as in zoo_ppo.yml

with TemporaryDirectory() as logs:
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--seed", "0"]
    command += ["--gym-packages", "agedist_env", "--env", ID]
    command += ["--conf-file", str(Path(__file__).with_name("zoo_ppo.yml"))]
    command += ["--log-folder", logs, "--eval-freq", "-1", "--num-threads", "1"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    run = Path(logs, "ppo", f"{ID}_1")
    model = PPO.load(run / f"{ID}.zip")
    policy = as_policy(model, problem, vec_normalize=run / ID / "vecnormalize.pkl")

score = evaluate(policy, problem)
print(f"rl_zoo3 PPO: gap {score.gap:.2%} ({score.method})")
