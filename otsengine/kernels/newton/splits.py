"""Bus splits, as edits of the kernel's arrays.

The new buses come after the others. By bus, `origins` has the one that it takes after: itself, or
the one that it was split off.
"""

import numpy as np

from otsengine.kernels.blocks.factor import aligned
from otsengine.kernels.blocks.pattern import Pattern, analyse, places
from otsengine.kernels.newton.columns import Columns
from otsengine.kernels.newton.model import Buses, Model, Structure, Supplies
from otsengine.kernels.newton.state import Work, empty_work
from otsengine.network.grid import Grid
from otsengine.support.arrays import Indices


def split_structure(old: Structure, edges: Indices, origins: Indices) -> Structure:
    """A new bus is eliminated right after its origin, which adds little fill to the old order."""
    rank = old.pattern.slot.take(origins).argsort(kind="stable").argsort()
    pattern, block = analyse(len(origins), edges[0], edges[1], rank)
    return Structure(pattern, block[: len(old.branch_block)], block[len(old.branch_block) :])


def split_model(
    old: Model, before: Grid, grid: Grid, columns: Columns, structure: Structure, origins: Indices
) -> Model:
    """What `model_of` gives for the `grid`, from the model of the grid `before` its splits."""
    bus, (f, t), slot = grid.bus, grid.branch[:2], structure.pattern.slot
    load, shunt = np.empty((2, grid.buses, 2))
    load[:, 0], load[:, 1], shunt[:, 0], shunt[:, 1] = bus.pd, bus.qd, bus.gs, -bus.bs
    if grid.links.offset.size:  # those stay at the old buses
        load[: before.buses] += old.bus.load - np.column_stack([before.bus.pd, before.bus.qd])
    series = np.abs(grid.admittances.ft)
    admittance = np.bincount(f, series, grid.buses) + np.bincount(t, series, grid.buses)
    limits = limits_after(origins, grid.branches, before.buses, len(columns.injection))
    upper, lower = 2 * grid.branches, old.bounds_at[1] + grid.buses - before.buses
    bounds = limits[upper:lower] - upper
    return old._replace(
        bus=Buses(load, shunt, 1 / (1 + admittance), old.bus.fixed.take(origins)),
        branch=old.branch._replace(
            f=places(f),
            t=places(t),
            block=places(structure.branch_block),
            forward=slot.take(f) < slot.take(t),
        ),
        supply=_supplies(old.supply, grid, columns, structure),
        lower=old.lower.take(bounds),
        upper=old.upper.take(bounds),
        finite=old.finite.take(limits),
        give=old.give.take(limits),
        softness=old.softness.take(limits) if old.softness.size else old.softness,
        bounds_at=(upper, lower),
    )


def limits_after(origins: Indices, branches: int, buses: int, columns: int) -> Indices:
    """By limit, the one that it takes after in a model with so many `buses`."""
    first, bounds = 3 * branches, branches + buses + columns
    every, magnitudes = np.arange(2 * (branches + bounds)), first + origins
    between, last = every[first + buses : first + bounds], every[first + bounds + buses :]
    return np.concatenate([every[:first], magnitudes, between, magnitudes + bounds, last])


class SharedWork:
    """Room for the kernels of one thread to work in, since none keeps anything between solves."""

    def __init__(self) -> None:
        self._by_buses: dict[int, Work] = {}
        self._matrix = self._blocks = aligned(0, 4, 4)

    def fitted(self, model: Model, pattern: Pattern) -> Work:
        if (work := self._by_buses.get(len(pattern.order))) is None:
            self._by_buses = dict(list(self._by_buses.items())[-3:])
            work = self._by_buses[len(pattern.order)] = empty_work(model, pattern)
        if len(pattern.row) > len(self._blocks):
            self._matrix, self._blocks = aligned(2, len(pattern.row) * 5 // 4, 4, 4)
        factor = work.system.factor._replace(blocks=self._blocks[: len(pattern.row)])
        system = work.system._replace(matrix=self._matrix[: len(pattern.slot)], factor=factor)
        return work._replace(system=system)


def _supplies(old: Supplies, grid: Grid, columns: Columns, structure: Structure) -> Supplies:
    """Links keep to one bus, or to old ones. So their entries keep their places in a block."""
    bus = places(np.concatenate([grid.unit.bus, grid.unit.bus]))
    block = bus.copy()
    block[grid.links.leader] = structure.link_block
    return old._replace(
        row=4 * bus.take(columns.injection) + old.row % 4,
        linked_row=4 * bus.take(columns.follower) + old.linked_row % 4,
        cross=16 * block.take(columns.injection)[:, None] + old.cross % 16,
    )
