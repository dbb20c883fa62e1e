"""Simple strategies: rules with a parameter or two, which need no solver.

`strategies.py` says what a strategy is. To add one, subclass `Strategy` and list it below. Its
name then works in `best_strategy`, on the command line and in experiment files.
"""

from agedist_baselines.policies.line import Line
from agedist_baselines.policies.strategies import register
from agedist_baselines.policies.threshold import Threshold
from agedist_baselines.policies.windows import S1, S2, S3

for _strategy in (S1, S2, S3, Threshold, Line):
    register(_strategy)
