import agedist_env


def test_public_names():
    assert agedist_env.__all__ == [
        "AgeDistortionEnv",
        "AgeDistortionVectorEnv",
        "InputError",
        "Problem",
        "ProblemWarning",
        "TunstallCode",
        "action_masks",
    ]
