"""The variables that a border reads, in the kernel's columns and magnitudes."""

import numpy as np

from otsengine.kernels.blocks.inverse import Inverse
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.newton.columns import Columns
from otsengine.kernels.newton.model import VM, P, Q
from otsengine.kernels.newton.state import System
from otsengine.network.grid import Grid
from otsengine.support.arrays import Floats, Indices


class Controls:
    """`chosen` counts the injections, and then the buses' magnitudes, in rising order.

    A link's follower has no columns: it moves with its leader's, and those feed two balances.
    """

    def __init__(self, grid: Grid, columns: Columns, pattern: Pattern, chosen: Indices) -> None:
        self.chosen, self._columns, self._injections = chosen, columns, 2 * grid.units
        own, self._buses = np.split(chosen, [np.searchsorted(chosen, self._injections)])
        self._buses = self._buses - self._injections
        (leader, follower, gain, offset), every = grid.links, np.arange(self._injections)
        source, factor, constant = every.copy(), np.ones(len(every)), np.zeros(len(every))
        source[follower], factor[follower], constant[follower] = leader, gain, offset
        partner, partner_gain = every.copy(), np.zeros(len(every))
        partner[leader], partner_gain[leader] = follower, gain
        self._source, self._factor, self._constant = source[own], factor[own], constant[own]
        self._linked = np.flatnonzero(partner_gain[self._source])
        self._gain = partner_gain[self._source[self._linked]]
        self._same = np.nonzero(self._source[:, None] == self._source)
        row = 4 * np.tile(grid.unit.bus, 2) + np.repeat([P, Q], grid.units)
        unknowns = row[self._source], 4 * self._buses + VM, row[partner[self._source[self._linked]]]
        self._inverse = Inverse(pattern, np.concatenate(unknowns))
        self.columns = np.flatnonzero(np.isin(columns.injection, self._source))

    def change(self, bus: Floats, column: Floats) -> Floats:
        return np.concatenate([self._factor * self._summed(column), bus[self._buses, VM]])

    def values(self, bus: Floats, column: Floats) -> Floats:
        values = self.change(bus, column)
        values[: len(self._constant)] += self._constant
        return values

    def push(self, force: Floats, bus: Floats, column: Floats) -> None:
        """Add a gradient by the controls to one by the buses and the columns."""
        on_injections, on_magnitudes = force[: len(self._source)], force[len(self._source) :]
        summed = np.bincount(self._source, self._factor * on_injections, self._injections)
        column += summed[self._columns.injection]
        bus[self._buses, VM] += on_magnitudes

    def compliance(self, system: System) -> Floats:
        """How far the factored system lets each control yield to a force on each."""
        count, inverse = len(self.chosen), self._inverse.entries(system.factor)
        if len(self._linked):
            inverse[self._linked] += self._gain[:, None] * inverse[count:]
            inverse[:, self._linked] += self._gain * inverse[:, count:]
        give = self._factor * self._summed(system.give)
        scale = np.concatenate([give, np.ones(len(self._buses))])
        compliance: Floats = scale[:, None] * inverse[:count, :count] * scale
        compliance[self._same] += give[self._same[0]] * self._factor[self._same[1]]
        return compliance

    def _summed(self, column: Floats) -> Floats:
        return np.asarray(
            np.bincount(self._columns.injection, column, self._injections)[self._source]
        )
