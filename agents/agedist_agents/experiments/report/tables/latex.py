"""A table as LaTeX. It is all ASCII, so any engine takes it with any encoding.

A character that the standard fonts lack shows as its code point, such as [U+96EA].
"""

import itertools
import re
import string
import textwrap
import unicodedata

from agedist_agents.experiments.report.tables.cells import UNRANKED, Cell, Table, one_line

_WORDS_WIDTH = 28  # characters; longer names and headings go on in the next line
_FIGURES_WIDTH = 14

_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # after the end of a row, these two would be its options
    "*": "{*}",
    "]": "{]}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "’": "'",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi "
            "Omega",
        ),
        strict=True,
    )
)
_ACCENTS = dict(  # Unicode's combining marks, and their commands
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LIGATURE = re.compile(r"([-',])(?=\1)")  # two of these would become one dash or quotation mark
_MINUS = re.compile(r"(?<![^\s{}])-(?=[\d\s])")


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii():
        return character
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    parts = unicodedata.normalize("NFD", character)
    letter = parts[0]
    if letter in string.ascii_letters and (accent := _ACCENTS.get(parts[1:])):
        return f"\\{accent}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # the standard fonts lack it


def escaped(text: str) -> str:
    """What shows as this text. A character that LaTeX's fonts lack shows as its code point."""
    text = "".join(map(_character, unicodedata.normalize("NFC", one_line(text))))
    return _LIGATURE.sub(r"\1{}", _MINUS.sub("$-$", text))


def _wrapped(text: str, width: int) -> list[str]:
    return [escaped(line) for line in textwrap.wrap(one_line(text), width)]


def _cell_lines(cell: Cell, width: int = _WORDS_WIDTH) -> list[str]:
    lines = _wrapped(cell.text, width)
    if cell.is_strong:
        lines = [rf"\textbf{{{line}}}" for line in lines]
    return lines + [rf"{{\scriptsize {line}}}" for line in _wrapped(cell.detail, 2 * width)]


def _row(cells: list[list[str]], end: str = "") -> str:
    """A row of the tabular for each line of these cells."""
    rows = [" & ".join(line) + r" \\" for line in itertools.zip_longest(*cells, fillvalue="")]
    return "\n".join(rows) + end


def latex(table: Table, title: str) -> str:
    """A table across all columns of the page, with its notes as caption. It shrinks to fit."""
    alignment = "".join("l" if column.is_words else "r" for column in table.columns)

    def rows(cells: list[list[Cell]]) -> list[str]:
        return [_row([_cell_lines(cell) for cell in row], "[2pt]") for row in cells]

    body = rows(table.rows)
    if table.unranked:
        heading = rf"\multicolumn{{{len(alignment)}}}{{l}}{{\emph{{{UNRANKED}}}}} \\"
        if body:
            body.append(r"\midrule")
        body += [heading, *rows(table.unranked)]
    lines = [
        r"% Needs \usepackage{booktabs} and \usepackage{graphicx}.",
        r"\begin{table*}",
        r"\centering",
        rf"\caption[{escaped(title)}]{{{escaped(title)}.",
        *map(escaped, table.notes),
        "}",
        r"\label{tab:ranking}",
        r"\medskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row([_wrapped(column.heading, _FIGURES_WIDTH) for column in table.columns]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
