"""From `Findings` to figures with their intervals. `summary` gathers those of the other files."""
