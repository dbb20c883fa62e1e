"""Print pip constraints that hold each library to the lowest version that we declare.

They are read from `pyproject.toml`, so the two cannot drift apart. torch is the exception: each of
its Linux builds on PyPI brings gigabytes of CUDA, so it keeps the version in `constraints.txt`
unless `LOWEST_TORCH=1` is set.
"""

import os
import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
USERS_EXTRAS = ("cluster", "tensorboard")

project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in USERS_EXTRAS:
    requirements += project["optional-dependencies"][extra]

for requirement in requirements:
    declared = re.fullmatch(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement)
    if declared is None:
        raise SystemExit(f"{requirement!r} has no lowest version; write it as NAME>=VERSION")
    name, _, lowest = declared.groups()
    if name == "torch" and os.environ.get("LOWEST_TORCH") != "1":
        print(re.search(r"^torch==.*", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[0])
    else:
        print(f"{name}=={lowest}")
