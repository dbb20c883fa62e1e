import agedist_agents


def test_public_names():
    assert agedist_agents.__all__ == [
        "AgeDistortionVecEnv",
        "GapCallback",
        "Results",
        "Run",
        "as_policy",
        "benchmark",
        "train",
    ]
