"""All that speaks to Stable-Baselines3.

- Our agents: `agents` and their `settings`, the loop in `training`, and what is `trained`.
- Their parts: `network` and `suffix_network`, `policies`, `twins`, `rewards` and `vec_env`.
- Scoring a user's model: `adapter` and `callbacks`, with `wrappers`, `inputs` and `normalisation`.

A stored `model.zip` names its class in `policies`, so those classes must stay in that module.
"""
