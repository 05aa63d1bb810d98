"""From observations to what the network reads."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE
from mecgym.observation import Observation, unflatten

from .features import LINK, TOKEN, describe_links, describe_user
from .packing import WAYS, Packing, new_packing
from .prospects import (
    LINK_PROSPECT,
    PROSPECT,
    describe_losses,
    describe_outlooks,
    describe_plan,
    plan,
    shortlist_by_worth,
    weigh_demand,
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
    regrets: NDArray[Any]  # (M,) scratch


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
    scratch = np.zeros((shape[1], WAYS)), np.zeros(num_users)
    sheets = _Sheets(np.full(shape, NONE), *tokens, *links, *scratch)  # type: ignore[call-arg]
    rooms = new_situation(*pairs.shape[1:3]), new_worths(*pairs.shape[1:3]), new_packing(num_users)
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
            price = plan(situation, worths, packing)
            listed = listed[: shortlist_by_worth(situation, worths, packing, listed)]
            describe_plan(situation, worths, packing, price, listed, out.prospects[index])
            weigh_demand(situation, worths, packing, links, out.regrets)
            for at, user in enumerate(listed):
                describe_losses(
                    situation, worths, links, out.regrets, user, out.link_prospects[index, at]
                )
            describe_outlooks(situation, worths, packing, listed, out.prospects[index], out.totals)
        for at, user in enumerate(listed):
            describe_user(situation, links, user, out.tokens[index, at])
            describe_links(situation, links, user, out.links[index, at])
