"""Voltage control and limits on the units, where a plain PV bus will not do.

Each regulated bus gets a node of its own in the matrix. Its unknown is the reactive power of all
that regulate it, and its equation is the bus's voltage. A *regulator* is a bus whose units do so.
Regulated buses that closed ties join act as one: the first *leads*, and the others follow it.
"""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.factor import aligned
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.flow.lanes import LANES
from otsengine.network.network import Network, unpriced_grid_of
from otsengine.network.rules import Curves, Rules
from otsengine.network.set_points import by_precedence, tied_nodes
from otsengine.network.ties import is_level
from otsengine.support.arrays import Floats, Indices, Mask


class Wiring(NamedTuple):
    """By regulator, the strongest first: its `bus` and its `group`. By group, the `regulated` bus.

    `links` has pairs of a group and an earlier one that `ties` may join to it. `blocks` places
    each regulator, then each group and each link in the matrix. By unit, its `regulator` and `key`.
    """

    bus: Indices
    group: Indices
    regulated: Indices
    links: Indices
    ties: Indices
    regulator: Indices
    key: Floats
    curves: Curves
    blocks: Places

    def edges(self, buses: int) -> Indices:
        """By end and edge: the row and the column of each block."""
        own = buses + np.arange(len(self.regulated))
        return np.hstack(
            [[self.bus, buses + self.group], [own, self.regulated], buses + self.links]
        )


class Aims(NamedTuple):
    """By group, its `set_point`. By unit, the output that its share counts from, and its limits.

    Reactive limits bind if `q_limits`, but on no regulator that is `exempt`. One that has let go
    holds its voltage again if it `releases`. In a `warm` start, those at a limit begin there.
    """

    set_point: Floats
    origin: Floats
    low: Floats
    high: Floats
    exempt: Mask
    q_limits: bool
    releases: bool
    warm: bool


class Control(NamedTuple):
    """With a value for each lane.

    By unit: its real `output`, 1 if that `follows` its origin, and its `range` on its curve. By
    regulator: its `side` of the range (-1, 0 or 1), how often it has `switched` to one, its `key`,
    and the part of its group's change that it makes, its `drive`. By group, its `leader`. The rest
    is room to work in.
    """

    wiring: Wiring
    aims: Aims
    output: Floats
    follows: Floats
    range: Floats
    side: Floats
    switched: Floats
    key: Floats
    drive: Floats
    leader: Indices
    root: Indices
    totals: Floats
    sums: Floats


def wiring_of(network: Network, rules: Rules) -> Wiring:
    """As in PowSyBl, the strongest regulator holds the highest voltage, and then makes the most."""
    grid, precedence, node = unpriced_grid_of(network), by_precedence(network), tied_nodes(network)
    kv, is_tie = (
        network.bus.base_kv[grid.service.bus],
        is_level(network.branch)[grid.service.branch],
    )
    held = rules.regulated[precedence]
    regulated = held[np.sort(np.unique(held, return_index=True)[1])]
    bus, first = np.unique(grid.unit.bus[precedence], return_index=True)
    made = np.bincount(grid.unit.bus, grid.unit.pmax if rules.origin is None else rules.origin)
    order = np.lexsort((-made[bus], -kv[held[first]]))
    group, regulator = np.zeros((2, grid.buses), np.intp)
    group[regulated], regulator[bus[order]] = np.arange(len(regulated)), np.arange(len(bus))
    crowded = np.bincount(node[regulated], minlength=grid.buses)[node] > 1
    shared = np.flatnonzero(crowded[regulated])
    pairs = np.tril(node[regulated[shared], None] == node[regulated[shared]], -1)
    return Wiring(
        bus=bus[order],
        group=group[held[first][order]],
        regulated=regulated,
        links=shared[np.array(np.nonzero(pairs))].copy(),
        ties=np.flatnonzero(is_tie & crowded[grid.branch.f]),
        regulator=regulator[grid.unit.bus],
        key=rules.key,
        curves=rules.curves,
        blocks=np.zeros(0, np.uint32),
    )


def empty_control(wiring: Wiring, aims: Aims, buses: int) -> Control:
    return Control(
        wiring,
        aims,
        range=aligned(len(wiring.key), 2, LANES),
        **{name: aligned(len(wiring.key), LANES) for name in ("output", "follows")},
        **{name: aligned(len(wiring.bus), LANES) for name in ("side", "switched", "key", "drive")},
        leader=np.zeros((len(wiring.regulated), LANES), np.intp),
        root=np.zeros(buses, np.intp),
        totals=aligned(buses, LANES),
        sums=np.zeros((buses, 6)),
    )
