import agedist_baselines


def test_public_names():
    assert agedist_baselines.__all__ == [
        "S1",
        "S2",
        "S3",
        "BudgetError",
        "Explanation",
        "Frontier",
        "Line",
        "Mix",
        "RecordRegret",
        "Score",
        "Solution",
        "Strategy",
        "Threshold",
        "best_strategy",
        "evaluate",
        "explain",
        "freshest",
        "frontier",
        "max_eta",
        "min_distortion",
        "policy_values",
        "replay",
        "show_progress",
        "solve",
        "solve_discounted",
    ]
