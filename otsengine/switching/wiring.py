"""The buses of a grid after some splits. Branch statuses are data on top of that."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from otsengine.network import Grid, Network
from otsengine.network.contingencies import Contingencies
from otsengine.network.grid import Nodes
from otsengine.support.arrays import Floats, Indices
from otsengine.switching.substations import Split, Substations


class Wiring:
    """The new bus of splits[k] comes k-th after the others. `parents` has the bus it was part of.

    `unsplit` has that for every bus, and `ends` the buses of each branch. `build` makes the
    `network`, which takes as long as ten trials. So a trial in a kernel gets `edited` arrays.
    """

    def __init__(
        self, substations: Substations, splits: tuple[Split, ...], build: Callable[[], Network]
    ) -> None:
        self.splits, self._substations, self._build = splits, substations, build
        self.parents: Indices = substations.buses[[split.substation for split in splits]]
        self.unsplit = np.concatenate([np.arange(substations.grid.buses), self.parents])
        self._at = substations.buses_after(splits)
        self.buses, self.ends = substations.grid.buses + len(splits), self._at.ends

    @cached_property
    def network(self) -> Network:
        """With every branch in service that may be closed."""
        return self._build()

    @cached_property
    def grid(self) -> Grid:
        """For work that reads no costs."""
        return self.edited(self._substations.grid)

    def edited(self, grid: Grid) -> Grid:
        """The unsplit `grid`, at whatever costs, as the splits leave it."""
        if not self.splits:
            return grid
        service, (ends, generators, _, _) = grid.service, self._at
        edited = Grid(
            grid.base_mva,
            self._nodes(grid.bus),
            grid.branch._replace(f=ends[0], t=ends[1]),
            grid.unit._replace(bus=np.concatenate([generators, grid.unit.bus[len(generators) :]])),
            grid.links,
            grid.costs,
            service._replace(
                bus=service.bus.take(self.unsplit),
                gen_bus=generators,
                branch_ends=ends,
                island=service.island[self.unsplit],
            ),
        )
        vars(edited)["admittances"] = grid.admittances  # which no split changes
        return edited

    def study(self, unsplit: Contingencies) -> Contingencies:
        """As the splits leave it. It has a new bus under its parent's name."""
        if not self.splits:
            return unsplit
        return unsplit.after_splits(self.edited(unsplit.grid), self._at.loads, self._at.shunts)

    def origins(self, other: "Wiring") -> Indices:
        """By bus, the one of `other` to take a warm start from."""
        first = self.buses - len(self.parents)
        theirs = {parent: first + k for k, parent in enumerate(other.parents.tolist())}
        origins = np.arange(self.buses)
        origins[first:] = [theirs.get(parent, parent) for parent in self.parents.tolist()]
        return origins

    def _nodes(self, old: Nodes) -> Nodes:
        """What a branch draws at its bus goes with it, and only the rest with the bus's shunt."""
        ends, _, loads, shunts = self._at
        own, at_ends, others = self._substations.shunts

        def summed(buses: Indices, values: Floats) -> Floats:
            return np.asarray(np.bincount(buses, values, self.buses), float)

        left = np.concatenate([others, np.zeros(len(self.splits))])
        iron = summed(ends.ravel(), at_ends.ravel()) + left.real
        return Nodes(
            pd=summed(loads, old.pd),
            qd=summed(loads, old.qd),
            gs=summed(shunts, own.real) + iron,
            bs=summed(shunts, own.imag) + left.imag,
            vmin=old.vmin[self.unsplit],
            vmax=old.vmax[self.unsplit],
            iron=iron,
        )
