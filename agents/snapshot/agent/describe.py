"""Computes the network's input features from a batch of observations."""

from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Floats, Integers, Records, Singles
from mecgym.observation import Observation, unflatten

from .decoding import DecodedState, decode_users, new_decoded_state, shortlist, summarise
from .features import LINK, TOKEN, describe_links, describe_user
from .opportunity_cost import (
    OpportunityCosts,
    clear_rankings,
    compute_opportunity_costs,
    new_opportunity_costs,
)
from .packing import RULES, Packing, new_packing, pack_best
from .packing_features import (
    PACKING_LINK,
    PACKING_TOKEN,
    describe_opportunity_costs,
    describe_packing_gaps,
    describe_plan,
    plan_packing,
    shortlist_by_packing,
)
from .saving_curves import SavingCurves, compute_saving_curves, new_saving_curves

TOKEN_PARTS = TOKEN, PACKING_TOKEN
LINK_PARTS = LINK, PACKING_LINK
"""An agent of format version n reads the first n parts. Version 3 adds none."""


class Features(NamedTuple):
    """A batch of states, each as a shortlist of T users."""

    user: Integers  # (B, T) the user at each position, padded with NONE
    tokens: Singles  # (B, T, features)
    links: Singles  # (B, T, N, features); feature 1 is 0 on a taken subcarrier


class _Outputs(NamedTuple):
    """The arrays that the kernel fills for a batch, and its scratch for one state."""

    user: Integers  # (B, T)
    tokens: Records  # (B, T) TOKEN
    packing_tokens: Records  # (B, T) PACKING_TOKEN
    links: Records  # (B, T, N) LINK
    packing_links: Records  # (B, T, N) PACKING_LINK
    totals: Floats  # (T, RULES) what each rule's packing saves, if it begins with each user
    scores: Floats  # (T, RULES) the same, net of the speedup cost and in units of the best value
    least_costs: Floats  # (T,) each user's least opportunity cost


def count_features(parts: tuple[np.dtype[np.record], ...], version: int) -> int:
    """How many features an agent of this format version reads from these parts."""
    return sum(part.itemsize for part in parts[:version]) // 4


def describe(
    observation: Observation, size: int, version: int, fixed_power: bool = False
) -> Features:
    """The features of a batch of observations, with at most `size` users on each shortlist.

    Every upload's time in them is the least that the env's power rule allows.
    """
    observed, pairs = (np.ascontiguousarray(part, np.float32) for part in unflatten(observation))
    batch, num_users, num_subcarriers, _ = pairs.shape
    shape = batch, min(size, num_users)
    tokens = [np.zeros(shape, part) for part in TOKEN_PARTS]
    links = [np.zeros((*shape, num_subcarriers), part) for part in LINK_PARTS]
    out = _Outputs(
        user=np.full(shape, NONE),
        tokens=tokens[0],
        packing_tokens=tokens[1],
        links=links[0],
        packing_links=links[1],
        totals=np.zeros((shape[1], RULES)),
        scores=np.zeros((shape[1], RULES)),
        least_costs=np.zeros(shape[1]),
    )
    sizes = num_users, num_subcarriers
    workspaces = (
        new_decoded_state(*sizes, fixed_power),
        new_saving_curves(*sizes),
        new_opportunity_costs(*sizes),
        new_packing(num_users),
    )
    _describe_batch(observed, pairs, *workspaces, version, out)
    return Features(out.user, _as_floats(tokens[:version]), _as_floats(links[:version]))


def _as_floats(parts: list[Records]) -> Singles:
    """Lay the fields of these records side by side, along a new last axis."""
    return np.concatenate([part[..., None].view(np.float32) for part in parts], axis=-1)


@kernel
def _describe_batch(
    observed: Singles,
    pairs: Singles,
    state: DecodedState,
    savings: SavingCurves,
    costs: OpportunityCosts,
    packing: Packing,
    version: int,
    out: _Outputs,
) -> None:
    for index in range(len(observed)):
        listed = out.user[index]
        links = pairs[index]
        decode_users(observed[index], links, state)
        if state.summary[0].free == 0:
            continue
        if version == 1:  # This version takes a job's value to be its local energy.
            summarise(links, state)
            listed = listed[: shortlist(state, listed)]
        else:
            compute_saving_curves(observed[index], links, state, savings)
            summarise(links, state)
            price = plan_packing(state, savings, packing, out.totals[0])
            listed = listed[: shortlist_by_packing(state, savings, packing, listed)]
            describe_plan(state, savings, packing, price, listed, out.packing_tokens[index])
            clear_rankings(costs)
            for at, user in enumerate(listed):
                pack_best(state, savings, packing, user, out.totals[at])
                least = compute_opportunity_costs(
                    state, savings, packing, links, user, price, costs
                )
                describe_opportunity_costs(
                    state, costs, least, links[user], out.packing_links[index, at]
                )
                out.least_costs[at] = costs.total[least]
            describe_packing_gaps(
                state,
                savings,
                listed,
                out.packing_tokens[index],
                out.totals,
                out.least_costs,
                out.scores,
            )
        for at, user in enumerate(listed):
            describe_user(state, links, user, out.tokens[index, at])
            describe_links(state, links, user, out.links[index, at])
