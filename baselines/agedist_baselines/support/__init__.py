"""Files, budgets, progress bars, estimates, figures and wording. Uses only `agedist_env`."""
