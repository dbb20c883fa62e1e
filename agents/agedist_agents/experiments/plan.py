"""An experiment's jobs, as plain data."""

import hashlib
import re
from typing import Any

Record = dict[str, Any]

_SHARED_KEYS = ("eval_steps", "eval_seed", "curve_points", "time_budget", "memory_budget")


def _file_name(*parts: object) -> str:
    """Readable, and safe and distinct whatever the user's names hold."""
    words = re.sub(r"[^a-z0-9]+", "-", " ".join(str(p) for p in parts if p is not None).lower())
    return f"{words.strip('-')[:60]}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:8]}"


def plan(experiment: Record) -> list[Record]:
    """Every job, by problem. The job without a method finds the reference and the frontier."""
    shared = {key: experiment[key] for key in _SHARED_KEYS}
    jobs = []
    for entry in experiment["problems"]:
        base = shared | {"problem_name": entry["name"], "problem": entry["problem"]}
        jobs.append(base | {"id": _file_name(entry["name"]), "method": None, "seed": None})
        for method in experiment["methods"]:
            if entry["name"] in method["problems"]:
                for seed in experiment["seeds"] if method["kind"] == "agent" else [None]:
                    name = _file_name(entry["name"], method["name"], seed)
                    jobs.append(base | {"id": name, "method": method, "seed": seed})
    return jobs


def job_label(job: Record) -> str:
    method = job["method"]["name"] if job["method"] else "the optimum"
    seed = "" if job["seed"] is None else f", seed {job['seed']}"
    return f"{method} on {job['problem_name']}{seed}"
