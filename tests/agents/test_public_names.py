import agedist_agents


def test_public_names():
    assert agedist_agents.__all__ == [
        "AgeDistortionVecEnv",
        "BufferNetwork",
        "BufferPolicy",
        "BufferQPolicy",
        "GapCallback",
        "MaskableBufferPolicy",
        "Results",
        "Run",
        "StandardRewards",
        "SuffixNetwork",
        "as_policy",
        "benchmark",
        "compare",
        "train",
    ]
