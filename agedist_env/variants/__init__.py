"""The four forms of the problem, one file each: its checks, spaces, masks, step and picture.

`variant.py` says what a variant answers, and `dynamics.py` holds the state that its step works on.
`recorded.py` has the step on a `Trace`.
They use `problem`, `arrivals` and what lies below those. To add one, subclass `Variant` and
register it here.
"""

from agedist_env.named_problems import NAMED_PROBLEMS
from agedist_env.variants.erasure import Erasure
from agedist_env.variants.headerless import Headerless
from agedist_env.variants.packet import Packet
from agedist_env.variants.sporadic import Sporadic
from agedist_env.variants.variant import VARIANTS, Variant, register, register_id, variant_of

__all__ = ["VARIANTS", "Variant", "register", "variant_of"]

for _variant in (Packet, Headerless, Erasure, Sporadic):
    register(_variant)
for _name in NAMED_PROBLEMS:
    register_id(f"AgeDistortion-{_name}-v0", {"problem": _name})
