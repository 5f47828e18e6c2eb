"""Short loops that span all the others."""

from typing import NamedTuple

import numpy as np

from otsengine.network.grid import Grid
from otsengine.network.paths import empty_trail, shortest_path
from otsengine.network.topology import Adjacency, find_root
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.jit import interpreted, kernel

FEW_BRANCHES = 12  # on which a whole bound spends less time here than compiling would take


class Loops(NamedTuple):
    """By entry: loop number `loop` runs along `branch`, forwards where `sign` is 1."""

    loop: Indices
    branch: Indices
    sign: Floats

    def total(self, values: Floats) -> Floats:
        """By loop, the sum of these values by entry."""
        return np.bincount(self.loop, values).astype(float)

    def any(self, marked: Mask) -> Mask:
        """By loop, whether it has one of these branches."""
        return np.bincount(self.loop, marked[self.branch]) > 0


def short_loops(grid: Grid, order: Indices, length: Floats) -> Loops:
    """Add these branches in order. One that closes a loop does so by the shortest path so far.

    The loops of the first few branches therefore span all the loops among those.
    """
    ends = np.array([grid.branch.f, grid.branch.t])
    close = interpreted(_close_in_turn) if grid.branches <= FEW_BRANCHES else _close_in_turn
    loop, branch, sign = close(grid.adjacency, ends, order, length)
    return Loops(loop, branch, sign.astype(float))


@kernel
def _close_in_turn(graph: Adjacency, ends: Indices, order: Indices, length: Floats) -> Indices:
    buses = len(graph.start) - 1
    island, waiting, trail = np.arange(buses), np.ones(len(length), np.bool_), empty_trail(buses)
    entries, loops = [(0, 0, 0)], 0
    for closing in order:
        source, target = ends[1, closing], ends[0, closing]
        one, other = find_root(island, source), find_root(island, target)
        island[one] = other
        if one == other:
            shortest_path(graph, length, waiting, source, target, trail, np.inf)
            entries.append((loops, closing, 1))
            bus = target
            while bus != source:
                branch = trail.came_by[bus]
                entries.append((loops, branch, 1 if ends[1, branch] == bus else -1))
                bus = trail.came_from[bus]
            loops += 1
        waiting[closing] = False
    table = np.empty((3, len(entries) - 1), np.intp)
    for k in range(len(entries) - 1):
        table[0, k], table[1, k], table[2, k] = entries[k + 1]
    return table
