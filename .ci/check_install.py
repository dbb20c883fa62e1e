"""Run the main job with an installed agedist, from an empty folder.

With `--cluster`, an experiment also runs on a dask cluster that this starts on the same machine.
"""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

PACKAGES = {"agedist_env", "agedist_baselines", "agedist_agents", "agedist_cli"}
EXPERIMENT = 'seeds = 1\nproblems = ["A"]\npolicies = ["s3", "mine:freshest"]\n'
OWN_POLICY = "def freshest(observations):\n    return 0 * observations[:, 0]\n"


def agedist(line):
    command = [Path(sys.executable).with_name("agedist"), *line.split(), "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def check_files():
    shipped = {str(path) for path in metadata.files("agedist")}
    top_level = {name.split("/")[0] for name in shipped if name.endswith(".py")}
    assert top_level == PACKAGES, top_level
    assert {f"{name}/py.typed" for name in PACKAGES} <= shipped
    assert "agedist_agents/experiments/suites/demo.toml" in shipped
    assert "agedist_baselines/solving/references/sticky.npz" in shipped


def check_environments():
    import gymnasium as gym

    from agedist_baselines import RecordRegret

    name = "agedist_env:AgeDistortion-v0"
    for mode in ("vector_entry_point", "sync"):
        envs = RecordRegret(gym.make_vec(name, 2, mode, eta=0.5, render_mode="rgb_array"))
        envs.reset(seed=0)
        assert (envs.step([0, 1])[4]["regret"] >= 0).all()
        assert envs.render()[0].std() > 0


def check_main_job():
    """Returns the rows of the experiment."""
    assert abs(agedist("solve --K 17")["cost"] - 3.87441094354) < 1e-9
    agedist("train --K 10 --steps 100000 --curve-points 0 --out run")
    assert agedist("evaluate --policy run")["gap"] < 0.02
    Path("small.toml").write_text(EXPERIMENT)
    Path("mine.py").write_text(OWN_POLICY)
    rows = agedist("benchmark small.toml --workers 1")["rows"]
    assert [row["gap"] > 0.02 for row in rows] == [True, True]
    result = json.loads(next(Path("results/small/results").iterdir()).read_text())
    assert result["versions"]["agedist"] == metadata.version("agedist")
    assert Path("results/small/report.html").exists()
    assert len(agedist("compare hard")["references"]) == 6
    return rows


def check_cluster(local_rows):
    import distributed

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        line = f"benchmark small.toml --out on_cluster --scheduler {cluster.scheduler_address}"
        assert agedist(line)["rows"] == local_rows


if __name__ == "__main__":
    check_files()
    check_environments()
    rows = check_main_job()
    print("the installed package runs the main job")
    if "--cluster" in sys.argv:
        check_cluster(rows)
        print("a dask cluster gives the same table")
