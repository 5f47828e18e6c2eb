"""Elements that fail, alone or together, and what each failure cuts off."""

from typing import NamedTuple

import numpy as np

from otsengine.network.grid import Grid
from otsengine.network.topology import find_bridges, island_roots
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.jit import kernel


class Outages(NamedTuple):
    """Outage k takes out element[start[k]:start[k + 1]], which counts branches, then units."""

    start: Indices
    element: Indices

    @property
    def owner(self) -> Indices:
        """By entry of `element`, its outage."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def entries(self, chosen: Indices) -> tuple[Indices, Indices]:
        """The positions in `element` of each chosen outage in turn, and how many each has."""
        counts = self.start[chosen + 1] - self.start[chosen]
        behind = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + np.repeat(self.start[chosen] - behind, counts), counts

    def only(self, chosen: Indices) -> "Outages":
        entries, counts = self.entries(chosen)
        return Outages(np.r_[0, np.cumsum(counts)], self.element[entries])

    def counting(self, marked: Mask) -> Indices:
        """By outage, how many of its elements are marked."""
        return np.diff(np.concatenate([[0], np.cumsum(marked[self.element])])[self.start])


INTACT = Outages(np.zeros(2, np.intp), np.zeros(0, np.intp))  # one outage, of nothing


class Watched(NamedTuple):
    """Flows: each into the from (0) or to (1) `end` of a `branch`, after an `outage`."""

    outage: Indices
    branch: Indices
    end: Indices

    def only(self, chosen: Indices | Mask) -> "Watched":
        return Watched._make(part[chosen] for part in self)

    @property
    def keys(self) -> Indices:
        """A number for each, which sorts them by branch."""
        return self.branch << 32 | self.outage << 1 | self.end

    @staticmethod
    def of(keys: Indices) -> "Watched":
        return Watched((keys & 0xFFFFFFFF) >> 1, keys >> 32, keys & 1)


NONE_WATCHED = Watched.of(np.zeros(0, np.intp))


def cut_off(grid: Grid, outages: Outages, closed: Mask) -> Floats:
    """By outage: the buses, the load and the capacity, in p.u., that it parts from their island.

    Of the pieces of an island, the one with the most buses counts as the island.
    """
    no_unit = np.zeros(grid.units, bool)
    bridges = outages.counting(np.r_[find_bridges(grid.adjacency, closed), no_unit])
    suspects = np.flatnonzero((bridges > 0) | (outages.counting(np.r_[closed, no_unit]) > 1))
    capacity = np.bincount(grid.unit.bus, grid.unit.pmax.clip(0, 1e9), grid.buses)
    weights = np.column_stack([np.ones(grid.buses), np.abs(grid.bus.pd), capacity])
    lost = np.zeros((len(bridges), 3))
    _weigh_pieces(grid.service.branch_ends, closed.copy(), outages, suspects, weights, lost)
    return lost


@kernel
def _weigh_pieces(
    ends: Indices, closed: Mask, outages: Outages, suspects: Indices, weights: Floats, lost: Floats
) -> None:
    buses = len(weights)
    island = island_roots(buses, ends, closed)
    for outage in suspects:
        left = closed.copy()
        for k in range(outages.start[outage], outages.start[outage + 1]):
            if outages.element[k] < len(left):
                left[outages.element[k]] = False
        piece = island_roots(buses, ends, left)
        size = np.zeros(buses, np.intp)
        largest = island.copy()
        for bus in range(buses):
            size[piece[bus]] += 1
        for bus in range(buses):
            if size[bus] > size[largest[island[bus]]]:
                largest[island[bus]] = bus
        for bus in range(buses):
            if piece[bus] != largest[island[bus]]:
                for kind in range(3):
                    lost[outage, kind] += weights[bus, kind]
