"""What files from earlier releases need in order to open."""

import sys

from agedist_env.laws import gaps, tunstall


def register_module_names() -> None:
    """A stored model.zip holds a pickled problem, which may name these modules so."""
    sys.modules["agedist_env.gaps"] = gaps
    sys.modules["agedist_env.tunstall"] = tunstall
