import re

import numpy as np

from agedist_baselines.support import wording


def test_no_estimate_is_printed_outside_its_interval():
    generator = np.random.default_rng(0)
    for centre in (-0.01, -0.00012, 0.0, 0.01, 0.5):
        for gap, width in generator.normal((centre, 0), 1e-5, (100, 2)):
            lower, upper = max(gap - abs(width), 0), max(gap + abs(width), 1e-9)  # as once stored
            score = {"gap": gap, "gap_lower": lower, "gap_upper": upper}
            text = wording.percent(gap) + wording.gap_quality(score, False)
            shown, low, high = map(float, re.findall(r"(-?[\d.]+)%", text))
            assert low <= shown <= high
