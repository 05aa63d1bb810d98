"""Seeded mixes of steps, resets, forks and failing calls. Run it with NUMBA_BOUNDSCHECK=1."""

import contextlib
import copy

import gymnasium as gym
import numpy as np

import mecgym
from mecgym.snapshot.episode import begin
from mecgym.snapshot.kernels.groups import is_free

ONLINE = {"num_frames": 4, "num_cloudlets": 2, "jobs_per_s": 900}
IDS = {"Paper-v0": {}, "PaperRanked-v0": {}, "Bursty-v0": ONLINE, "BurstyPerJob-v0": ONLINE}
MODES = "NextStep", "SameStep", "Disabled"
REFUSALS = mecgym.InputError, gym.error.ResetNeeded, OSError


class Unreliable:
    def __init__(self, scenario):
        self.scenario, self.failures = scenario, 0.0

    def __call__(self, rng):
        luck = rng.random()
        if luck < self.failures:
            raise OSError("no instance today")
        return "no instance" if luck < 2 * self.failures else self.scenario.sample(rng)


def random_action(rng, count):
    return int(rng.choice([-1, count, 10**12]) if rng.random() < 0.15 else rng.integers(count))


def random_options(rng, scenario):
    choices = [{}, {}, {"instance": scenario.sample(rng)}, {"instance": 1}, {"drawn_from": 1}]
    return choices[rng.integers(len(choices))]


def call_single(env, rng, scenario):
    """Returns the env to go on with."""
    luck = rng.random()
    if luck < 0.15:
        env.reset(options=random_options(rng, scenario))
    elif luck < 0.25 and hasattr(env, "fork"):
        return env.fork(int(rng.integers(99)), int(rng.integers(-1, 5)))
    elif luck < 0.28:
        return copy.deepcopy(env)
    else:
        env.step(random_action(rng, env.action_space.n))
        assert mecgym.audit(env.instance, env.allocation).feasible
    return env


def call_vector(envs, rng, scenario):
    if rng.random() < 0.2:
        some = {"reset_mask": rng.random(3) < 0.5} if rng.random() < 0.5 else {}
        envs.reset(options=random_options(rng, scenario) | some)
    else:
        envs.step([random_action(rng, envs.single_action_space.n) for _ in range(3)])
        assert mecgym.audit(envs.instances[0], envs.allocations[0]).feasible
    return envs


def main():
    try:
        is_free(begin(mecgym.Scenario().sample(0)), 4)
    except IndexError:
        pass
    else:
        raise SystemExit("numba's bounds checks are off")
    rng = np.random.default_rng(0)
    for name, fields in IDS.items():
        scenario = mecgym.scenario_of(name, **fields)
        for mode in (None, *MODES):
            for sampler in (None, Unreliable(scenario)):
                arguments = {"instances": sampler} if sampler else fields
                if mode is None:
                    env, call = gym.make(f"mecgym/{name}", **arguments).unwrapped, call_single
                else:
                    env = gym.make_vec(f"mecgym/{name}", 3, autoreset_mode=mode, **arguments)
                    call = call_vector
                env.reset(seed=0)
                if sampler:
                    sampler.failures = 0.1
                succeeded = 0
                for _ in range(300):
                    with contextlib.suppress(*REFUSALS):
                        env = call(env, rng, scenario)
                        succeeded += 1
                assert 10 < succeeded < 300, (name, mode, succeeded)


if __name__ == "__main__":
    main()
