"""Outage after outage, four at a time."""

import math

from otsengine.kernels.blocks.lu import Pair, pair
from otsengine.kernels.blocks.quads import Quad, in_place, larger, load
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.equations import end_powers, square
from otsengine.kernels.flow.extremes import SOLVED, UNSOLVED, Extremes, Ratings
from otsengine.kernels.flow.lanes import LANES, Lanes, fill
from otsengine.kernels.flow.model import Model, Setting
from otsengine.kernels.flow.newton import converge
from otsengine.network.details import AMPERES, MVA, MW
from otsengine.network.outages import Outages
from otsengine.support.arrays import Complexes, Floats, Indices


@in_place
def scan(
    model: Model,
    setting: Setting,
    control: Control | None,
    outages: Outages,
    chosen: Indices,
    careful: bool,
    ratings: Ratings,
    cutoff: float,
    lanes: Lanes,
    found: Extremes,
    voltages: Complexes,
) -> float:
    """Solve the `chosen` outages in turn, until the overload passes `cutoff`. Returns that.

    `voltages` gets a row for each, unless it has no rows.
    """
    overload = 0.0
    for first in range(0, len(chosen), LANES):
        group = chosen[first : first + LANES]
        fill(model, setting, outages, group, lanes)
        solved = converge(model, setting, control, lanes, careful) & ((1 << len(group)) - 1)
        overload = _note_flows(model, ratings, lanes, group, solved, found)
        for lane in range(len(group)):
            found.status[group[lane]] = SOLVED if solved >> lane & 1 else UNSOLVED
            if solved >> lane & 1:
                _note_buses(lanes, lane, found, voltages, first + lane)
        if overload > cutoff:
            break
    return overload


@in_place
def _note_flows(
    model: Model, ratings: Ratings, lanes: Lanes, group: Indices, solved: int, found: Extremes
) -> float:
    overload, worst, voltage = 0.0, found.flow, lanes.voltage
    for b in range(len(model.f)):
        (at_from, at_to), closed = end_powers(model, voltage, b), load(lanes.closed, b)
        near, far, rating = closed * square(at_from), closed * square(at_to), ratings.emergency[b]
        if len(ratings.gauge):
            near = _gauged(
                ratings.gauge[b, 0], near, closed * at_from[0], pair(voltage, model.f[b])
            )
            far = _gauged(ratings.gauge[b, 1], far, closed * at_to[0], pair(voltage, model.t[b]))
        notable = min(worst[0, b], worst[1, b], rating) ** 2
        for lane in range(LANES):
            if max(near[lane], far[lane]) > notable and solved >> lane & 1:
                sizes = math.sqrt(near[lane]), math.sqrt(far[lane])
                found.severity[group[lane]] += max(max(sizes) - rating, 0.0)
                for end in range(2):
                    if sizes[end] > worst[end, b]:
                        worst[end, b], found.cause[end, b] = sizes[end], group[lane]
        overload += max(max(worst[0, b], worst[1, b]) - rating, ratings.excess[b])
    return overload


@in_place
def _gauged(gauge: Floats, apparent: Quad, real: Quad, voltage: Pair) -> Quad:
    """The square of what `Ratings.gauge` makes of a flow, given that of its size."""
    current = gauge[AMPERES] ** 2 * apparent / square(voltage)
    return larger(larger(gauge[MVA] ** 2 * apparent, current), gauge[MW] ** 2 * real * real)


@in_place
def _note_buses(lanes: Lanes, lane: int, found: Extremes, voltages: Complexes, row: int) -> None:
    """A dead bus has no voltage to judge."""
    first_bus = len(lanes.working) - len(found.lowest)
    for i in range(len(found.lowest)):
        if not lanes.working[first_bus + i, lane]:
            if len(voltages):
                voltages[row, i] = 0
            continue
        e, f = lanes.voltage[i, 0, lane], lanes.voltage[i, 1, lane]
        size = math.sqrt(e * e + f * f)
        found.lowest[i], found.highest[i] = min(found.lowest[i], size), max(found.highest[i], size)
        if not lanes.free[i, lane] or lanes.made[i, lane]:
            made = lanes.power[i, 1, lane] - lanes.wanted[i, 1, lane] + lanes.made[i, lane]
            beyond = max(lanes.reactive[i, 0, lane] - made, made - lanes.reactive[i, 1, lane])
            found.beyond[i] = max(found.beyond[i], beyond)
        if len(voltages):
            voltages[row, i] = complex(e, f)
