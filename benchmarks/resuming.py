"""Long benchmarks that go on where they were stopped."""

import argparse
import json
from pathlib import Path


def results(measure, count, description):
    """`measure(seed)` for the seeds that the command line asks for, `count` of them by default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--first", type=int, default=0, help="the first seed; tune from 1000 on")
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--log", type=Path, help="keeps each result, and skips those that it has")
    options = parser.parse_args()
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    known = dict(map(json.loads, lines))
    for seed in range(options.first, options.first + options.count):
        if seed not in known:
            known[seed] = measure(seed)
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps([seed, known[seed]]), file=log)
        yield known[seed]
