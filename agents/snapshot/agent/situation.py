"""Reading one observation back into named quantities, and choosing whom the network looks at.

Times are shares of the longest deadline and energies of the largest local energy, as observed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, record
from mecgym.physics.job import finish_in_queue
from mecgym.physics.link import fastest_upload_s, insert_gain
from mecgym.snapshot.kernels.state import JOB
from mecgym.snapshot.observation import USER_FEATURES

_VALUE, _DEADLINE, _COMPUTE, _DATA, _ADMISSIBLE, _PLACE, _FASTEST, _BUDGET, _ENERGY, _QUEUE_END = (
    USER_FEATURES.index(name)
    for name in (
        *("local_energy", "deadline", "compute", "data", "admissible"),
        *("place", "fastest_upload", "budget", "upload_energy", "queue_end"),
    )
)
_FIRST = 1e30  # A priority above every user's density.
_LEAST_SPEEDUP = 0.002  # In slots. Less than this is not worth a subcarrier.

PERSON = record(
    admissible=np.bool_,
    admitted=np.bool_,
    fits_alone=np.bool_,  # admissible, or shut out only by the queue
    best_subcarrier=np.int64,
    best_rate=float,
    value=float,
    density=float,  # value per unit of compute time
    deadline=float,
    compute=float,
    nats=float,  # upload time at 1 nat/s on every Hz of one subcarrier
    fastest=float,
    budget=float,
    energy=float,
    finish=float,  # the queue's earliest end once this user gets its strongest free subcarrier
    priority=float,
)
SCENE = record(
    free=np.int64,
    admissible=np.int64,
    admitted=np.int64,
    queue_end=float,
    mean_compute=float,
    slot=float,
    best_value=float,
    best_density=float,
)


class Situation(NamedTuple):
    """One observation, and room to work on it."""

    people: NDArray[Any]  # (M,) PERSON
    scene: NDArray[Any]  # (1,) SCENE
    demand: NDArray[Any]  # (N,) value of the admissible users whose strongest each subcarrier is
    queue: NDArray[Any]  # (M,)
    gains: NDArray[Any]  # (N,)
    job: NDArray[Any]  # (1,) JOB, at unit power


def new_situation(num_users: int, num_subcarriers: int) -> Situation:
    """Room for observations of this size."""
    return Situation(
        np.zeros(num_users, PERSON),
        np.zeros(1, SCENE),
        np.zeros(num_subcarriers),
        np.zeros(num_users, np.int64),
        np.zeros(num_subcarriers),
        np.ones(1, JOB),
    )


@kernel
def upload_with(situation: Situation, pairs: NDArray[Any], user: int, extra: int) -> float:
    """The user's fastest upload on what it holds plus its `extra` strongest free subcarriers."""
    gains, size = situation.gains, 0
    for subcarrier in range(len(gains)):
        if pairs[user, subcarrier, 1] == 0.0:
            size = min(insert_gain(gains, size, pairs[user, subcarrier, 0]), extra)
    for subcarrier in range(len(gains)):
        if pairs[user, subcarrier, 1] > 0.0:
            size = insert_gain(gains, size, pairs[user, subcarrier, 0])
    for at in range(size):
        gains[at] = math.exp(gains[at] * (10.0 * math.log(2.0))) - 1.0
    situation.job[0].nats_per_hz = situation.people[user].nats
    return fastest_upload_s(situation.job[0], gains, size)


@kernel
def _read_person(row: NDArray[Any], links: NDArray[Any], person: Any) -> None:
    person.admissible, person.admitted = row[_ADMISSIBLE] > 0.0, row[_PLACE] > 0.0
    person.value, person.deadline = max(row[_VALUE], 1e-12), row[_DEADLINE]
    person.compute, person.fastest, person.budget = row[_COMPUTE], row[_FASTEST], row[_BUDGET]
    person.nats = row[_DATA] / max(1.0 - row[_DATA], 1e-7)
    person.energy = row[_ENERGY] * person.value
    person.fits_alone = person.admissible or (
        not person.admitted and row[_BUDGET] < row[_QUEUE_END]
    )
    person.finish = finish_in_queue(row[_QUEUE_END], person.fastest, person.compute)
    strength = -1.0
    for subcarrier in range(len(links)):
        if links[subcarrier, 1] == 0.0 and links[subcarrier, 0] > strength:
            person.best_subcarrier, strength = subcarrier, links[subcarrier, 0]
    person.best_rate = max(strength * (10.0 * math.log(2.0)), 1e-9)


@kernel
def _queue_end(situation: Situation, hurried: int, upload: float) -> tuple[float, int]:
    """The queue's end if one user's upload took this long, and the last user that it waits for."""
    finish, waited_for = 0.0, NONE
    for user in situation.queue[: situation.scene[0].admitted]:
        person = situation.people[user]
        ready = upload if user == hurried else person.fastest
        waited_for = user if ready >= finish else waited_for
        finish = finish_in_queue(finish, ready, person.compute)
    return finish, waited_for


@kernel
def _time_speedups(situation: Situation, pairs: NDArray[Any]) -> None:
    """Only the last user that the CPU waits for can bring the queue's end forward."""
    scene, people = situation.scene[0], situation.people
    for user in situation.queue[: scene.admitted]:
        people[user].finish = scene.queue_end
    _, user = _queue_end(situation, NONE, 0.0)
    if user != NONE:
        finish, _ = _queue_end(situation, user, upload_with(situation, pairs, user, 1))
        people[user].finish = min(finish, scene.queue_end)


@kernel
def read_people(users: NDArray[Any], pairs: NDArray[Any], situation: Situation) -> None:
    """Begin the situation from one observation's (M, features) and (M, N, features) arrays."""
    scene, people = situation.scene[0], situation.people
    scene.free, scene.admissible, scene.admitted, compute = 0, 0, 0, 0.0
    for subcarrier in range(len(situation.demand)):
        situation.demand[subcarrier] = 0.0
        scene.free += pairs[0, subcarrier, 1] == 0.0
    for user in range(len(people)):
        _read_person(users[user], pairs[user], people[user])
        scene.admissible += people[user].admissible
        scene.admitted += people[user].admitted
        compute += people[user].compute
    scene.queue_end, scene.mean_compute = users[0, _QUEUE_END], compute / len(people)
    # On a cloudlet so fast that its time hardly matters, a slot has to be something longer.
    scene.slot = max(scene.mean_compute, 0.25 / min(len(people), len(situation.demand)))
    for user in range(len(people)):
        if people[user].admitted:
            situation.queue[int(users[user, _PLACE] * scene.admitted - 0.5)] = user


@kernel
def take_stock(pairs: NDArray[Any], situation: Situation) -> None:
    """Finish the situation, once each user's `value` is settled."""
    scene, people = situation.scene[0], situation.people
    best_value, best_density = 0.0, 0.0
    for user in range(len(people)):
        person = people[user]
        person.density = person.value / max(
            1.0 + (person.compute - scene.mean_compute) / scene.slot, 1e-3
        )
        if person.admissible:
            best_value, best_density = (
                max(best_value, person.value),
                max(best_density, person.density),
            )
    scene.best_value = best_value if scene.admissible > 0 else 0.25
    scene.best_density = best_density
    for person in people:
        if person.admissible:
            situation.demand[person.best_subcarrier] += person.value / best_value
    _time_speedups(situation, pairs)


@kernel
def speeds_up(situation: Situation, user: int) -> bool:
    """Whether a gift to this user would bring the queue's end forward by enough to matter."""
    scene, person = situation.scene[0], situation.people[user]
    return person.admitted and person.finish < scene.queue_end - _LEAST_SPEEDUP * scene.slot


@kernel
def shortlist(situation: Situation, chosen: NDArray[Any]) -> int:
    """Fill `chosen` with the users that an agent of version 1 may name, and return their number.

    While anyone can be admitted, these are the admitted user who could bring the queue's end
    forward, and the waiting users who save most per cycle. Other gifts can wait for the end, when
    the list holds the admitted users who spend most. So the network's cost does not grow with the
    number of users.
    """
    scene, people = situation.scene[0], situation.people
    for user, person in enumerate(people):
        if speeds_up(situation, user):
            person.priority = _FIRST
        elif person.admitted and scene.admissible == 0:
            person.priority = person.energy + 1e-30
        else:
            person.priority = person.density if person.admissible else 0.0
    for count in range(len(chosen)):
        best = 0
        for user in range(len(people)):
            best = user if people[user].priority > people[best].priority else best
        if people[best].priority == 0.0:
            return count
        chosen[count], people[best].priority = best, 0.0
    return len(chosen)
