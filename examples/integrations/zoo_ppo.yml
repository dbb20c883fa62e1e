AgeDistortion-v0:
  env_kwargs: {eta: 0.5, observation: onehot, reward: sent}
  policy: MlpPolicy
  normalize: true
  n_envs: 16
  n_timesteps: 40000
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  learning_rate: lin_0.003
  gamma: 0.9
  gae_lambda: 0.6
