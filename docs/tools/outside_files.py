"""MkDocs hooks. Pages link to each other as plain files, so those outside docs/ are added."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")


def place_of(path):
    """Where a file of the repository is on the site. Source files are served as text."""
    name = path.resolve().relative_to(ROOT).as_posix()
    if name.startswith("docs/"):
        return name.removeprefix("docs/")
    return PAGES.get(name, f"source/{name}.txt")


def on_files(files, config):
    outside = {ROOT / name for name in PAGES}
    for page in (*outside, *(ROOT / "docs").glob("*.md")):
        outside |= {
            (page.parent / link).resolve() for link in LINK.findall(page.read_text("utf-8"))
        }
    for path in sorted(outside):
        if not path.is_relative_to(ROOT / "docs"):
            files.append(File.generated(config, place_of(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    folder = Path(page.file.abs_src_path).parent
    return LINK.sub(lambda link: place_of(folder / link[0]), markdown)
