"""The name by which an early `model.zip` knows `sb3.policies`."""

import sys

from agedist_agents.sb3 import policies

sys.modules[__name__] = policies
