"""The problems of the built-in suites, by name. People publish on them, so none may ever change.

Outside the transfer suite, each η is the lowest whose full buffer is the K in the comment. All
numbers are written out, so that every machine has the same problem to the last digit.
"""

from collections.abc import Mapping
from typing import Any

_SETTING_A = {"values": (1, 20), "probs": (0.7, 0.3), "gaps": "geometric:0.2"}
_SETTING_B = {"values": (1, 20), "probs": (0.8, 0.2), "gaps": "geometric:0.3"}

# The transfer suite. A row has η, the link's rate, and an important packet's value and share. These
# were drawn from 0.02 to 0.2 (evenly in its logarithm), 0.1 to 0.35, 10 to 30 and 0.1 to 0.4, and
# rounded: the first list from a scrambled Sobol sequence, and the second from a Latin hypercube.
_TRAIN = (
    (0.021, 0.16, 21, 0.27), (0.023, 0.35, 19, 0.2), (0.024, 0.11, 28, 0.11),
    (0.025, 0.28, 11, 0.34), (0.029, 0.25, 22, 0.17), (0.03, 0.14, 19, 0.39),
    (0.031, 0.32, 30, 0.3), (0.034, 0.2, 12, 0.22), (0.036, 0.33, 23, 0.13),
    (0.039, 0.18, 15, 0.36), (0.043, 0.26, 25, 0.25), (0.047, 0.13, 13, 0.19),
    (0.048, 0.16, 24, 0.32), (0.052, 0.23, 16, 0.23), (0.058, 0.21, 27, 0.15),
    (0.062, 0.3, 14, 0.37), (0.067, 0.19, 15, 0.31), (0.071, 0.32, 27, 0.24),
    (0.074, 0.12, 17, 0.14), (0.081, 0.27, 25, 0.38), (0.088, 0.24, 14, 0.14),
    (0.097, 0.15, 26, 0.35), (0.1, 0.22, 23, 0.18), (0.1, 0.29, 16, 0.26),
    (0.11, 0.33, 12, 0.16), (0.12, 0.18, 29, 0.4), (0.14, 0.28, 19, 0.29),
    (0.15, 0.11, 22, 0.23), (0.15, 0.14, 10, 0.28), (0.16, 0.25, 28, 0.2),
    (0.18, 0.21, 18, 0.11), (0.2, 0.3, 20, 0.33),
)  # fmt: skip
_INSIDE = (
    (0.025, 0.2, 29, 0.37),
    (0.034, 0.28, 19, 0.25),
    (0.057, 0.25, 14, 0.3),
    (0.084, 0.16, 25, 0.14),
    (0.12, 0.33, 20, 0.16),
    (0.14, 0.11, 12, 0.34),
)
_CENTRAL = (0.063, 0.22, 20, 0.25)
_OUTSIDE = (  # the central one, with a lower price, a better link, or rarer important packets
    (0.01, 0.22, 20, 0.25),
    (0.063, 0.5, 20, 0.25),
    (0.063, 0.22, 20, 0.04),
)


def _transfer_problem(eta: float, rate: float, value: float, share: float) -> Mapping[str, Any]:
    probs = (round(1 - share, 2), share)
    return {"values": (1, value), "probs": probs, "gaps": f"geometric:{rate}", "eta": eta}


TRANSFER_PROBLEMS = {"central": _transfer_problem(*_CENTRAL)} | {
    f"{group}{number}": _transfer_problem(*row)
    for group, rows in (("inside", _INSIDE), ("outside", _OUTSIDE), ("train", _TRAIN))
    for number, row in enumerate(rows, 1)
}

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
    **TRANSFER_PROBLEMS,
}
