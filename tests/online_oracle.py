"""The online model once more, in slow and plain Python, for the kernels to be held against."""

import dataclasses
import functools
import itertools
import math
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
from oracle import bisect_upload

from mecgym import Stream
from mecgym.online.spec import ONLINE

NATIVE_IDS = [name for name, one in ONLINE.ids.items() if one.variant_of is None]
PER_JOB = ("frame", "gain_to_noise", "data_bits", "deadline_s", "cycles_per_bit", "max_power_w")


def random_stream(seed, most_jobs=8, most_frames=5, most_subcarriers=3):
    """From hopeless to strong channels, with zeros and ties mixed in.

    Jobs differ in every field, cloudlets in speed and in how many jobs are near them, and streams
    in every constant. Code that reads the wrong job, the wrong cloudlet or a default then fails.
    """
    rng = np.random.default_rng(seed)
    jobs, cloudlets = rng.integers(1, most_jobs + 1), rng.integers(1, 4)
    shape = jobs, cloudlets, rng.integers(1, most_subcarriers + 1)
    gain = rng.choice([1.5, 4.0, 100.0, 1e5]) * rng.exponential(size=shape)
    gain *= rng.uniform(0.5, 2, (cloudlets, 1))
    gain[rng.random(shape) < 0.05] = 0.0
    if rng.random() < 0.1:
        gain[:] = gain[:, :, :1]
    return Stream(
        np.sort(rng.integers(0, most_frames, jobs)),
        gain,
        rng.uniform(700, 1300, jobs),
        rng.uniform(0.04, 0.11, jobs),
        cloudlet_hz=rng.choice([4e8, 6e8, 1e9, 3e9, math.inf], cloudlets, replace=False),
        cycles_per_bit=rng.uniform(12000, 20000, jobs),
        max_power_w=rng.uniform(0.3, 2, jobs),
        circuit_power_w=rng.choice([0.0, 0.05, 0.05, 0.5], jobs) * rng.uniform(0.5, 1.5, jobs),
        bandwidth_hz=rng.uniform(15000, 25000),
        kappa=rng.choice([1e-24, 1e-24, 2e-26]),
        frame_s=rng.choice([0.008, 0.01, 0.0125]),
        num_frames=most_frames + int(rng.integers(0, 2)),
    )


def busy_stream(seed, num_frames=40):
    """A longer stream that overloads three unlike cloudlets, each to another degree."""
    rng = np.random.default_rng(seed)
    jobs = 3 * num_frames
    nearest = rng.choice(3, (jobs, 1), p=rng.permutation([0.7, 0.25, 0.05]))
    mean_gain = np.where(np.arange(3) == nearest, 60.0, 6.0)
    return Stream(
        np.sort(rng.integers(0, num_frames, jobs)),
        mean_gain[..., None] * rng.exponential(size=(jobs, 3, 3)),
        rng.uniform(500, 1500, jobs),
        rng.uniform(0.05, 0.15, jobs),
        cloudlet_hz=rng.permutation([5e8, 9e8, 2e9]),
        cycles_per_bit=rng.uniform(12000, 20000, jobs),
        max_power_w=rng.uniform(0.3, 2, jobs),
        circuit_power_w=rng.uniform(0, 0.3, jobs),
        bandwidth_hz=21000,
        frame_s=0.008,
        num_frames=num_frames,
    )


def with_costs(stream, seed):
    """The stream with costs from slight to ruling, and mostly with phones of which some drop."""
    rng = np.random.default_rng([seed, 1])
    mean_j, just_in_time_hz = stream.local_energy_j.mean(), stream.cycles / stream.deadline_s
    phone_hz = just_in_time_hz * rng.uniform(0.6, 2, stream.num_jobs)
    return dataclasses.replace(
        stream,
        delay_cost_j_per_s=mean_j / 0.075 * rng.choice([0, 0.03, 0.3, 1, 10]),
        drop_cost_j=mean_j * rng.choice([0, 0.3, 3]),
        phone_hz=phone_hz if rng.random() < 0.7 else None,
    )


def with_other_future(stream, other, frame):
    """`stream` up to and with `frame`, and `other` after it."""
    ours, theirs = stream.frame <= frame, other.frame > frame
    fields = {
        name: np.concatenate([getattr(stream, name)[ours], getattr(other, name)[theirs]])
        for name in (*PER_JOB, "circuit_power_w")
    }
    return dataclasses.replace(stream, **fields)


def env_on(stream, **arguments):
    """An env that has been reset on this stream, with its observation and info."""
    env = gym.make("mecgym/Online-v0", **stream.sizes, **arguments)
    return env, *env.reset(options={"instance": stream})


def uploads_of(stream):
    """From job, cloudlet, group and frames to the cheapest upload's saving and time, or None.

    The saving is before the cost of the job's delay on the cloudlet.
    """

    @functools.cache
    def upload(job, cloudlet, group, frames):
        view = SimpleNamespace(
            **vars(stream) | {"gain_to_noise": stream.gain_to_noise[:, cloudlet]}
        )
        found = bisect_upload(view, job, group, frames * stream.frame_s)
        return found and (stream.local_cost_j[job] - found[0], found[1])

    return upload


class Referee:
    """The env's rules. An admission is (job, cloudlet, group, frames)."""

    def __init__(self, stream, rows):
        self.stream, self.most_rows, self.upload = stream, rows, uploads_of(stream)
        self.frame, self.settled, self.just = 0, [], []
        self.held_until = {}

    def rows(self):
        stream = self.stream
        jobs = np.flatnonzero(stream.frame == self.frame).tolist()
        jobs.sort(key=lambda job: -stream.local_cost_j[job] / stream.cycles[job])
        return jobs[: self.most_rows]

    def saving_j(self):
        return sum(self.savings_j(self.just))

    def savings_j(self, just):
        stream, finish_s = self.stream, self.finish_s(just)
        return [
            self.upload(job, *rest)[0]
            - stream.delay_cost_j_per_s * (finish_s[job] - stream.arrival_s[job])
            for job, *rest in self.settled + just
        ]

    def finish_s(self, just):
        """When each admitted job ends on the CPU."""
        stream, free_s, found = self.stream, [0.0] * self.stream.num_cloudlets, {}
        for job, cloudlet, _, frames in self.settled + just:
            ready_s = (stream.frame[job] + frames) * stream.frame_s
            free_s[cloudlet] = max(free_s[cloudlet], ready_s)
            free_s[cloudlet] += stream.cycles[job] / stream.cloudlet_hz[cloudlet]
            found[job] = free_s[cloudlet]
        return found

    def in_time(self, just):
        due_s = self.stream.arrival_s + self.stream.deadline_s
        return all(end_s <= due_s[job] + 1e-13 for job, end_s in self.finish_s(just).items())

    def fewest(self, before, job, cloudlet, group):
        for frames in range(1, int(self.stream.deadline_s[job] / self.stream.frame_s) + 1):
            one = job, cloudlet, group, frames
            if self.upload(*one) and self.savings_j([*before, one])[-1] > 0:
                return one
        return None

    def after(self, action):
        """This frame's admissions after an action other than its end; None if illegal."""
        stream, just = self.stream, list(self.just)
        row, cloudlet, named = np.unravel_index(
            action, (self.most_rows, *stream.gain_to_noise.shape[1:])
        )
        if row >= len(self.rows()):
            return None
        job, taken = (
            self.rows()[row],
            {j for _, k, group, _ in just if k == cloudlet for j in group},
        )
        free = [j for j in range(stream.num_subcarriers) if j not in taken]
        free = [j for j in free if self.held_until.get((cloudlet, j), 0) <= self.frame]
        for at, (admitted, home, group, frames) in enumerate(just):
            if admitted == job:
                if home == cloudlet and named in free:
                    kept = job, home, (*group, named), frames
                    found = self.fewest(just[:at], *kept[:3])
                    just[at] = found if found and found[3] < frames else kept
                    return just
                just[at] = job, home, group, frames + 1
                slower = self.upload(*just[at])[1] > frames * stream.frame_s * (1 + 1e-6)
                if slower and stream.delay_cost_j_per_s:
                    slower = sum(self.savings_j(just)) > self.saving_j()
                return (
                    just
                    if home == cloudlet and named in group and slower and self.in_time(just)
                    else None
                )
        others = sorted(
            set(free) - {named}, key=lambda j: (-stream.gain_to_noise[job, cloudlet, j], j)
        )
        for size in range(len(others) + 1 if named in free else 0):
            found = self.fewest(just, job, cloudlet, (named, *others[:size]))
            if found and self.in_time([*just, found]):
                return [*just, found]
        return None

    def end_frame(self, power_w):
        """`power_w` says which subcarriers have power. The audit checks those powers."""
        for job, cloudlet, group, frames in self.just:
            for subcarrier in group:
                self.held_until[cloudlet, subcarrier] = self.frame + frames * (
                    power_w[job, subcarrier] > 0
                )
        self.frame, self.settled, self.just = self.frame + 1, self.settled + self.just, []


def squash(x):
    return x / (1 + x)


def observation_of(referee, mask):
    """The features as the manual defines them, in a frame with jobs. `mask` has been checked."""
    stream, now, just = referee.stream, referee.frame, referee.just
    sizes, frame_s = stream.gain_to_noise.shape[1:], stream.frame_s
    seen, local_j = stream.frame <= now, stream.local_cost_j
    unit_s, unit_j, cycles = (x[seen].mean() for x in (stream.deadline_s, local_j, stream.cycles))
    unit_j = unit_j or 1e-30
    bits_a_hz = np.log2(1 + stream.max_power_w[:, None, None] * stream.gain_to_noise)
    wait_s = {job: end_s - now * frame_s for job, end_s in referee.finish_s(just).items()}

    jobs, links = np.zeros((referee.most_rows, 12)), np.zeros((referee.most_rows, *sizes, 2))
    held = np.zeros(sizes)
    for place, until in referee.held_until.items():
        held[place] = max(until - now, 0)
    for row, job in enumerate(referee.rows()):
        full_w = stream.max_power_w[job] + stream.circuit_power_w[job]
        ratios = [
            local_j[job] / unit_j,
            stream.deadline_s[job] / unit_s,
            stream.cycles[job] / cycles,
            stream.data_bits[job] * math.log(2) / stream.bandwidth_hz / unit_s,
            full_w * unit_s / unit_j,
        ]
        jobs[row, :7] = 1, *map(squash, ratios), stream.circuit_power_w[job] / full_w
        jobs[row, 7] = mask[:-1].reshape(referee.most_rows, -1)[row].any()
        if frame_j := stream.delay_cost_j_per_s * frame_s:
            jobs[row, 11] = min(frame_j / local_j[job], 1)
        links[row, ..., 0] = bits_a_hz[job] / 10
    savings_j = referee.savings_j(just)[len(referee.settled) :]
    for place, (job, cloudlet, group, frames) in enumerate(just):
        row, saving_j = referee.rows().index(job), max(savings_j[place], 0)
        times = squash(frames * frame_s / unit_s), squash(wait_s[job] / unit_s)
        jobs[row, 7:] = 0, (place + 1) / len(just), *times, 1 - saving_j / local_j[job]
        links[row, cloudlet, list(group), 1], held[cloudlet, list(group)] = 1, frames

    cloudlets, strongest = [], stream.gain_to_noise.sum(axis=2).argmax(axis=1)
    for cloudlet, hz in enumerate(stream.cloudlet_hz):
        times_s = [cycles / hz]
        for admitted in (referee.settled, referee.settled + just):
            times_s.append(max([0, *(wait_s[job] for job, k, *_ in admitted if k == cloudlet)]))
        arrivals = np.zeros(3)
        for frame in range(now + 1):
            count = np.sum((stream.frame == frame) & (strongest == cloudlet))
            arrivals += np.maximum([1 / 4, 1 / 12, 1 / 100], 1 / (frame + 1)) * (count - arrivals)
        cloudlets.append([*np.divide(times_s, unit_s), *arrivals / stream.num_subcarriers])

    with np.errstate(divide="ignore"):
        upload_s = stream.data_bits / stream.bandwidth_hz / bits_a_hz.max(axis=(1, 2))
    upload_s = np.ceil(np.minimum(upload_s, stream.deadline_s) / frame_s) * frame_s
    clock_s = [(stream.num_frames - now) * frame_s / 10, frame_s, upload_s[seen].mean()]
    return {
        "jobs": jobs,
        "links": links,
        "cloudlets": squash(np.array(cloudlets)),
        "subcarriers": squash(held * frame_s / unit_s),
        "clock": squash(np.array([*np.divide(clock_s, unit_s), seen.sum() / 10])),
    }


def brute_force_best(stream):
    """Every cloudlet, group and number of frames for every job, in every CPU order."""
    upload, subcarriers = uploads_of(stream), range(stream.num_subcarriers)
    groups = [g for n in subcarriers for g in itertools.combinations(subcarriers, n + 1)]

    def options(job):
        found = []
        for cloudlet, group in itertools.product(range(stream.num_cloudlets), groups):
            for frames in range(1, int(stream.deadline_s[job] / stream.frame_s) + 1):
                saving_j, time_s = upload(job, cloudlet, group, frames) or (0, 0)
                if saving_j > 0 and time_s > (frames - 1) * stream.frame_s:
                    span = range(stream.frame[job], stream.frame[job] + frames)
                    found.append(
                        (
                            saving_j,
                            cloudlet,
                            span.stop,
                            set(itertools.product([cloudlet], group, span)),
                        )
                    )
        return sorted(found, key=lambda option: -option[0])

    choices = [options(job) for job in range(stream.num_jobs)]
    best = 0.0

    def extend(left, total_j, held, free_s):
        nonlocal best
        best = max(best, total_j)
        for job in left:
            rest_j = sum(choices[other][0][0] for other in left - {job})
            for saving_j, cloudlet, ready, cells in choices[job]:
                if total_j + saving_j + rest_j <= best:
                    break
                end_s = max(free_s[cloudlet], ready * stream.frame_s)
                end_s += stream.cycles[job] / stream.cloudlet_hz[cloudlet]
                if end_s <= stream.arrival_s[job] + stream.deadline_s[job] and not cells & held:
                    net_j = saving_j - stream.delay_cost_j_per_s * (end_s - stream.arrival_s[job])
                    extend(left - {job}, total_j + net_j, held | cells, free_s | {cloudlet: end_s})

    waiting = {job for job in range(stream.num_jobs) if choices[job]}
    extend(waiting, 0.0, set(), dict.fromkeys(range(stream.num_cloudlets), 0.0))
    return best
