"""All that speaks to Stable-Baselines3: its `VecEnv`, our network, and scoring its models.

Uses `curves`, `learned` and `settings`.
"""
