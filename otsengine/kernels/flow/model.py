"""A grid, its set points and its outages, as the arrays that the kernels read."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.pattern import Pattern, Places, analyse, places
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.network.outages import Draws
from otsengine.network.rules import UNLIMITED, Rules
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

# p.u., of the imbalances' Euclidean norm: at least this, and this share of the admittances'.
TOLERANCE, ROUNDING = 1e-8, 1e-14
LOOSEST = 5e-7  # breakers make the rounding allowance larger than the AC check would pass


class Model(NamedTuple):
    """Per unit. By branch, `y` has conj(y_ff, y_ft, y_tf, y_tt), and `block` the place of (f, t).

    Places count the 2×2 blocks of `kernels.blocks.lu`, so that of (t, f) is block ^ 1. The matrix
    has a *node* for each bus, and then any that a `Control` adds. By bus, `load` is drawn, and
    `shunt` drawn at 1 p.u. By unit: its `bus`, whether it `regulates`, and its reactive limits.
    """

    pattern: Pattern
    f: Places
    t: Places
    block: Places
    y: Complexes
    load: Complexes
    shunt: Complexes
    bus: Places
    regulates: Mask
    qmin: Floats
    qmax: Floats
    draws: Draws
    tolerance: float


class Setting(NamedTuple):
    """What every outage starts from.

    By bus: the first guess of the `voltage`, and whether it is one of `several` slacks of its
    island. With no `Control`, the guess has the set point of a regulated bus for its magnitude.
    By node, its `slack` bus. By unit: `power` and its `share` of the slack.
    """

    voltage: Complexes
    several: Mask
    slack: Places
    power: Complexes
    share: Floats
    closed: Mask


def model_of(
    grid: Grid, regulates: Mask, draws: Draws, nodes: int, edges: Indices
) -> tuple[Model, Places]:
    """With the blocks of these further `edges` between nodes, given by end and edge."""
    bus, unit, y = grid.bus, grid.unit, np.column_stack(grid.admittances).conj()
    f, t = np.hstack([grid.service.branch_ends, edges])
    pattern, block = analyse(nodes, f, t)
    slot = pattern.slot[block].astype(np.intp)
    blocks = places(2 * slot + (pattern.row[slot] != f))
    model = Model(
        pattern=pattern,
        f=places(grid.branch.f),
        t=places(grid.branch.t),
        block=blocks[: grid.branches],
        y=y,
        load=bus.pd + 1j * bus.qd,
        shunt=bus.gs - 1j * bus.bs,
        bus=places(unit.bus),
        regulates=regulates.copy(),
        qmin=unit.qmin.clip(min=-UNLIMITED),
        qmax=unit.qmax.clip(max=UNLIMITED),
        draws=draws,
        tolerance=float(np.clip(ROUNDING * np.linalg.norm(y), TOLERANCE, LOOSEST)),
    )
    return model, blocks[grid.branches :]


def shares(grid: Grid, rules: Rules, slack: Indices, *, shared: bool) -> Floats:
    """By unit, its weight in a mismatch. One that is not `shared` goes to the first at the slack.

    PowSyBl shares every mismatch, and the slacks of an island that has several share none.
    """
    at, weight = grid.unit.bus, rules.weight
    if not (shared or rules.is_powsybl):
        first = np.zeros(grid.units)
        first[np.unique(at, return_index=True)[1]] = 1
        weight = first * (slack[at] == at)
    if not rules.holds_angle.any():
        return weight
    island = grid.service.island[at]
    return np.where(np.isin(island, island[rules.holds_angle]), rules.holds_angle, weight)


def slack_buses(grid: Grid, regulates: Mask, closed: Mask) -> Indices:
    """By bus, its island's slack: the reference if it has a generator, else the first that has."""
    fitness = np.zeros(grid.buses, np.intp)
    is_generator = np.arange(grid.units) < len(grid.service.gen)
    np.maximum.at(fitness, grid.unit.bus, 1 + regulates + 2 * is_generator)
    fitness[grid.service.reference] *= np.where(fitness[grid.service.reference] > 2, 2, 1)
    island = label_islands(grid.buses, grid.branch.f[closed], grid.branch.t[closed])
    ranked = np.lexsort((-fitness, island))
    return ranked[np.unique(island[ranked], return_index=True)[1]][island]


def setting_of(
    point: OperatingPoint, slack: Indices, share: Floats, several: Indices, regulated: Indices
) -> Setting:
    """The `several` buses are slacks too. A `Control` has a node for each `regulated` bus."""
    slack, is_several = slack.copy(), np.zeros(len(slack), bool)
    slack[several], is_several[several] = several, True
    voltage, power = point.vm * np.exp(1j * point.va), point.p + 1j * point.q
    by_node = places(np.concatenate([slack, slack[regulated]]))
    return Setting(voltage, is_several, by_node, power, share, point.closed.copy())
