"""Four states of one grid side by side, each after its own outage."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.factor import aligned
from otsengine.kernels.blocks.lu import add_pair, clear, put_pair
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import in_place, larger, load, splat, store
from otsengine.kernels.flow.model import Model, Setting
from otsengine.network.outages import Outages
from otsengine.support.arrays import Floats, Indices

LANES = 4


class Lanes(NamedTuple):
    """Per unit, with a quad for each real number, and a pair for each complex one.

    `working` is 0 for the branches, the units and then the buses that are out. `closed` is by
    branch. By node: the `voltage`, its `angle` from where it began, the `power` that leaves it,
    the power that is `wanted` there, its `load`, its `shunt` and its `share` of the slack. It has
    1 if its magnitude is `free`, and if its angle is `fixed`. A slack bus's `anchor` is the bus
    with the fixed angle: itself, unless it is dead. `reactive` is the range of a bus's regulating
    units, and `made` the part of their output that `wanted` counts. `spread` is the step that takes
    the slack's whole imbalance to the others. The rest is room to work in.
    """

    working: Floats
    closed: Floats
    voltage: Floats
    angle: Floats
    power: Floats
    wanted: Floats
    load: Floats
    shunt: Floats
    share: Floats
    free: Floats
    fixed: Floats
    anchor: Indices
    reactive: Floats
    made: Floats
    spread: Floats
    step: Floats
    offset: Floats
    taken: Floats
    blocks: Floats
    block_in_row: Places


def empty_lanes(model: Model) -> Lanes:
    buses, branches, nodes = len(model.load), len(model.f), len(model.pattern.order)
    pairs = ("power", "wanted", "load", "shunt", "reactive", "spread", "step", "offset")
    singles = ("angle", "share", "free", "fixed", "made", "taken")
    return Lanes(
        working=aligned(branches + len(model.bus) + buses, LANES),
        closed=aligned(branches, LANES),
        voltage=aligned(buses, 2, LANES),
        anchor=np.zeros((buses, LANES), np.intp),
        blocks=aligned(len(model.pattern.row), 8, LANES),
        block_in_row=np.zeros(nodes, np.uint32),
        **{name: aligned(nodes, LANES) for name in singles},
        **{name: aligned(nodes, 2, LANES) for name in pairs},
    )


@in_place
def fill(model: Model, setting: Setting, outages: Outages, chosen: Indices, lanes: Lanes) -> None:
    """Put the `chosen` outages in the lanes. The last of them fills any that are left over."""
    working, branches, one = lanes.working, len(model.f), splat(1.0)
    first_bus = branches + len(model.bus)
    for k in range(len(working)):
        store(working, k, one)
    for i in range(len(model.load)):
        put_pair(lanes.load, i, splat(model.load[i].real), splat(model.load[i].imag))
        put_pair(lanes.shunt, i, splat(model.shunt[i].real), splat(model.shunt[i].imag))
    for lane in range(LANES):
        outage = chosen[min(lane, len(chosen) - 1)]
        for k in range(outages.start[outage], outages.start[outage + 1]):
            _take_out(model, outages.element[k], lanes, lane)
    for b in range(branches):
        store(lanes.closed, b, 1.0 * setting.closed[b] * load(working, b))
    for i in range(len(model.load)):
        voltage, live = setting.voltage[i], load(working, first_bus + i)
        put_pair(lanes.voltage, i, splat(voltage.real), splat(voltage.imag))
        for k in range(2 * i, 2 * i + 2):
            store(lanes.load, k, live * load(lanes.load, k))
            store(lanes.shunt, k, live * load(lanes.shunt, k))
            store(lanes.wanted, k, -1.0 * load(lanes.load, k))
        store(lanes.free, i, live)
        store(lanes.fixed, i, one - live)
    clear(lanes.angle)
    clear(lanes.share)
    clear(lanes.reactive)
    for u in range(len(model.bus)):
        i, on, power = model.bus[u], load(working, branches + u), setting.power[u]
        add_pair(lanes.wanted, i, power.real * on, (0.0 if model.regulates[u] else power.imag) * on)
        store(lanes.share, i, load(lanes.share, i) + setting.share[u] * on)
        if model.regulates[u]:
            store(lanes.free, i, one - larger(one - load(lanes.free, i), on))
            add_pair(lanes.reactive, i, model.qmin[u] * on, model.qmax[u] * on)
    _anchor(setting, lanes, first_bus)


@in_place
def _take_out(model: Model, element: int, lanes: Lanes, lane: int) -> None:
    draw, draws = element - len(lanes.working), model.draws
    if draw < 0:
        lanes.working[element, lane] = 0.0
        return
    i = draws.bus[draw]
    lanes.load[i, 0, lane] -= draws.load[draw].real
    lanes.load[i, 1, lane] -= draws.load[draw].imag
    lanes.shunt[i, 0, lane] -= draws.shunt[draw].real
    lanes.shunt[i, 1, lane] -= draws.shunt[draw].imag


@in_place
def _anchor(setting: Setting, lanes: Lanes, first_bus: int) -> None:
    """Fix an angle for each slack. It has none, and -1, if it has nothing left to balance."""
    for i in range(len(lanes.anchor)):
        for lane in range(LANES if setting.slack[i] == i else 0):
            anchor = i if lanes.working[first_bus + i, lane] else -1
            if setting.several[i]:
                anchor = i if lanes.share[i, lane] else -1
            elif anchor < 0:
                for other in range(len(lanes.anchor)):
                    if setting.slack[other] == i and lanes.working[first_bus + other, lane]:
                        anchor = other
                        break
            lanes.anchor[i, lane] = anchor
            if anchor >= 0:
                lanes.fixed[anchor, lane] = 1.0
