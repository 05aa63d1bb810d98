"""Small instances, and policies and generators as a user writes them."""

import dataclasses

import numpy as np
from support import saving

import mecgym
from mecgym import Instance, held_out
from mecgym_agents import make_policy, solve


def first_legal(observation):
    return observation["action_mask"].argmax()


def peek(stream):
    return solve("hindsight", stream, limit=10**5)


# User 1 is in time only if user 0 uploads faster than is cheapest.
TWO_PHONES = Instance([[100, 20], [30, 80]], [1000, 1000], [0.05, 0.075])
APART = "with power control"
FEW = {"split": "validation", "count": 12}
INSTANCES = held_out("Paper-v0", **FEW)


def mean_j(name, instances=INSTANCES, **options):
    return np.mean([saving(name, instance, **options) for instance in instances])


def drawn_elsewhere(instance, units):
    """With each gain moved by so many units in its last place. C libraries differ by up to 20."""
    bits = instance.gain_to_noise.view(np.int64) + units
    return dataclasses.replace(instance, gain_to_noise=bits.view(np.float64))


def snapshot(rng, users=4):
    return mecgym.Scenario(users, 2).sample(rng)


def energy(instance, answer):
    return mecgym.audit(instance, answer).energy_j


def returned_by(policy, env, stream):
    observation, _ = env.reset(options={"instance": stream})
    act, total, ended = make_policy(policy, env), 0.0, False
    while not ended:
        observation, reward, ended, _, info = env.step(act(observation))
        assert not info["illegal_action"]
        total += reward
    return total


MINE = """
import mecgym
import mecgym_agents

def generate(rng):
    return mecgym.scenario_of("Paper-v0", num_users=4, radius_m=200).sample(rng)

def cost(instance, answer):
    return 1000 * mecgym.audit(instance, answer).energy_j

def solver(instance):
    return mecgym_agents.solve("local", instance)
"""
"""The source of a user's module, and below, three edits of it."""
OTHER_COST = MINE.replace("1000 *", "1300 *")
OTHER_GENERATOR = MINE.replace("radius_m=200", "radius_m=300")
OTHER_COMMENT = MINE + "# This changes no result.\n"

POOL = held_out("Paper-v0", "validation", 12, num_users=4)


def from_pool(rng):
    return POOL[rng.integers(len(POOL))]
