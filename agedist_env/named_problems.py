"""The problems of the built-in suites, by name. People publish on them, so none may ever change.

Each η is the lowest whose full buffer is the K in the comment. It is written out, and not computed,
so that every machine has the same problem to the last digit.
"""

from collections.abc import Mapping
from typing import Any

_SETTING_A = {"values": (1, 20), "probs": (0.7, 0.3), "gaps": "geometric:0.2"}
_SETTING_B = {"values": (1, 20), "probs": (0.8, 0.2), "gaps": "geometric:0.3"}

NAMED_PROBLEMS: Mapping[str, Mapping[str, Any]] = {
    # The paper's settings, each named for its K, and setting A in headerless packets of 3 bits.
    "A17": _SETTING_A | {"eta": 0.22352941176470587},
    "A50": _SETTING_A | {"eta": 0.076},
    "A100": _SETTING_A | {"eta": 0.038},
    "A300": _SETTING_A | {"eta": 0.012666666666666666},
    "A1000": _SETTING_A | {"eta": 0.0038},
    "B50": _SETTING_B | {"eta": 0.114},
    "H3": _SETTING_A | {"eta": 0.25, "bits": 3},
    # The hard suite
    "alarm": {
        "values": (1, 1000),
        "probs": (0.98, 0.02),
        "gaps": "geometric:0.02",
        "eta": 0.01998,  # K = 1,000
    },
    "sticky": {
        "values": (1, 20),
        "transition": ((0.99, 0.01), (0.04, 0.96)),
        "gaps": "geometric:0.2",
        "eta": 0.0019,  # K = 2,000
    },
    "eight": {
        "values": (1, 2, 4, 7, 11, 16, 24, 40),
        "probs": (0.36, 0.24, 0.15, 0.1, 0.06, 0.04, 0.03, 0.02),
        "gaps": "geometric:0.2",
        "eta": 0.039,  # K = 200
    },
    "sparse": {
        "variant": "sporadic",
        "values": (0, 5, 20),
        "probs": (0.85, 0.1, 0.05),
        "gaps": "geometric:0.2",
        "eta": 0.08,  # K = 50
    },
    "outages": {
        "values": (1, 5, 20),
        "probs": (0.5, 0.3, 0.2),
        "gaps": "pmf:1=0.9,41=0.1",
        "eta": 0.012666666666666665,  # K = 300
    },
    "lossy": {
        "variant": "erasure",
        "values": (1, 20),
        "probs": (0.9, 0.1),
        "gaps": "geometric:0.05",
        "eta": 0.00475,  # K = 200
    },
}
