"""Write docs/reference.md from the docstrings of the public names."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import griffe

PAGE = Path(__file__).parents[1] / "reference.md"
PACKAGES = ("agedist_env", "agedist_baselines", "agedist_baselines.adp", "agedist_agents")
NOT_PUBLIC = {"for_problem", "widened_problem", "parameter", "gap_law", "code", "spec"}
INTRODUCTION = """# Python reference

Every public name, with its docstring. These names keep working in later releases; anything else may
change. `make manual` writes this page.
"""


def signature(function):
    """Its parameters and their defaults, without the types."""
    parameters = inspect.signature(function).parameters.values()
    shown = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(shown))


def prose(text):
    """Markdown in which a star is only a star, and headings are minor ones."""
    text = re.sub(r"(?m)^## (.*)\n", r"**\1**\n\n", text.replace("J*", "J\\*"))
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", text)


def described(thing):
    """The paragraphs of its docstring."""
    text, _, example = (inspect.cleandoc(thing.__doc__ or "")).partition(">>>")
    for section in griffe.Docstring(text).parse("google", warnings=False):
        if isinstance(section.value, str):
            yield prose(section.value)
        else:
            entries = (
                f"- `{entry.name}`: {' '.join(entry.description.split())}"
                for entry in section.value
            )
            yield prose("\n".join(entries))
    if example:
        yield f"```pycon\n>>>{example}\n```"


def members(kind):
    """The documented methods and properties that agedist gives a class."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("agedist"):
            own = {name: getattr(base, name) for name in vars(base) if name[0] != "_"}
            found |= {name: member for name, member in own.items() if member.__doc__}
    for name, member in found.items():
        if name in NOT_PUBLIC:
            continue
        if isinstance(member, property | cached_property):
            yield name, member
        elif inspect.isroutine(member):
            yield name + signature(member), member


def entry(name, thing):
    yield f"### `{name}`"
    if not (
        (inspect.isclass(thing) and issubclass(thing, BaseException))
        or "Attributes:" in thing.__doc__
    ):
        yield f"```text\n{name}{signature(thing)}\n```"
    yield from described(thing)
    for heading, member in members(thing) if inspect.isclass(thing) else ():
        first, *rest = described(member)
        yield f"**`{heading}`**: {first}"
        yield from rest


def text():
    parts = [INTRODUCTION.strip()]
    for package in map(importlib.import_module, PACKAGES):
        parts.append(f"## `{package.__name__}`")
        for name in sorted(package.__all__, key=str.lower):
            parts += entry(name, getattr(package, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
