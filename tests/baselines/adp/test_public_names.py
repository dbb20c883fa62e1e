import agedist_baselines.adp


def test_public_names():
    assert agedist_baselines.adp.__all__ == [
        "Bound",
        "CountAgeValues",
        "FittedNetwork",
        "FittedValues",
        "PerPacket",
        "PostDecisionModel",
        "SparseMDP",
        "ValueReport",
        "count_age_features",
        "count_age_values",
        "export",
        "fit_network",
        "fit_values",
        "lower_bound",
        "rollout",
        "value_report",
    ]
