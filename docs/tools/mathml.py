"""A MkDocs hook that turns the pages' LaTeX into MathML, so the site needs no script or network.

Pages write `$...$` in a line and a `math` fence for a display, as code hosts do. The extension
pymdownx.arithmatex finds both, and leaves each in an element of the class "arithmatex".
"""

import html
import logging
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
COMMAND = re.compile(r"\\[a-zA-Z]+")

log = logging.getLogger("mkdocs.hooks.mathml")  # a warning here fails a strict build


def as_mathml(match):
    tag = match[1]
    latex = html.unescape(match[2]).strip()
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    for command in COMMAND.findall(mathml):  # the converter passes on what it does not know
        log.warning("cannot convert %s in the formula %s", command, latex)
    return f'<{tag} class="formula">{mathml}</{tag}>'


def on_page_content(content, **_):
    return FORMULA.sub(as_mathml, content)
