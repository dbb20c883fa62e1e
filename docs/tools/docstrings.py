"""A Griffe extension that fits our docstrings, which are written for `help`, to the reference."""

import re

import griffe

EXAMPLES = "\nExamples:\n"  # under the singular heading, Griffe would take a session for prose


def as_markdown(docstring):
    """The docstring with J* as plain text, our pages as links, and its example as a session."""
    prose, heading, example = docstring.replace("\nExample:\n", EXAMPLES).partition(EXAMPLES)
    prose = prose.replace("J*", r"J\*")
    prose = re.sub(r"docs/(\w+\.md(#[\w-]+)?)", r"[\1](\1)", prose)
    return prose + heading + example


def show_defaults_as_values(function):
    """Write `steps=256000` for `steps=DEFAULT_STEPS`, whose name a reader cannot look up."""
    for parameter in function.parameters:
        if isinstance(parameter.default, griffe.ExprName):
            constant = function.module.members.get(parameter.default.name)
            if constant is not None and constant.is_attribute:
                parameter.default = constant.value


class ForTheReference(griffe.Extension):
    def on_object(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)
        if obj.is_function:
            show_defaults_as_values(obj)
