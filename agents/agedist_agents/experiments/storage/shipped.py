"""Our own results on the built-in suites, which come with the package."""

import lzma
from pathlib import Path

from agedist_agents.experiments.records import Findings
from agedist_agents.experiments.storage import formats
from agedist_baselines.support import files, records

SUITES = Path(__file__).parents[1] / "suites"
FORMAT_VERSION = 1
_KIND = "suite results"
_SUFFIX = ".json.xz"


def shipped_path(suite: str) -> Path:
    return SUITES / f"{suite}{_SUFFIX}"


def shipped_suites() -> list[str]:
    return sorted(path.name.removesuffix(_SUFFIX) for path in SUITES.glob(f"*{_SUFFIX}"))


def packed(findings: Findings) -> bytes:
    """The experiment and all its results, without its runs and solutions."""
    experiment, results, _ = formats.findings_records(findings)
    content = {"experiment": experiment, "records": results}
    return lzma.compress(records.text(_KIND, FORMAT_VERSION, content, indent=None).encode())


def read_packed(path: Path) -> Findings:
    """What `packed` stored in this file."""
    with files.reading(path, _KIND):
        content = records.parse(lzma.decompress(path.read_bytes()), path, _KIND, FORMAT_VERSION)
        return formats.parse_findings(content["experiment"], content["records"])


def read_shipped(suite: str) -> Findings:
    return read_packed(shipped_path(suite))
