"""An upper bound on every schedule's saving, by Lagrangian relaxation.

The capacity constraints on each cloudlet's CPU time and subcarrier frames are replaced by prices
p >= 0, the Lagrange multipliers. The problem then splits into one subproblem for each job:

    L(p) = p . capacity + sum over jobs of max(0, max over options of (saving - p . usage))

A job's term in this sum is called its profit. Where delay has a cost, its saving falls linearly
with its start on the CPU. L(p) is an upper bound for any prices, and projected subgradient descent
with momentum looks for prices that make it low. The lowest complete sum is kept.

Why the bound is valid. CPU time is priced in short intervals, called cells, and subcarriers frame
by frame. Take any feasible schedule:

1. It uses no CPU time and no subcarrier frame twice, so p . usage <= p . capacity.
2. Its saving is therefore at most p . capacity, plus the sum over its jobs of their saving less the
   price of what they use. This needs each job's saving to depend on its own choices alone. That
   holds with delay and drops too, since one job delays another only by using CPU time.
3. A job's term is at most its profit: the best that it could do alone, over every cloudlet, group,
   number of frames and start. Given a group and its frames, no upload is cheaper than the closed
   form. The price of a run on the CPU, plus the cost of the job's delay, is piecewise linear in its
   start. So it is least where an end of the run meets a cell's edge, or at the first or last start.

With up to 5 subcarriers, each has its own price. With more, all share one price, and a group of k
does no better than the job's k strongest. A long stream is bounded in parts, each as if it were
alone, which can only raise the sum. Deadlines, runs and delays get the audit's tolerance.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import check_interrupt, inline_kernel, kernel
from mecgym.core.limits import check_memory
from mecgym.core.records import Floats, Integers, Records

from .subproblem import MOST_BANDS, Timetable, subproblem_options

_ROUNDS = 480  # The number of subgradient steps at the default limit.
_FULL_ROUND_EVERY = 8  # The other rounds skip the cloudlets that were far from a job's best.
# A stream with more pairs of job and cloudlet is split into parts, and their bounds are added.
_PAIRS_PER_PART = 16_000
# The rows of the table of prices that `_price_runs` writes.
_START_ON_EDGE, _END_ON_EDGE, _LEAST_FROM = range(3)


class Multipliers(NamedTuple):
    """The prices of one resource and the demand for it, as arrays of (K, bands, time cells)."""

    price: Floats
    cumulative: Floats  # the price of all cells before each cell
    demand: Floats
    momentum: Floats  # a moving average of the excess demand


class Dual(NamedTuple):
    """A solution of the Lagrangian dual. Its prices also guide the search in `hindsight`."""

    bound_j: float
    cpu: Floats  # (K, frames) price of a frame of CPU time
    radio: Floats  # (K, bands, frames) price of one subcarrier for a frame
    profit_j: Floats  # (J, K) each job's best profit at each cloudlet


def solve_dual(table: Timetable, effort: float) -> Dual:
    """Return the lowest bound that this much work finds, with its prices."""
    jobs, cloudlets, subcarriers = table.gain.shape
    bands = subcarriers if subcarriers <= MOST_BANDS else 1
    check_memory("the bound of this stream", 8 * cloudlets * table.span * (subcarriers + bands + 1))
    cpu = np.zeros((cloudlets, table.span))
    radio = np.zeros((cloudlets, bands, table.span))
    profit_j = np.zeros((jobs, cloudlets))
    bound_j = 0.0
    parts = math.ceil(jobs / max(_PAIRS_PER_PART // cloudlets, 4000))
    for index in range(parts):
        first = index * jobs // parts
        end = (index + 1) * jobs // parts
        part = table.part(first, end)
        start = table.arrival[first]
        found = _solve_part(part._replace(arrival=part.arrival - start), bands, effort)
        frames = slice(start, start + found.cpu.shape[1])
        cpu[:, frames] = found.cpu
        radio[..., frames] = found.radio
        profit_j[first:end] = found.profit_j
        bound_j += found.bound_j
    return Dual(float(bound_j) * (1 + 1e-9), cpu, radio, profit_j)


def _solve_part(table: Timetable, bands: int, effort: float) -> Dual:
    """Minimise L(p) for one part of a stream, with a step size that decays geometrically."""
    options, starts = subproblem_options(table)
    cloudlets = table.gain.shape[1]
    supply = table.gain.shape[2] / bands
    typical = np.median(table.compute[table.compute > 0]) if table.compute.any() else math.inf
    # CPU time is priced in this many cells a frame. Finer cells barely lower the bound.
    cells = int(np.clip(math.ceil(5 / typical), 2, 10))
    check_memory("the bound of this stream", 32 * cloudlets * table.span * (cells + bands))
    cpu = _new_multipliers(cloudlets, 1, table.span * cells)
    radio = _new_multipliers(cloudlets, bands, table.span)
    profit_j = np.zeros(table.compute.shape)
    runs = np.empty((3, (int(table.deadline.max()) + 3) * cells))
    least_delay = options["frames"] + np.repeat(table.compute.ravel(), np.diff(starts))
    saving_j = np.maximum(options["saving_j"] - table.delay_cost_j * least_delay, 0.0)
    mean_saving_j = saving_j.mean() if len(options) else 1.0
    mean_frames = options["frames"].mean() if len(options) else 1.0

    best = Dual(math.inf, cpu.price, radio.price, profit_j)
    rounds = _FULL_ROUND_EVERY * math.ceil(_ROUNDS * math.sqrt(effort) / _FULL_ROUND_EVERY)
    for done in range(rounds + 1):
        margin_j = math.inf if done % _FULL_ROUND_EVERY == 0 else 0.15 * mean_saving_j
        value_j = _solve_subproblems(
            table, options, starts, cpu, radio, cells, margin_j, profit_j, runs
        )
        value_j += cpu.price.sum() + supply * radio.price.sum()
        if done % _FULL_ROUND_EVERY == 0 and value_j < best.bound_j:
            per_frame = cpu.price.reshape(cloudlets, -1, cells).sum(axis=2)
            best = Dual(value_j, per_frame, radio.price.copy(), profit_j.copy())
        step_j = 0.5 * mean_saving_j * 0.003 ** (done / max(rounds, 1))
        _subgradient_step(cpu, 1.0, step_j / (cells * max(min(typical, 1.0), 1 / cells)))
        _subgradient_step(radio, supply, step_j / mean_frames)
    return best


def _new_multipliers(cloudlets: int, bands: int, cells: int) -> Multipliers:
    shape = cloudlets, bands, cells
    return Multipliers(
        np.zeros(shape), np.zeros((*shape[:2], cells + 1)), np.zeros(shape), np.zeros(shape)
    )


@kernel
def _subgradient_step(resource: Multipliers, supply: float, step_j: float) -> None:
    """Move each price in the direction of its excess demand, and reset the demand to zero."""
    for cloudlet in range(len(resource.price)):
        for band in range(resource.price.shape[1]):
            price = resource.price[cloudlet, band]
            demand = resource.demand[cloudlet, band]
            momentum = resource.momentum[cloudlet, band]
            cumulative = resource.cumulative[cloudlet, band]
            for cell in range(len(price)):
                momentum[cell] += 0.3 * (demand[cell] / supply - 1.0 - momentum[cell])
                price[cell] = max(price[cell] + step_j * momentum[cell], 0.0)
                cumulative[cell + 1] = cumulative[cell] + price[cell]
                demand[cell] = 0.0


@inline_kernel
def cumulative_at(cumulative: Floats, time: float) -> float:
    """The price of all time before `time`, interpolated from the cumulative prices of cells."""
    cell = int(time)
    return cumulative[cell] + (time - cell) * (cumulative[cell + 1] - cumulative[cell])


@kernel
def _price_runs(cumulative: Floats, due: float, length: float, wait_j: float, out: Floats) -> int:
    """Price the runs on the CPU that can be cheapest, by the cell in which they start.

    Times are measured in cells from the job's arrival, and a price includes `wait_j` for each cell
    before the start. It is piecewise linear in the start, so it is least where the run's start or
    its end meets the edge of a cell, or at the latest possible start. `out` has a row for each of
    the first two, and one for the least price from each cell on. Returns the number of cells.
    """
    last = due - length
    whole = math.ceil(length)
    early = whole - length  # A run that starts this long after an edge ends on one.
    count = int(last) + 1
    second = cumulative[1:]
    ends = cumulative[whole:]
    before = cumulative[max(whole - 1, 0) :]
    for cell in range(count):
        whole_cells = ends[cell] - cumulative[cell] + wait_j * cell
        out[_START_ON_EDGE, cell] = whole_cells - early * (ends[cell] - before[cell])
        out[_END_ON_EDGE, cell] = whole_cells - early * (second[cell] - cumulative[cell] - wait_j)
    if count - 1 + early > last:
        out[_END_ON_EDGE, count - 1] = math.inf
    best = cumulative_at(cumulative, due) - cumulative_at(cumulative, last) + wait_j * last
    out[_LEAST_FROM, count] = best
    for cell in range(count - 1, -1, -1):
        best = min(best, min(out[_START_ON_EDGE, cell], out[_END_ON_EDGE, cell]))
        out[_LEAST_FROM, cell] = best
    return count


@kernel
def _cheapest_start(runs: Floats, first: int, count: int, due: float, length: float) -> float:
    """The start of the cheapest run from cell `first` on. An early whole cell wins a tie."""
    for cell in range(first, count):
        if runs[_START_ON_EDGE, cell] == runs[_LEAST_FROM, first]:
            return cell
    for cell in range(count - 1, first - 1, -1):
        if runs[_END_ON_EDGE, cell] == runs[_LEAST_FROM, first]:
            return cell + math.ceil(length) - length
    return due - length


@kernel
def _solve_subproblems(
    table: Timetable,
    options: Records,
    starts: Integers,
    cpu: Multipliers,
    radio: Multipliers,
    cells: int,
    margin_j: float,
    profit_j: Floats,
    runs: Floats,
) -> float:
    """Find each job's most profitable option, add up the demand, and return the total profit.

    A cloudlet is skipped if the job's last profit there was more than `margin_j` below its best.
    The result is therefore part of a valid bound only when the margin is infinite.
    """
    check_interrupt()
    profits_j = 0.0
    cloudlets = table.compute.shape[1]
    wait_j = table.delay_cost_j / cells
    for job, arrival in enumerate(table.arrival):
        best_j = 0.0
        best = -1
        best_cloudlet = 0
        best_start = 0.0
        last_best_j = 0.0
        for one_j in profit_j[job]:
            last_best_j = max(last_best_j, one_j)
        for cloudlet in range(cloudlets):
            pair = job * cloudlets + cloudlet
            if starts[pair] == starts[pair + 1]:
                profit_j[job, cloudlet] = -math.inf
            if starts[pair] == starts[pair + 1] or profit_j[job, cloudlet] < last_best_j - margin_j:
                continue
            due = (table.deadline[job] + 3 * table.slack[job]) * cells
            length = _certain_compute(table, job, cloudlet) * cells
            from_arrival = cpu.cumulative[cloudlet, 0, arrival * cells :]
            count = _price_runs(from_arrival, due, length, wait_j, runs)
            running_j = wait_j * (length - table.slack[job] * cells)
            cumulative = radio.cumulative[cloudlet]
            here_j = -math.inf
            for at in range(starts[pair], starts[pair + 1]):
                option = options[at]
                left_j = option.saving_j - running_j - runs[_LEAST_FROM, option.frames * cells]
                if left_j <= here_j:
                    continue
                for band in range(len(cumulative)):
                    held_j = cumulative[band, arrival + option.frames] - cumulative[band, arrival]
                    left_j -= (option.bands >> band & 1) * option.per_band * held_j
                here_j = max(here_j, left_j)
                if left_j > best_j:
                    best_j = left_j
                    best = at
                    best_cloudlet = cloudlet
            if best >= starts[pair]:
                first = options[best].frames * cells
                best_start = arrival * cells + _cheapest_start(runs, first, count, due, length)
            profit_j[job, cloudlet] = here_j
        if best >= 0:
            profits_j += best_j
            end = best_start + _certain_compute(table, job, best_cloudlet) * cells
            for cell in range(int(best_start), math.ceil(end)):
                cpu.demand[best_cloudlet, 0, cell] += min(end, cell + 1) - max(best_start, cell)
            option = options[best]
            for band in range(radio.price.shape[1]):
                if option.bands >> band & 1:
                    for frame in range(arrival, arrival + option.frames):
                        radio.demand[best_cloudlet, band, frame] += option.per_band
    return profits_j


@inline_kernel
def _certain_compute(table: Timetable, job: int, cloudlet: int) -> float:
    """The job's CPU time, less the tiny overlaps with its neighbours that the audit forgives."""
    return max(table.compute[job, cloudlet] - 2 * table.slack[job], 0.0)
