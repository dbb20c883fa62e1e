import csv
import json
from pathlib import Path

import numpy as np
import pytest

from agedist_agents import Run
from agedist_baselines import S1, replay, solve
from agedist_env import Problem, Trace, fit_source
from recordings import bursty_times

TIMES = bursty_times(600, 0)
SCORES = np.random.default_rng(0).exponential(5, TIMES[-1]).round(2)
READING = (
    "read: log.csv, column 'ok', as slots in which 1 is a speaking time: "
    f"{TIMES[-1]:,} rows from '{int(1 in TIMES)}' to '1'; skipped 1 line above them; "
    f"600 of {TIMES[-1]:,} slots got through\n"
)


@pytest.fixture(autouse=True)
def log(agedist):
    rows = (f"{int(slot in TIMES)},{score}\n" for slot, score in enumerate(SCORES, 1))
    Path("log.csv").write_text("ok,score\n" + "".join(rows))


REPLAY = (
    "replay --trace received:log.csv --importance log.csv#score --levels 3 --part 0.5:1 "
    "--eta 1 --policy optimal --policy s1:3"
)


@pytest.mark.filterwarnings("ignore:the recorded gaps")
def test_replay_gives_the_librarys_figures(agedist):
    status, record, _ = agedist(f"{REPLAY} --json")
    trace = Trace(TIMES, SCORES).split(0.5)[1]
    source = fit_source(trace.values, 3)
    problem = Problem(**source.fields, gaps=trace, eta=1)
    expected = [
        replay(policy, problem, trace) for policy in (solve(problem).policy, S1(problem, 3))
    ]
    assert status == 0
    assert Problem.from_dict(record["problem"]) == problem
    assert record["source_fit"]["rms_error"] == source.rms_error
    assert record["hindsight"]["cost"] == expected[0].hindsight_cost
    for row, found in zip(record["policies"], expected, strict=True):
        assert row["cost"] == found.cost == pytest.approx(sum(row["stretch_costs"]))


@pytest.mark.slow
def test_replay_writes_its_files_once(agedist):
    _, record, _ = agedist(f"{REPLAY} --out out --json")
    stored = json.loads(Path("out/replay.json").read_text())
    assert stored == {"format": "agedist replay", "version": 3} | record
    rows = list(csv.DictReader(Path("out/replay.csv").read_text().splitlines()))
    for name in ("average_age", "peak_age"):
        assert [float(row[name]) for row in rows[1:]] == [row[name] for row in record["policies"]]
    assert [row["policy"] for row in rows] == ["hindsight", "optimal", "s1:3"]
    assert Path("out/replay.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in agedist(f"{REPLAY} --out out")[2]


TRAIN = (
    "train --agent td --steps 20000 --trace received:log.csv --part :0.5 "
    "--eta 1 --out run --curve-points 0"
)


def test_a_run_holds_the_law_of_its_part_and_not_the_file(agedist):
    _, out, err = agedist(TRAIN)
    assert "300 speaking times" in out
    assert READING in err
    assert "log.csv" not in Path("run/run.json").read_text()
    assert Run.load("run").problem.mean_gap == pytest.approx(np.diff(TIMES[:300]).mean())


def test_a_run_replays_on_another_part(agedist):
    agedist(TRAIN)
    status, out, err = agedist(
        "replay --trace received:log.csv --part 0.5: --policy freshest --policy run"
    )
    assert status == 0
    heading = next(line for line in out.splitlines() if "exact or ±" in line)
    assert heading.split()[-3:] == ["hindsight", "run", "freshest"]
    assert "importance drawn with seed 0; gaps not independent" in out
    assert err.count("J* is only the fitted model's") == 1
    assert "is for eta=1.0" in agedist("replay --trace received:log.csv --policy run --eta 2")[2]


def test_a_printed_problem_has_its_mean_gap_and_what_rounding_lost(agedist):
    line = "solve --gaps received:log.csv --importance log.csv#score --markov --eta 1"
    _, out, _ = agedist(line)
    assert f"mean gap {np.diff(TIMES).mean():.6g};" in out
    assert str(fit_source(SCORES, markov=True)) in out
    assert "Markov" in out
    assert agedist(line + " --json")[1]["mean_gap"] == pytest.approx(np.diff(TIMES).mean())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("replay --trace log.csv", "as in times:PATH"),
        ("replay --trace received:log.csv --part half", "write FROM:TO"),
        ("replay --trace received:log.csv --part 0.6:0.5", "empty or outside"),
        ("replay --trace received:log.csv --bits 3", "does not run on a recording"),
        ("train --out run --part 0:0.5", "give --trace too"),
        ("solve --levels 3", "give importance too"),
        ("solve --importance log.csv#score --values 1,2", "give only one"),
    ],
)
def test_bad_input(agedist, line, message):
    status, _, err = agedist(line)
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize(
    "line",
    [
        "solve",
        "evaluate --policy freshest",
        "explain --policy freshest --steps 1000",
        "frontier",
        "replay --trace received:log.csv --policy freshest",
    ],
)
def test_commands_say_what_they_read_and_keep_json_clean(agedist, line):
    status, record, err = agedist(f"{line} --gaps received:log.csv --eta 3 --json")
    assert (status, type(record)) == (0, dict)
    assert err.count(READING) == 1


def test_an_experiment_says_what_it_read_before_it_runs(agedist):
    Path("link.toml").write_text(
        'policies = ["no-such-policy"]\n[[problems]]\nname = "link"\ngaps = "received:log.csv"\n'
    )
    assert READING in agedist("benchmark link.toml")[2]
