import dataclasses
import math

import numpy as np
import pytest

from agedist_agents import Results
from agedist_agents.experiments.analysis import resampling
from made_up_results import FLOOR, made_up
from oracles import DATA

OPTIMA = {"small": FLOOR + 1, "large": FLOOR + 100}


def costs(small, large):
    """The costs at which a method has these shares of the avoidable cost."""
    shares = {"small": small, "large": large}
    return {
        name: (FLOOR + (OPTIMA[name] - FLOOR) * (1 + np.array(share))).tolist()
        for name, share in shares.items()
    }


def interval(entry, name="score"):
    return entry[f"{name}_lower"], entry[f"{name}_upper"]


def test_the_score_is_the_mean_share_whatever_a_problems_scale():
    methods = {"a": costs(0.3, 0.0), "c": costs(0.1, 0.1), "b": costs(0.0, 0.2), "d": costs(2, 0)}
    ranking = made_up(OPTIMA, methods, tracks={"a": "model-free"}).ranking
    assert [(e["rank"], e["method"]) for e in ranking] == [(1, "b"), (1, "c"), (3, "a"), (4, "d")]
    assert [entry["score"] for entry in ranking] == pytest.approx([0.1, 0.1, 0.15, 1])
    assert [entry["track"] for entry in ranking[1:3]] == ["undeclared", "model-free"]
    for entry in ranking:
        assert (entry["score_is"], *interval(entry)) == ("exact", entry["score"], entry["score"])


@pytest.mark.slow
def test_the_shipped_scores_follow_from_the_stored_costs(hard_results):
    results = hard_results
    floors = {row["problem"]: row["min_distortion"] for row in results.rows}
    ranked = [entry for entry in results.ranking if entry["rank"]]
    assert len(ranked) >= 7
    for entry in ranked:
        shares = []
        for record in results.records:
            job = record["job"]
            if job["method"] and job["method"]["name"] == entry["method"]:
                best = results.references[job["problem_name"]]["solution"]["cost"]
                shares.append(
                    (record["score"]["cost"] - best) / (best - floors[job["problem_name"]])
                )
        assert entry["score"] == pytest.approx(np.mean(shares))
        assert entry["score_lower"] < entry["score"] < entry["score_upper"]
    assert [entry["score"] for entry in ranked] == sorted(entry["score"] for entry in ranked)


def test_on_one_problem_the_score_is_that_rows_share():
    bracket = FLOOR + 0.99, FLOOR + 1, FLOOR + 1.001
    results = made_up({"A": bracket}, {"a": {"A": [4.0, 4.02, 4.1]}}, margin=0.03)
    assert interval(results.ranking[0]) == pytest.approx(interval(results.rows[0], "avoidable_gap"))


def test_sampling_margins_add_up_and_a_bracket_counts_in_full():
    (sampled,) = made_up(OPTIMA, {"a": costs(0.5, 0.5)}, margin=0.1).ranking
    assert interval(sampled) == pytest.approx((0.5 - 0.0505, 0.5 + 0.0505))
    bracket = OPTIMA | {"small": (FLOOR + 0.75, FLOOR + 1, FLOOR + 1.25)}
    (bounded,) = made_up(bracket, {"a": costs(0.5, 0.5)}).ranking
    assert interval(bounded) == pytest.approx(((0.2 + 0.5) / 2, (1.0 + 0.5) / 2))
    assert sampled["score_is"] == bounded["score_is"] == "estimate"


@pytest.mark.slow
@pytest.mark.parametrize(("seed_spread", "scoring_error"), [(0.1, 0.0), (0.01, 0.1)])
def test_the_interval_covers_the_true_score(seed_spread, scoring_error, monkeypatch):
    """Three seeds, and a sampling error that all seeds and both problems share."""
    monkeypatch.setattr(resampling, "_RESAMPLES", 200)
    optima = {"A": FLOOR + 1, "B": FLOOR + 1}
    generator = np.random.default_rng(0)
    methods = {}
    for trial in range(100):
        errors = generator.normal(0, seed_spread, (2, 3)) + generator.normal(0, scoring_error)
        methods[str(trial)] = dict(zip(optima, (FLOOR + 3 + errors).tolist(), strict=True))
    ranking = made_up(optima, methods, margin=1.96 * scoring_error).ranking
    lower, upper = np.transpose([interval(entry) for entry in ranking])
    assert np.mean((lower < 2) & (upper > 2)) >= 0.92
    # Student's t for three seeds is 2.2 times the normal, and we take the wider of two intervals.
    assert np.mean(upper - lower) < 2.5 * 3.92 * math.hypot(seed_spread / 6**0.5, scoring_error)


def test_a_seeds_luck_on_every_problem_counts_in_full():
    """Copies of one problem tell no more than it does, whichever seeds each copy has."""
    by_seed = [FLOOR + 2.0, FLOOR + 2.1, FLOOR + 2.3, FLOOR + 2.15]

    def width(**costs):
        (entry,) = made_up(dict.fromkeys(costs, FLOOR + 1), {"a": costs}).ranking
        return entry["score_upper"] - entry["score_lower"]

    assert width(A=by_seed, B=by_seed, C=by_seed) == pytest.approx(width(A=by_seed))
    assert width(A=by_seed, B=by_seed[::-1]) < 0.8 * width(A=by_seed)
    apart = width(A=by_seed), width(B=by_seed[:3])
    assert width(A=by_seed, B=by_seed[:3]) == pytest.approx(np.mean(apart))


def test_one_seed_gives_a_score_without_an_interval():
    (entry,) = made_up(OPTIMA, {"a": costs([0.1], [0.2, 0.4])}).ranking
    assert entry["score"] == pytest.approx(0.2)
    assert (entry["score_is"], entry["seeds"], *interval(entry)) == ("estimate", 1, None, None)


def test_only_a_method_that_finished_every_problem_is_ranked():
    methods = {
        "partial": {"small": OPTIMA["small"]},
        "poor": costs(5, 5),
        "short of a seed": costs([0.0, 0.0], [0.0, 0.0]),
        "crashed": costs(0, 0),
    }
    whole = made_up(OPTIMA, methods)
    failed = [record["job"] for record in whole.records[-3:]]
    ranking = dataclasses.replace(whole, records=whole.records[:-3], missing=failed).ranking
    assert [(e["method"], e["rank"], e["problems"], e["unranked"]) for e in ranking] == [
        ("poor", 1, 2, None),
        ("partial", None, 1, "not run on every problem"),
        ("short of a seed", None, 1, "unfinished"),
        ("crashed", None, 0, "unfinished"),
    ]
    assert [entry["score"] for entry in ranking[1:]] == [None] * 3


def test_a_problem_without_an_avoidable_cost_is_left_out_and_named():
    results = made_up(OPTIMA | {"free": FLOOR}, {"a": costs(0.1, 0.3) | {"free": FLOOR + 1}})
    assert results.ranking[0]["score"] == pytest.approx(0.2)
    assert "no avoidable cost: free." in " ".join(str(results).split())
    (entry,) = made_up({"free": FLOOR}, {"a": {"free": FLOOR}}).ranking
    assert (entry["rank"], entry["unranked"]) == (None, "no problem has an avoidable cost")


def test_a_bracket_that_reaches_the_least_distortion_bounds_no_share():
    (entry,) = made_up({"A": (FLOOR, FLOOR + 1, FLOOR + 1)}, {"a": {"A": FLOOR + 2}}).ranking
    assert interval(entry) == pytest.approx((1, math.inf))


def test_no_order_of_problems_or_methods_changes_the_ranking():
    methods = {"a": costs([0.1, 0.2, 0.7], [0.3, 0.1, 0.11]), "b": costs(1, 1), "c": costs(1, 1)}
    results = made_up(OPTIMA, methods)
    backwards = {key: results.experiment[key][::-1] for key in ("problems", "methods")}
    turned = dataclasses.replace(results, experiment=results.experiment | backwards)
    by_method = sorted(results.records, key=lambda record: record["job"]["problem_name"])
    assert dataclasses.replace(turned, records=by_method).ranking == results.ranking


def test_an_unfinished_folder_ranks_nothing_that_has_jobs_left():
    results = Results.load(DATA / "unfinished1/folder")
    waiting = {job["method"]["name"] for job in results.missing if job["method"]}
    assert waiting == {e["method"] for e in results.ranking if e["unranked"] == "unfinished"}
    assert [entry["method"] for entry in results.ranking if entry["rank"]] == ["s1:3", "freshest"]
