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

    `working` is 0 for the branches, and then the units, that have failed. `closed` is by branch.
    By bus: the `voltage`, its `angle` from where it began, the `power` that leaves it, the power
    that is `wanted` there, its `share` of the slack, and 1 if its magnitude is `free`. `reactive`
    is the range of its regulating units. `spread` is the step that takes the slack's whole
    imbalance to the others. The rest is room to work in.
    """

    working: Floats
    closed: Floats
    voltage: Floats
    angle: Floats
    power: Floats
    wanted: Floats
    share: Floats
    free: Floats
    reactive: Floats
    spread: Floats
    step: Floats
    offset: Floats
    taken: Floats
    blocks: Floats
    block_in_row: Places


def empty_lanes(model: Model) -> Lanes:
    buses, branches = len(model.load), len(model.f)
    pairs = ("voltage", "power", "wanted", "reactive", "spread", "step", "offset")
    return Lanes(
        working=aligned(branches + len(model.bus), LANES),
        closed=aligned(branches, LANES),
        blocks=aligned(len(model.pattern.row), 8, LANES),
        block_in_row=np.zeros(buses, np.uint32),
        **{name: aligned(buses, LANES) for name in ("angle", "share", "free", "taken")},
        **{name: aligned(buses, 2, LANES) for name in pairs},
    )


@in_place
def fill(model: Model, setting: Setting, outages: Outages, chosen: Indices, lanes: Lanes) -> None:
    """Put the `chosen` outages in the lanes. The last of them fills any that are left over."""
    working, branches, one = lanes.working, len(model.f), splat(1.0)
    for k in range(len(working)):
        store(working, k, one)
    for lane in range(LANES):
        outage = chosen[min(lane, len(chosen) - 1)]
        for k in range(outages.start[outage], outages.start[outage + 1]):
            working[outages.element[k], lane] = 0.0
    for b in range(branches):
        store(lanes.closed, b, 1.0 * setting.closed[b] * load(working, b))
    for i in range(len(model.load)):
        voltage = setting.voltage[i]
        put_pair(lanes.voltage, i, splat(voltage.real), splat(voltage.imag))
        put_pair(lanes.wanted, i, splat(-model.load[i].real), splat(-model.load[i].imag))
        store(lanes.free, i, one)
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
