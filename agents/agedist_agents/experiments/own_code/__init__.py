"""Users' own agents and policies: one copy of their code, which every worker runs. Uses `plan`."""
