import agedist_env


def test_public_names():
    assert agedist_env.__all__ == [
        "AgeDistortionEnv",
        "AgeDistortionVectorEnv",
        "InputError",
        "Problem",
        "ProblemWarning",
        "Trace",
        "TunstallCode",
        "action_masks",
        "fit_source",
        "one_hot",
    ]
