"""Each variant's methods, limits and strategies, one file each.

`baselines.py` says what a variant answers. To add one, subclass `Baselines` and register it here,
under the name that it has in `agedist_env.variants`.
"""

from agedist_baselines.solving.variants.baselines import Baselines, baselines_of, register
from agedist_baselines.solving.variants.erasure import Erasure
from agedist_baselines.solving.variants.headerless import Headerless
from agedist_baselines.solving.variants.packet import Packet
from agedist_baselines.solving.variants.sporadic import Sporadic

__all__ = ["Baselines", "baselines_of", "register"]

for _variant in (Packet, Headerless, Erasure, Sporadic):
    register(_variant)
