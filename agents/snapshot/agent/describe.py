"""From observations to what the network reads."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE
from mecgym.observation import Observation, unflatten

from .contest import Contest, forget_ranks, new_contest, weigh_losses
from .features import LINK, TOKEN, describe_links, describe_user
from .packing import WAYS, Packing, new_packing, pack_best
from .prospects import (
    LINK_PROSPECT,
    PROSPECT,
    describe_losses,
    describe_outlooks,
    describe_plan,
    plan,
    shortlist_by_worth,
)
from .situation import Situation, new_situation, read_people, shortlist, take_stock
from .worth import Worths, appraise, new_worths

TOKEN_PARTS = TOKEN, PROSPECT
LINK_PARTS = LINK, LINK_PROSPECT
"""An agent of format version n reads the first n parts."""


class Features(NamedTuple):
    """A batch of states, each as a shortlist of T users."""

    user: NDArray[np.int64]  # (B, T) who is at each position; NONE pads
    tokens: NDArray[np.float32]  # (B, T, features)
    links: NDArray[np.float32]  # (B, T, N, features); the second is 0 on a subcarrier that is taken


class _Sheets(NamedTuple):
    user: NDArray[Any]
    tokens: NDArray[Any]
    prospects: NDArray[Any]
    links: NDArray[Any]
    link_prospects: NDArray[Any]
    totals: NDArray[Any]  # (T, WAYS) scratch
    conflicts: NDArray[Any]  # (T,) scratch


def count_features(parts: tuple[np.dtype[Any], ...], version: int) -> int:
    """How many numbers an agent of this version reads of these parts."""
    return sum(part.itemsize for part in parts[:version]) // 4


def describe(observation: Observation, size: int, version: int) -> Features:
    """The features of a batch of observations, with at most `size` users on each shortlist."""
    users, pairs = (np.ascontiguousarray(part, np.float32) for part in unflatten(observation))
    batch, num_users, num_subcarriers, _ = pairs.shape
    shape = batch, min(size, num_users)
    tokens = [np.zeros(shape, part) for part in TOKEN_PARTS]
    links = [np.zeros((*shape, num_subcarriers), part) for part in LINK_PARTS]
    scratch = np.zeros((shape[1], WAYS)), np.zeros(shape[1])
    sheets = _Sheets(np.full(shape, NONE), *tokens, *links, *scratch)  # type: ignore[call-arg]
    sizes = num_users, num_subcarriers
    rooms = new_situation(*sizes), new_worths(*sizes), new_contest(*sizes), new_packing(num_users)
    _describe_batch(users, pairs, *rooms, version, sheets)
    return Features(sheets.user, _numbers(tokens[:version]), _numbers(links[:version]))


def _numbers(parts: list[NDArray[Any]]) -> NDArray[np.float32]:
    return np.concatenate([part[..., None].view(np.float32) for part in parts], axis=-1)


@kernel
def _describe_batch(
    users: NDArray[Any],
    pairs: NDArray[Any],
    situation: Situation,
    worths: Worths,
    contest: Contest,
    packing: Packing,
    version: int,
    out: _Sheets,
) -> None:
    for index in range(len(users)):
        listed, links = out.user[index], pairs[index]
        read_people(users[index], links, situation)
        if situation.scene[0].free == 0:
            continue
        if version == 1:  # It takes a job's worth to be its local energy.
            take_stock(links, situation)
            listed = listed[: shortlist(situation, listed)]
        else:
            appraise(users[index], links, situation, worths)
            take_stock(links, situation)
            price = plan(situation, worths, packing, out.totals[0])
            listed = listed[: shortlist_by_worth(situation, worths, packing, listed)]
            describe_plan(situation, worths, packing, price, listed, out.prospects[index])
            forget_ranks(contest)
            for at, user in enumerate(listed):
                pack_best(situation, worths, packing, user, out.totals[at])
                least = weigh_losses(situation, worths, packing, links, user, price, contest)
                describe_losses(
                    situation, contest, least, links[user], out.link_prospects[index, at]
                )
                out.conflicts[at] = contest.losses[least]
            describe_outlooks(
                situation, worths, listed, out.prospects[index], out.totals, out.conflicts
            )
        for at, user in enumerate(listed):
            describe_user(situation, links, user, out.tokens[index, at])
            describe_links(situation, links, user, out.links[index, at])
