# PPO on PlatoonStation-v0 for RL Zoo. docs/clients.md has the command.
PlatoonStation-v0:
  policy: MlpPolicy
  n_timesteps: 1000000
  n_envs: 64
  env_kwargs:
    obs_type: features
    initial_queue: [0, 12]
    max_episode_steps: 128
  normalize: "{'norm_obs': False, 'norm_reward': True}"
  n_steps: 64
  batch_size: 512
  n_epochs: 2
  gamma: 0.995
  gae_lambda: 0.9
  ent_coef: 0.03
  learning_rate: lin_0.005
  policy_kwargs: "dict(net_arch=[32], activation_fn=nn.ReLU)"
