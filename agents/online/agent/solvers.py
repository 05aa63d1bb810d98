"""The online agent as a solver, and as a player of an env."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.atomic import PathLike
from mecgym.online.episode import begin_batch, schedule_of, view
from mecgym.online.kernels.state import Frame

from ...networks.base import torch_settings
from ...networks.storage import load_agent
from ...record import Player
from ..reference.offers import offer_player
from .choices import choose, look, new_choices
from .network import OfferNetwork

SHIPPED = Path(__file__).parent / "shipped"


@functools.cache
def _shipped() -> OfferNetwork:
    """It meets streams unlike any that it trained on, where a large change of mind is a mistake."""
    network = load_agent(SHIPPED, OfferNetwork)
    network.leash = 0.2
    return network


def network_at(agent: PathLike | None) -> OfferNetwork:
    """The stored agent, or else the shipped one."""
    return _shipped() if agent is None else load_agent(agent, OfferNetwork)


@torch.inference_mode()
def _likeliest(network: OfferNetwork, tokens: NDArray[Any]) -> NDArray[np.int64]:
    return network.likeliest(torch.from_numpy(tokens).to(network.device)).cpu().numpy()


def play_all(
    streams: Sequence[Stream], network: OfferNetwork, num_rows: int | None = None
) -> list[Schedule]:
    """The schedules that a network plays to, on streams with the same K and N side by side."""
    frames, tapes = begin_batch(streams, num_rows)
    choices, running = new_choices(frames, network.shape.shortlist), np.arange(len(streams))
    picks = np.full(len(streams), -1)
    with torch_settings():
        while len(running):
            choose(frames, tapes, choices, running, picks)
            running = np.flatnonzero(~tapes.status["ended"][:, 0])
            picks = _likeliest(network, choices.numbers()[running])
    return [schedule_of(view(frames, index), view(tapes, index)) for index in range(len(streams))]


def agent_player(env: Any, network: OfferNetwork) -> Player:
    """Plays the agent's likeliest offers in an env."""
    choices = new_choices(
        Frame(*(array[None] for array in env.frame_state)), network.shape.shortlist
    )

    def pick(frame: Frame, offers: NDArray[Any]) -> None:
        look(frame, choices, 0)
        with torch_settings():
            offers[0] = choices.offers[0, _likeliest(network, choices.numbers())[0]]

    return offer_player(env, pick)
