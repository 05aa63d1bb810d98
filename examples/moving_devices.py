"""A model of your own: devices that persist, move, and queue the jobs that they keep.

mecgym's jobs each come from a new phone. Here a generator gives them to 40 moving devices whose
fading is correlated in time, an objective runs each device's local jobs one after another, and a
wrapper shows a learner those queues and pays it the true cost. From the folder above this one:

    python train.py --env LatencyPerJob-v0 --total-timesteps 2000000 --seeds 0 1 2 \
        --out runs/devices --instances examples.moving_devices:generate \
        --objective examples.moving_devices:queued_cost \
        --wrappers examples.moving_devices:Queues
    python -m examples.moving_devices runs/devices

It does not model a device's one radio: two of its uploads may overlap, each at full power. A
channel also stays as it was at its job's arrival, and there is no shadowing and no handover.
"""

import dataclasses
import sys
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.signal import lfilter

import mecgym
from mecgym.wrappers import PhysicalUnits
from mecgym_agents import as_solver, evaluate

ENV = "mecgym/LatencyPerJob-v0"
DEVICES = 40
SPEED_M_PER_S = 15.0
CORRELATION = 0.9  # of a fading amplitude from one frame to the next
SITES_M = np.array([[-130, -130], [-130, 130], [130, -130], [130, 130]])


def generate(rng: np.random.Generator, jobs_per_s: float = 400.0, frames: int = 200) -> Any:
    """One stream. A device has at most one job in a frame, and a job's name is its device."""
    scenario = mecgym.scenario_of(ENV)
    arrives = rng.random((frames, DEVICES)) < jobs_per_s * scenario.frame_s / DEVICES
    frame, device = np.nonzero(arrives)

    start_m = rng.uniform(-260, 260, (DEVICES, 2))
    heading = rng.uniform(0, 2 * np.pi, DEVICES)
    velocity = SPEED_M_PER_S * np.stack([np.cos(heading), np.sin(heading)], axis=1)
    position_m = start_m[device] + velocity[device] * (frame * scenario.frame_s)[:, None]
    distance_m = np.linalg.norm(position_m[:, None] - SITES_M, axis=2)

    # Rayleigh fading, whose real and imaginary parts each follow a Gauss-Markov process.
    noise = rng.normal(0, 0.5**0.5, (frames, DEVICES, len(SITES_M), scenario.num_subcarriers, 2))
    noise[1:] *= (1 - CORRELATION**2) ** 0.5
    fading = (lfilter([1], [1, -CORRELATION], noise, axis=0)[frame, device] ** 2).sum(axis=-1)

    def each_job(name: str, count: int = len(frame)) -> np.ndarray:
        return rng.uniform(
            getattr(scenario, f"min_{name}"), getattr(scenario, f"max_{name}"), count
        )

    return mecgym.Stream(
        frame,
        scenario.mean_gain_to_noise(distance_m) * fading,
        each_job("data_bits"),
        each_job("deadline_s"),
        **scenario.constants() | {"cycles_per_bit": each_job("cycles_per_bit")},
        phone_hz=each_job("phone_hz", DEVICES)[device],
        num_frames=frames,
        names=[str(one) for one in device],
    )


@dataclasses.dataclass
class Devices:
    """The devices' CPU queues. A job that would end late is dropped, and takes no CPU time."""

    stream: mecgym.Stream

    def __post_init__(self) -> None:
        stream = self.stream
        self.free_at_s = dict.fromkeys(stream.names, 0.0)
        self.arrival_s = stream.arrival_s.tolist()
        self.deadline_s = stream.deadline_s.tolist()
        self.run_s = (stream.cycles / stream.phone_hz).tolist()
        self.energy_j = (stream.kappa * stream.cycles * stream.phone_hz**2).tolist()

    def wait_s(self, job: int) -> float:
        return max(self.free_at_s[self.stream.names[job]] - self.arrival_s[job], 0.0)

    def is_late(self, job: int) -> bool:
        return self.wait_s(job) + self.run_s[job] > self.deadline_s[job]

    def local_cost_j(self, job: int) -> float:
        per_s = self.stream.delay_cost_j_per_s
        if self.is_late(job):
            return per_s * self.deadline_s[job] + self.stream.drop_cost_j
        return per_s * (self.wait_s(job) + self.run_s[job]) + self.energy_j[job]

    def keep(self, job: int) -> float:
        """Leave a job on its device. Returns its cost."""
        cost_j = self.local_cost_j(job)
        if not self.is_late(job):
            end_s = self.arrival_s[job] + self.wait_s(job) + self.run_s[job]
            self.free_at_s[self.stream.names[job]] = end_s
        return cost_j


def queued_cost(stream: mecgym.Stream, schedule: mecgym.Schedule) -> float:
    """The objective, in joules: mecgym's cost for an offloaded job, and ours for any other."""
    report, devices = mecgym.audit(stream, schedule), Devices(stream)
    away_j = report.user_energy_j + stream.delay_cost_j_per_s * report.delay_s
    kept = np.flatnonzero(~report.offloaded).tolist()
    return away_j[report.offloaded].sum() + sum(devices.keep(job) for job in kept)


class Queues(gym.Wrapper):
    """Adds four features of the job's device to the observation, and pays minus the true cost."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-2, 2, (env.observation_space.shape[0] + 4,))

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        self.devices = Devices(self.unwrapped.instance)
        return self.extended(observation), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        kept = info["cloudlet"] < 0 <= info["job"]
        cost_j = self.devices.keep(info["job"]) if kept else info["cost_j"]
        return self.extended(observation), -cost_j, terminated, truncated, info

    def extended(self, observation: np.ndarray) -> np.ndarray:
        devices, job = self.devices, self.unwrapped.job
        own = [0.0] * 4
        if job >= 0:
            times = [5 * devices.wait_s(job), min(5 * devices.run_s[job], 3.0) - 1]
            own = [*times, devices.is_late(job), min(2 * devices.local_cost_j(job) - 1, 2.0)]
        return np.concatenate([observation, own], dtype=np.float32)


class QueuesInUnits(Queues):
    """The same queues beside `PhysicalUnits`, for a hand-written rule."""

    def __init__(self, env: gym.Env) -> None:
        gym.Wrapper.__init__(self, PhysicalUnits(env))

    def extended(self, observation: dict[str, Any]) -> dict[str, Any]:
        devices, job = self.devices, max(self.unwrapped.job, 0)
        busy_s = 0.0 if devices.is_late(job) else devices.run_s[job]
        return observation | {"true_local_j": devices.local_cost_j(job), "busy_s": busy_s}


def rule(seen: Any, device: float = 0.15, cpu: float = 290.0, radio: float = 0.016) -> int:
    """Take the cheapest action, after a price on the device's CPU, the cloudlet's and the radio.

    A cloudlet's time costs more the longer its queue is. The three prices were tuned on the
    generator's validation streams, by `benchmarks/tune_devices_rule.py`.
    """
    away_j = seen["local_cost_j"] - seen["saving_j"]
    added_s = seen["finish_s"] - seen["backlog_s"][seen["cloudlet"]]
    total_j = away_j + cpu * added_s * seen["finish_s"] + radio * seen["subcarrier_frames"]
    total_j[0] = seen["true_local_j"] + device * seen["busy_s"]
    return int(np.where(seen["action_mask"], total_j, np.inf).argmin())


if __name__ == "__main__":
    import examples.moving_devices  # noqa: F401  A run opens only once its module is imported.

    policies = {name: name for name in ("local", "greedy", "price", "ppo", *sys.argv[1:])}
    policies["rule"] = as_solver(rule, QueuesInUnits)
    print(evaluate(policies, generate, env_id=ENV, objective=queued_cost))
