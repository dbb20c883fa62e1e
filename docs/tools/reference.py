"""The two forms of docs/reference.md, whose lists say which names it has and in what order.

Run as a script, this writes the first line of each name's docstring beside it, for those who read
the page as plain Markdown. As an MkDocs hook, it puts the full entries in place of those lines.
"""

import importlib
import inspect
import re
import typing
from pathlib import Path

from agedist_baselines import Strategy
from agedist_baselines.adp.built_in import BuiltInValues

PAGE = Path(__file__).parents[1] / "reference.md"
PACKAGES = ("agedist_env", "agedist_baselines", "agedist_baselines.adp", "agedist_agents")
LINE = re.compile(r"^- `(\w+)`.*", re.MULTILINE)


def public_objects():
    """By name, the path and the object of all that users import or that a function returns."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            # Griffe would take a function such as `export` for the module of the same name.
            is_shadowed = thing.__module__ == f"{package.__name__}.{name}"
            home = thing.__module__ if is_shadowed else package.__name__
            found[name] = f"{home}.{name}", thing
    for function in [thing for _, thing in found.values() if inspect.isfunction(thing)]:
        kind = typing.get_type_hints(function)["return"]
        if kind.__module__.startswith("agedist"):
            found.setdefault(kind.__name__, (f"{kind.__module__}.{kind.__name__}", kind))
    return found


def text():
    """The page as it should be."""
    objects = public_objects()

    def line(match):
        _, thing = objects[match[1]]
        summary = inspect.getdoc(thing).partition("\n")[0].replace("J*", r"J\*")
        return f"- `{match[1]}` — {summary}"

    return LINE.sub(line, PAGE.read_text("utf-8"))


def options(thing):
    """How mkdocstrings should show this entry, where mkdocs.yml does not suit it."""
    if not inspect.isclass(thing):
        return ""
    if issubclass(thing, Exception):
        return "show_bases: true"
    if issubclass(thing, Strategy):
        return "" if thing is Strategy else "members: false"  # the base class's entry has them
    if issubclass(thing, BuiltInValues):  # that base class has no entry
        return "merge_init_into_class: false, inherited_members: true"
    if "\nArgs:\n" not in inspect.getdoc(thing):  # users do not construct it
        return "merge_init_into_class: false"
    return ""


def with_full_entries(markdown):
    """The page with a directive for mkdocstrings in place of each name's line."""
    objects = public_objects()

    def entry(match):
        path, thing = objects[match[1]]
        return f"::: {path}\n    options: {{ {options(thing)} }}\n"

    return LINE.sub(entry, markdown)


def on_page_markdown(markdown, page, **_):
    return with_full_entries(markdown) if page.file.src_uri == PAGE.name else markdown


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
