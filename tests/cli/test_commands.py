import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from agedist_baselines import evaluate, solve
from agedist_baselines.plots import paper_figures
from agedist_baselines.solving.reference import shipped
from agedist_env import InputError, Problem
from agedist_env.support.version import VERSION
from oracles import DATA


@pytest.mark.parametrize(
    ("flags", "cost"),
    [
        ("--values 1,20 --probs 0.7,0.3 --gaps geometric:0.2 --eta 0.5", 4.30099803461),
        ("--K 17", 3.87441094354),
        ("--problem A17", 3.87441094354),
        ("--problem H3 --eta 2", 3.4304),
        ("--problem lossy --probs 0.7,0.3 --gaps geometric:0.2 --K 17", 3.87441094354),
        ("--eta 0.1 --buffer-size 5 --method tree", 3.85086192309),
        ("--transition 0.9,0.1;0.3,0.7 --eta 2", 4.492),
        ("--variant sporadic --values 0,1 --probs 0.5,0.5 --gaps fixed:2 --eta 0.5", 0.625),
        ("--variant erasure --eta 1", 4.67810816),
        ("--bits 3 --eta 2", 3.4304),
        ("--codewords 5 --eta 2", 3.88973056),
    ],
)
def test_solve(agedist, flags, cost):
    status, result, _ = agedist(f"solve {flags} --json")
    assert (status, result["exact"], result["cost"]) == (0, True, pytest.approx(cost, abs=1e-9))
    assert f"J* = {cost:.10g} (exact)" in agedist(f"solve {flags}")[1]


def test_a_named_problem_must_exist_and_agree_with_a_stored_one(agedist):
    assert "did you mean 'alarm'" in agedist("solve --problem Alarm")[2]
    agedist("solve --problem H3 --out h3.npz")
    assert agedist("evaluate --policy freshest --solution h3.npz --problem H3")[0] == 0
    status, _, error = agedist("evaluate --policy freshest --solution h3.npz --problem A17")
    assert (status, "use its own problem" in error) == (2, True)


@pytest.mark.slow
def test_a_named_problem_is_solved_only_if_a_budget_is_given(agedist):
    line = "evaluate --policy freshest --K 1000 --steps 1280 --json"
    ready, solved = agedist(line)[1], agedist(f"{line} --time-budget 0.1")[1]
    assert ready["optimal_lower"] == shipped(Problem.named("A1000")).lower
    assert solved["optimal_lower"] < ready["optimal_lower"]


def test_a_recording_does_not_refit_a_named_problem(agedist):
    Path("gaps.txt").write_text("1\n3\n2\n7\n" * 5)
    _, found, _ = agedist("replay --trace file:gaps.txt --problem A17 --policy freshest --json")
    assert (found["problem"]["gaps"], found["problem"]["buffer_size"]) == ("geometric:0.2", 17)


def test_a_bracket_says_what_each_figure_is(agedist):
    out = agedist("solve --K 1000 --time-budget 0.2")[1]
    assert "(bounds, 99% confidence)" in out
    assert out.count("(estimate") == 5
    assert "(exact)" not in out


@pytest.mark.slow
def test_solve_says_whether_it_reached_a_width(agedist):
    assert "as narrow as asked" in agedist("solve --K 1000 --method count-age --width 0.01")[1]
    _, found, err = agedist("solve --K 1000 --time-budget 0.1 --width 1e-8 --json")
    assert (found["width_reached"], found["width"] > 1e-8) == (False, True)
    assert "raise time_budget" in err


@pytest.mark.parametrize(
    ("flags", "field", "expected"),
    [
        ("--policy s3:2 --eta 1", "distortion", pytest.approx(3.505562)),
        ("--policy optimal", "gap", 0),
        ("--policy threshold --bits 3", "policy", "threshold:2"),
    ],
)
def test_evaluate(agedist, flags, field, expected):
    assert agedist(f"evaluate {flags} --json")[1][field] == expected


def test_evaluate_takes_its_problem_from_a_saved_solution(agedist):
    assert agedist("solve --eta 1 --out best.npz")[0] == 0
    _, score, _ = agedist("evaluate --policy freshest --solution best.npz --json")
    assert score["problem"]["eta"] == 1


def test_what_an_own_policy_prints_stays_out_of_the_json(agedist):
    Path("chatty_policy.py").write_text("print('hi')\ndef act(o):\n    return 0 * o[:, 0]\n")
    _, score, err = agedist("evaluate --policy chatty_policy:act --eta 1 --json")
    assert score["cost"] == pytest.approx(5.36)
    assert err == "hi\n"


TRAIN = "train --agent td --steps 5000 --set envs=16 --gaps file:gaps.csv --eta 1 --out run"


@pytest.fixture
def trained(agedist):
    """The record of a run on a measured law, which is saved in the folder "run"."""
    Path("gaps.csv").write_text("gap\n2\n7\n")
    return agedist(f"{TRAIN} --curve-points 1 --json")[1]


@pytest.mark.slow
def test_a_run_is_overwritten_only_when_asked(agedist, trained):
    before = Path("run/run.json").read_bytes()
    assert agedist(f"{TRAIN} --seed 1")[0] == 2
    assert Path("run/run.json").read_bytes() == before
    assert agedist(f"{TRAIN} --seed 1 --overwrite")[0] == 0
    assert Path("run/run.json").read_bytes() != before


def test_a_run_holds_its_problem_and_its_measured_law(agedist, trained):
    Path("gaps.csv").unlink()
    _, score, _ = agedist("evaluate --policy run --json")
    assert score["cost"] == trained["cost"]
    assert score["problem"]["gaps"] == "pmf:2=0.5,7=0.5"


def test_flags_must_agree_with_a_runs_problem(agedist, trained):
    assert agedist("evaluate --policy run --eta 1")[0] == 0
    assert "the run run is for eta=1.0, not 0.9" in agedist("evaluate --policy run --eta 0.9")[2]


def test_frontier_mixes_two_policies_to_meet_an_age_budget(agedist):
    _, found, _ = agedist("frontier --eta 1 --age-budget 0.168 --json")
    assert found["mix"]["distortion"] == pytest.approx(4.7216)
    assert "% of the time" in agedist("frontier --eta 1 --age-budget 0.3")[1]


@pytest.mark.slow
def test_a_frontier_s_table_has_both_bounds_and_its_folder_can_be_loaded(agedist):
    flags = "--K 80 --tolerance 0.05 --time-budget 0.3 --memory-budget 1e-4"
    _, found, _ = agedist(f"frontier {flags} --out f --json")
    with Path("f/frontier.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    with (DATA / "format1/frontier/exact/frontier.csv").open() as stream:
        earlier_columns = csv.DictReader(stream).fieldnames
    assert list(rows[0])[: len(earlier_columns)] == earlier_columns
    assert rows[-1]["exact"] == "False"
    for row in rows:
        assert float(row["distortion_lower"]) <= float(row["distortion"]) + 1e-9
        assert float(row["distortion"]) <= float(row["distortion_upper"]) + 1e-9
    assert agedist("frontier --load f --json")[1] == found
    assert "(estimate; the least is bounded by [" in agedist("frontier --load f --age-budget 6")[1]
    assert "use its own problem" in agedist("frontier --load f --K 17")[2]
    assert "cannot change" in agedist("frontier --load f --tolerance 0.1")[2]


@pytest.mark.slow
def test_frontier_writes_its_corners_and_its_plot_once(agedist):
    agedist("frontier --eta 1 --age-budget 0.168 --out f")
    with Path("f/frontier.csv").open() as stream:
        corners = [
            (float(row["excess_age"]), float(row["distortion"])) for row in csv.DictReader(stream)
        ]
    assert corners[0] == pytest.approx((0, 5.36))
    assert corners[-1] == pytest.approx((0.5142144, 4.16389376))
    assert Path("f/frontier.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in agedist("frontier --eta 1 --out f")[2]


EXPLAIN = "explain --policy s1:4 --K 8 --steps 2560"


def test_explain_finds_a_strategy_nearest_to_itself(agedist):
    _, found, _ = agedist(f"{EXPLAIN} --json")
    assert (found["agreement"], found["policy"]) == (1, "s1:4")
    assert found["nearest_score"]["cost"] == pytest.approx(found["score"]["cost"])


def test_explain_prints_a_map_of_what_is_sent(agedist):
    assert "    0  ####0000\n" in agedist(EXPLAIN)[1]


def test_explain_leads_with_the_parts_of_the_gap_and_shows_the_optimal_policy_once(agedist):
    shown = agedist("explain --K 4 --policy freshest --steps 1280")[1]
    assert shown.index("less important") < shown.index("departures") < shown.index("age over 10")
    assert shown.count("    0  #") == 2
    optimal = agedist("explain --K 4 --policy optimal --steps 1280")[1]
    assert optimal.count("    0  #") == 1
    assert "departures" not in optimal


def assert_holds_all_of(stored, found):
    """Sampled figures may change, but no key may go and no figure may change its kind."""
    if isinstance(stored, dict):
        for key in stored:
            assert_holds_all_of(stored[key], found[key])
    elif isinstance(stored, list):
        for old, new in zip(stored, found, strict=False):
            assert_holds_all_of(old, new)
    else:
        assert isinstance(found, int | float) if type(stored) in (int, float) else found == stored


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("explanation", "explain --K 4 --gaps uniform:1,5 --policy s1:2 --steps 1280"),
        ("replay", "replay --trace times:times.txt --eta 1 --policy freshest"),
    ],
)
def test_a_new_record_holds_all_that_stored_ones_do(agedist, kind, flags):
    Path("times.txt").write_text("2\n3\n7\n8\n14\n17\n")
    agedist(f"{flags} --out new")
    found = json.loads(Path(f"new/{kind}.json").read_text())
    for version in range(2, found["version"] + 1):
        stored = json.loads((DATA / f"{kind}{version}/{kind}.json").read_text())
        assert stored["version"] == version
        assert_holds_all_of(stored, found)
    assert stored.keys() == found.keys(), "a new key needs a new version"


@pytest.mark.slow
def test_explain_writes_its_record_and_its_plots_once(agedist):
    _, found, _ = agedist(f"{EXPLAIN} --out why --json")
    assert json.loads(Path("why/explanation.json").read_text())["sent"] == found["sent"]
    for name in ("explanation", "mistakes", "receiver"):
        assert Path(f"why/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in agedist(f"{EXPLAIN} --out why")[2]


def test_the_version(agedist):
    assert agedist("--version")[:2] == (0, f"agedist {VERSION}\n")


def test_compare_takes_a_choice_with_commas_or_repeated(agedist):
    flags = "--problems A100,A17 --methods s3 --methods td"
    _, chosen, _ = agedist(f"compare standard {flags} --json")
    assert list(chosen["references"]) == ["A100", "A17"]
    assert [(entry["rank"], entry["method"]) for entry in chosen["ranking"]] == [
        (1, "td"),
        (2, "s3"),
    ]


def test_compare(agedist):
    folder = DATA / "format2/experiment"
    _, merged, _ = agedist(f"compare {folder} --json")
    assert (len(merged["rows"]), len(merged["differences"])) == (2, 2)
    printed = agedist(f"compare {folder}")[1]
    details, _, ranking = printed.partition("Ranking of")
    assert "behind the one" in details
    ranks = [line.split()[:2] for line in ranking.splitlines() if line[:5].strip().isdigit()]
    assert ranks == [["1", "td:"], ["2", "s1:"]]


@pytest.mark.slow
def test_figures(agedist, monkeypatch):
    monkeypatch.setattr(paper_figures, "LARGEST_BUFFER", 30)
    monkeypatch.setattr(paper_figures, "_LINE_POINTS", 2)
    paths = agedist("figures --json")[1]["files"]
    assert [Path(path).read_bytes()[:4] for path in paths] == [b"\x89PNG", b"%PDF"] * 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --eta 0", "eta is 0"),
        ("solve --eta nan --json", "eta is nan"),
        ("solve --eta abc", "abc"),
        ("solve --etta 1", "--eta"),
        ("solve --values 1;20", "--values holds '1;20'"),
        ("solve --probs 0.5,0.6", "sum of probs is 1.1"),
        ("solve --gaps file:absent.csv", "no file 'absent.csv'"),
        ("solve --K 1000 --method trie", "raise time_budget"),
        ("solve --bits 3 --method trie", "does not solve the headerless variant"),
        ("solve --eta 1 --out /dev/null/best.npz", "cannot write"),
        ("evaluate", "--policy"),
        ("evaluate --policy freshst", "did you mean 'freshest'"),
        ("evaluate --policy s1:0", "window is 0"),
        ("evaluate --policy s1:3 --bits 3", "threshold"),
        ("evaluate --policy runs/absent", "there is no runs/absent/run.json"),
        ("evaluate --policy json:absent", "cannot load 'json:absent'"),
        ("train --out run --set gamma", "NAME=VALUE"),
        ("train --out /dev/null/run", "cannot write"),
        ("train --out run --tensorboard /dev/null", "cannot write"),
        ("benchmark standrad", "did you mean 'standard'"),
        ("benchmark --workers 0", "workers is 0"),
        ("benchmark --scheduler nonsense://", "no dask scheduler"),
        ("compare absent", "holds no experiment"),
        ("explain --policy s1:3 --level 0", "level is 0"),
        ("slove", "slove"),
    ],
)
def test_bad_input_exits_2_with_one_line(agedist, line, message):
    status, out, err = agedist(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
def test_warnings_are_one_line_on_standard_error():
    words = ["solve", "--values", "1,2,3", "--probs", "0.333,0.333,0.333", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "agedist_cli", *words], capture_output=True, text=True
    )
    assert json.loads(done.stdout)["exact"]
    assert (
        done.stderr == "warning: the sum of probs is 0.999; taken as rounding and rescaled to 1\n"
    )


@pytest.mark.slow
def test_a_saved_policy_is_scored_on_another_problem_only_if_asked(agedist):
    agedist("solve --eta 0.4 --out patient.npz")
    status, _, errors = agedist("evaluate --policy patient.npz --eta 1")
    assert status != 0
    assert "--transfer" in errors
    flags = "--policy patient.npz --eta 1 --transfer --json"
    expected = evaluate(solve(Problem(eta=0.4)).policy, Problem(eta=1), transfer=True)
    assert agedist(f"evaluate {flags}")[1]["gap"] == pytest.approx(expected.gap)
    assert agedist(f"explain {flags} --steps 1280")[1]["score"]["gap"] == pytest.approx(
        expected.gap
    )
    Path("times.txt").write_text("\n".join(map(str, range(4, 800, 5))))
    assert agedist(f"replay {flags} --trace times:times.txt")[1]["policies"][0]["excess_age"] > 0


@pytest.mark.parametrize(("flag", "given"), [("", False), ("--rerun-changed", True)])
def test_a_changed_method_is_run_again_only_on_request(agedist, flag, given, monkeypatch):
    def benchmark(*_, rerun_changed, **__):
        raise InputError(f"rerun_changed is {rerun_changed}")

    monkeypatch.setattr("agedist_agents.benchmark", benchmark)
    assert f"rerun_changed is {given}" in agedist(f"benchmark {flag}")[2]
