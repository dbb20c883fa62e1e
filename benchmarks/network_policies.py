"""How far the policy of `adp.fit_network` is from the best known one, on the hard suite."""

import tomllib
import warnings
from importlib import resources

from common import row, table

from agedist_baselines import adp, evaluate, solve
from agedist_env import Problem


def main():
    warnings.simplefilter("ignore")
    suite = resources.files("agedist_agents.experiments") / "suites/hard.toml"
    table("problem", "cost", "optimality gap", "95% interval", "reference")
    for name in tomllib.loads(suite.read_text())["problems"]:
        problem = Problem.named(name)
        if problem.variant == "sporadic":
            continue
        score = evaluate(adp.fit_network(problem).policy, problem, solution=solve(problem))
        interval = f"{score.gap_lower:z.3%} to {score.gap_upper:z.3%}"
        row(name, f"{score.cost:.5f}", f"{score.gap:z.3%}", interval, f"{score.optimal_cost:.5f}")


if __name__ == "__main__":
    main()
