"""Tianshou's DQN, with masks, on Online-v0. Usage: python tianshou_dqn.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from mecgym.wrappers import JobChoice, MaskInObservation
from mecgym_agents import ScoreTable, as_solver, evaluate

ENV_ID = "mecgym/Online-v0"


def wrap(env: gym.Env) -> gym.Env:
    return MaskInObservation(JobChoice(env))


def main(steps: int = 30_000) -> ScoreTable:
    torch.manual_seed(0)
    envs = DummyVectorEnv([lambda: wrap(gym.make(ENV_ID))] * 8)
    envs.seed(0)
    example = wrap(gym.make(ENV_ID))  # Tianshou's own envs would give the unwrapped spaces.
    observations, actions = example.observation_space["obs"], example.action_space
    network = Net(state_shape=observations.shape, action_shape=actions.n, hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=network, action_space=actions, eps_training=0.2)
    dqn = DQN(
        policy=policy,
        optim=AdamOptimizerFactory(lr=1e-3),
        gamma=0.9,
        n_step_return_horizon=2,
        target_update_freq=100,
    )
    collector = Collector(dqn, envs, VectorReplayBuffer(steps, len(envs)), exploration_noise=True)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=80,
            update_step_num_gradient_steps_per_sample=0.1,
            batch_size=128,
            show_progress=False,
            verbose=False,
        )
    )

    @torch.no_grad()
    def act(observation: dict) -> int:
        return int(policy(Batch(obs=Batch([observation]), info={})).act[0])

    return evaluate({"DQN": as_solver(act, wrapper=wrap), "random": "random"}, ENV_ID, limit=10**7)


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:])))
