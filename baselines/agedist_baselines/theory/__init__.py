"""What the paper gives in closed form. Uses only `agedist_env`."""
