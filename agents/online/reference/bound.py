"""An upper bound on every schedule's saving. docs/online-policies.md has the proof.

Put any prices on each cloudlet's CPU time and subcarrier frames, and let every job buy its
best, alone. The jobs' profits, plus the price of all that there is to sell, bound the saving. The
prices are then lowered or raised towards those at which demand meets supply.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym import Stream
from mecgym.core.checks import whole_number
from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.intrinsics import check_interrupt
from mecgym.core.limits import check_memory

from ...limit import DEFAULT_LIMIT
from ...record import Certificate
from .baselines import local
from .options import MOST_BANDS, Timetable, options_of, timetable_of

_ROUNDS = 480  # At the default limit.
_EVERY = 8  # The rounds in between skip each choice that was far from a job's best.
_PAIRS_IN_A_PART = 16_000  # A longer stream is bounded in parts, each as if it were alone.


class Market(NamedTuple):
    """Prices of one resource, (K, bands, cells of time), and what the jobs make of them."""

    price: NDArray[Any]
    total: NDArray[Any]  # the price of all cells before each
    demand: NDArray[Any]
    trend: NDArray[Any]  # the excess of demand, averaged over the last rounds


class Dual(NamedTuple):
    """A bound, and the prices behind it, which are a good guide to a good schedule."""

    bound_j: float
    cpu: NDArray[Any]  # (K, frames) price of a frame of CPU time
    radio: NDArray[Any]  # (K, bands, frames) price of one subcarrier for a frame
    profit_j: NDArray[Any]  # (J, K) each job's best at each cloudlet, at those prices


def effort_of(limit: int | None) -> float:
    """The work for each job, where the default is 1. No search ever ends, so None means 10."""
    return 10.0 if limit is None else whole_number("limit", limit, minimum=0) / DEFAULT_LIMIT


def bound(stream: Stream, limit: int | None = DEFAULT_LIMIT) -> Certificate:
    """The bound alone, with the schedule in which nobody offloads."""
    bound_j = solve_dual(timetable_of(stream), effort_of(limit)).bound_j
    return Certificate(local(stream), 0.0, bound_j, bound_j == 0)


def solve_dual(table: Timetable, effort: float) -> Dual:
    """The lowest bound that this much work finds."""
    jobs, cloudlets, subcarriers = table.gain.shape
    bands = subcarriers if subcarriers <= MOST_BANDS else 1
    check_memory("the bound of this stream", 8 * cloudlets * table.span * (subcarriers + bands + 1))
    cpu, radio = np.zeros((cloudlets, table.span)), np.zeros((cloudlets, bands, table.span))
    profit_j, bound_j = np.zeros((jobs, cloudlets)), 0.0
    parts = math.ceil(jobs / max(_PAIRS_IN_A_PART // cloudlets, 4000))
    for index in range(parts):
        first, end = index * jobs // parts, (index + 1) * jobs // parts
        part, start = table.part(first, end), table.arrival[first]
        found = _solve_part(part._replace(arrival=part.arrival - start), bands, effort)
        frames = slice(start, start + found.cpu.shape[1])
        cpu[:, frames], radio[..., frames], profit_j[first:end] = found[1:]
        bound_j += found.bound_j
    return Dual(float(bound_j) * (1 + 1e-9), cpu, radio, profit_j)


def _solve_part(table: Timetable, bands: int, effort: float) -> Dual:
    options, starts = options_of(table)
    cloudlets, supply = table.gain.shape[1], table.gain.shape[2] / bands
    typical = np.median(table.compute[table.compute > 0]) if table.compute.any() else math.inf
    cells = int(np.clip(math.ceil(5 / typical), 2, 10))  # In a frame. Finer ones gain little.
    check_memory("the bound of this stream", 32 * cloudlets * table.span * (cells + bands))
    cpu, radio = _market(cloudlets, 1, table.span * cells), _market(cloudlets, bands, table.span)
    profit_j, ready_j = np.zeros(table.compute.shape), np.empty((2, int(table.deadline.max()) + 3))
    worth_j, frames = (
        options[name].mean() if len(options) else 1.0 for name in ("saving_j", "frames")
    )

    best = Dual(math.inf, cpu.price, radio.price, profit_j)
    rounds = _EVERY * math.ceil(_ROUNDS * math.sqrt(effort) / _EVERY)
    for done in range(rounds + 1):
        margin_j = math.inf if done % _EVERY == 0 else 0.15 * worth_j
        value_j = _shop(table, options, starts, cpu, radio, cells, margin_j, profit_j, ready_j)
        value_j += cpu.price.sum() + supply * radio.price.sum()
        if done % _EVERY == 0 and value_j < best.bound_j:
            per_frame = cpu.price.reshape(cloudlets, -1, cells).sum(axis=2)
            best = Dual(value_j, per_frame, radio.price.copy(), profit_j.copy())
        step_j = 0.5 * worth_j * 0.003 ** (done / max(rounds, 1))
        _adjust(cpu, 1.0, step_j / (cells * max(min(typical, 1.0), 1 / cells)))
        _adjust(radio, supply, step_j / frames)
    return best


def _market(cloudlets: int, bands: int, cells: int) -> Market:
    shape = cloudlets, bands, cells
    return Market(
        np.zeros(shape), np.zeros((*shape[:2], cells + 1)), np.zeros(shape), np.zeros(shape)
    )


@kernel
def _adjust(market: Market, supply: float, step_j: float) -> None:
    """Move each price with its excess of demand, and clear the demand."""
    for cloudlet in range(len(market.price)):
        for band in range(market.price.shape[1]):
            price, demand = market.price[cloudlet, band], market.demand[cloudlet, band]
            trend, total = market.trend[cloudlet, band], market.total[cloudlet, band]
            for cell in range(len(price)):
                trend[cell] += 0.3 * (demand[cell] / supply - 1.0 - trend[cell])
                price[cell] = max(price[cell] + step_j * trend[cell], 0.0)
                total[cell + 1], demand[cell] = total[cell] + price[cell], 0.0


@inline_kernel
def total_at(total: NDArray[Any], time: float) -> float:
    """The price of all time before this one, from that of all cells before each."""
    cell = int(time)
    return total[cell] + (time - cell) * (total[cell + 1] - total[cell])


@kernel
def _cheapest_starts(
    total: NDArray[Any], arrival: int, cells: int, due: float, length: float, out: NDArray[Any]
) -> None:
    """For each number of upload frames: the least price of the CPU time after it, and its start.

    Times are in cells. The price is piecewise linear in the start, so it is least where the job's
    start or end meets the edge of a cell, or at the last start.
    """
    last = due - length
    best, best_start = total_at(total, due) - total_at(total, last), last
    whole = math.ceil(length)
    early = whole - length  # A job that starts this far into a cell ends on an edge.
    for frames in range(int(last) // cells - arrival, 0, -1):
        first = (arrival + frames) * cells
        for cell in range(min(first + cells - 1, int(last)), first - 1, -1):
            from_edge = total[cell + whole] - total[cell]
            on_edge = from_edge - early * (total[cell + whole] - total[max(cell + whole - 1, 0)])
            to_edge = from_edge - early * (total[cell + 1] - total[cell])
            if to_edge < best and cell + early <= last:
                best, best_start = to_edge, cell + early
            if on_edge <= best:
                best, best_start = on_edge, cell
        out[0, frames], out[1, frames] = best, best_start


@kernel
def _shop(
    table: Timetable,
    options: NDArray[Any],
    starts: NDArray[Any],
    cpu: Market,
    radio: Market,
    cells: int,
    margin_j: float,
    profit_j: NDArray[Any],
    ready: NDArray[Any],
) -> float:
    """Let each job buy its best option, if that has a profit. Returns the sum of the profits.

    Only a cloudlet whose last profit was within `margin_j` of the job's best is looked at again.
    """
    check_interrupt()
    profits_j, cloudlets = 0.0, table.compute.shape[1]
    for job, arrival in enumerate(table.arrival):
        best_j, best, best_cloudlet, best_start, last_best_j = 0.0, -1, 0, 0.0, 0.0
        for one_j in profit_j[job]:
            last_best_j = max(last_best_j, one_j)
        for cloudlet in range(cloudlets):
            pair = job * cloudlets + cloudlet
            if starts[pair] == starts[pair + 1]:
                profit_j[job, cloudlet] = -math.inf
            if starts[pair] == starts[pair + 1] or profit_j[job, cloudlet] < last_best_j - margin_j:
                continue
            due = (arrival + table.deadline[job] + 3 * table.slack[job]) * cells
            length = _length(table, job, cloudlet) * cells
            _cheapest_starts(cpu.total[cloudlet, 0], arrival, cells, due, length, ready)
            total, here_j = radio.total[cloudlet], -math.inf
            for at in range(starts[pair], starts[pair + 1]):
                option = options[at]
                left_j = option.saving_j - ready[0, option.frames]
                if left_j <= here_j:
                    continue
                for band in range(len(total)):
                    held_j = total[band, arrival + option.frames] - total[band, arrival]
                    left_j -= (option.bands >> band & 1) * option.each * held_j
                here_j = max(here_j, left_j)
                if left_j > best_j:
                    best_j, best, best_cloudlet = left_j, at, cloudlet
                    best_start = ready[1, option.frames]
            profit_j[job, cloudlet] = here_j
        if best >= 0:
            profits_j += best_j
            end = best_start + _length(table, job, best_cloudlet) * cells
            for cell in range(int(best_start), math.ceil(end)):
                cpu.demand[best_cloudlet, 0, cell] += min(end, cell + 1) - max(best_start, cell)
            for band in range(radio.price.shape[1]):
                for frame in range(
                    arrival, arrival + options[best].frames * (options[best].bands >> band & 1)
                ):
                    radio.demand[best_cloudlet, band, frame] += options[best].each
    return profits_j


@inline_kernel
def _length(table: Timetable, job: int, cloudlet: int) -> float:
    """The audit forgives a tiny overlap, so only the job's time less that is surely its own."""
    return max(table.compute[job, cloudlet] - 2 * table.slack[job], 0.0)
