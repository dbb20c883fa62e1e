"""Write the tables of the agents' settings in docs/agents.md, from their declarations in the code.

A table stands between the comments `<!-- settings: AGENT ... -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

from agedist_agents.registry import AGENTS

PAGE = Path(__file__).parents[1] / "agents.md"
PLACE = re.compile(r"(<!-- settings: ([\w -]+) -->).*?<!-- end -->", re.DOTALL)


def default_cell(agent, name):
    """Empty if the agent has no such setting."""
    value = getattr(AGENTS[agent].defaults, name, "")
    return f"{value:,}" if type(value) is int else str(value)


def table(agents):
    declared = {}
    for agent in agents:
        declared |= AGENTS[agent].defaults.declarations()
    rows = [["Setting", *(f"`{agent}`" for agent in agents), "Meaning"]]
    rows.append(["---"] * len(rows[0]))
    for name, declaration in declared.items():
        label = f"`{name}`" + (" †" if declaration.shapes_weights else "")
        rows.append([label, *(default_cell(agent, name) for agent in agents), declaration.meaning])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def text():
    """The page as it should be."""

    def filled(match):
        return f"{match[1]}\n\n{table(match[2].split())}\n<!-- end -->"

    return PLACE.sub(filled, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
