"""Print pip constraints that hold each library to the lowest version that we declare.

They are read from `pyproject.toml`, so the two cannot drift apart.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
USERS_EXTRAS = ("cluster", "tensorboard")

project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra in USERS_EXTRAS:
    requirements += project["optional-dependencies"][extra]

for requirement in requirements:
    declared = re.fullmatch(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement)
    if declared is None:
        raise SystemExit(f"{requirement!r} has no lowest version; write it as NAME>=VERSION")
    name, _, lowest = declared.groups()
    if name == "torch":
        # PyPI's builds of torch for Linux bring gigabytes of CUDA, so no second one is installed.
        print(re.search(r"^torch==.*", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[0])
    else:
        print(f"{name}=={lowest}")
