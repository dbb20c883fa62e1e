"""All that speaks to Stable-Baselines3.

- Our agents: `agents` and `ppo`, their `settings`, the loop in `training`, and the `architectures`
  that they choose from.
- Their parts: `network` and `suffix_network`, `policies`, `rewards`, `vec_env` and `ppo_additions`.
- Scoring a user's model: `adapter` and `callbacks`, with `wrappers`, `inputs` and `normalisation`.

A stored `model.zip` names its class in `policies`, so those classes must stay in that module.
"""
