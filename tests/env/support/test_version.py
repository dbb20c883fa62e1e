from pathlib import Path

from agedist_env.support.version import VERSION


def test_the_citation_names_this_version():
    citation = Path(__file__).parents[3] / "CITATION.cff"
    assert f"version: {VERSION}" in citation.read_text(encoding="utf-8").splitlines()
