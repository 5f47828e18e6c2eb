"""A part of all that a plan could be: which branches are decided, and what ranges are left."""

from typing import NamedTuple

import numpy as np

from otsengine.assembly.switches import may_open
from otsengine.network import Grid, Network
from otsengine.network.grid import Lines
from otsengine.network.topology import find_bridges, island_roots
from otsengine.problem import Options
from otsengine.support.arrays import Floats, Indices, Mask


class Rules(NamedTuple):
    """Which topologies count. One has at most `cap` statuses unlike those `as_filed`, and at most
    `max_open` of those are openings. Unless `allow_islands`, it holds the grid together."""

    as_filed: Mask
    may_open: Mask
    cap: int | None = None
    max_open: int | None = None
    allow_islands: bool = False

    def limits(self) -> list[tuple[Mask, int]]:
        """Sets of branches, and how many of each may differ from the file."""
        caps = (np.ones_like(self.as_filed), self.cap), (self.as_filed, self.max_open)
        return [(counted, most) for counted, most in caps if most is not None]


def rules_of(network: Network, options: Options) -> Rules:
    """Those of a switching formulation, which only opens."""
    free = may_open(network, options)
    return Rules(np.ones_like(free), free, None, options.max_open, options.allow_islands)


class Region(NamedTuple):
    """Each range is an array of two rows, low and high, in p.u. or radians.

    `square` holds |V|² by bus. By branch, `angle` holds θ_f - θ_t while it is closed, `apart`
    holds that while it is open, and `status` is 1 for closed.
    """

    square: Floats
    angle: Floats
    apart: Floats
    status: Floats

    @property
    def undecided(self) -> Mask:
        return np.asarray(self.status[0] < self.status[1])

    @property
    def kept(self) -> Indices:
        """The branches that are not open."""
        return np.flatnonzero(self.status[1])

    def narrowed(self, field: str, element: int, end: int, limit: float) -> "Region":
        """With the low (0) or the high (1) end of one range at `limit`, if that is narrower."""
        ranges = getattr(self, field).copy()
        ranges[end, element] = (max, min)[end](ranges[end, element], limit)
        return self._replace(**{field: ranges})

    def grid(self, whole: Grid) -> Grid:
        """With these limits, and without the open branches."""
        (vmin, vmax), (angmin, angmax), kept = np.sqrt(self.square), self.angle, self.kept
        lines = Lines._make(a[kept] for a in whole.branch._replace(angmin=angmin, angmax=angmax))
        bus = whole.bus._replace(vmin=vmin, vmax=vmax)
        return Grid(whole.base_mva, bus, lines, whole.unit, whole.links, whole.costs, whole.service)


def whole_region(grid: Grid, rules: Rules) -> Region:
    """The grid's own limits."""
    bus, branch, ones = grid.bus, grid.branch, np.ones(grid.branches)
    return Region(
        square=np.array([bus.vmin.clip(min=0), bus.vmax]) ** 2,
        angle=np.array([branch.angmin, branch.angmax]),
        apart=np.outer([-np.inf, np.inf], ones),
        status=np.array([1.0 - rules.may_open, ones]),
    )


def settled(region: Region, grid: Grid, rules: Rules) -> Region | None:
    """With the statuses that the rules and the empty ranges force. None if nothing is left."""
    low, high = status = region.status.copy()
    high[np.greater(*region.angle)] = 0
    low[np.greater(*region.apart)] = 1
    while (low <= high).all() and not np.greater(*region.square).any():
        before = status.copy()
        for counted, most in rules.limits():
            spare = most - np.count_nonzero(counted & (low == high) & (low != rules.as_filed))
            if spare < 0:
                return None
            if spare == 0:
                rest = counted & (low < high)
                status[:, rest] = rules.as_filed[rest]
        if not rules.allow_islands:
            roots = island_roots(grid.buses, grid.service.branch_ends, high > 0)
            if len(np.unique(roots)) > len(grid.service.reference):
                return None
            low[find_bridges(grid.adjacency, high > 0) & (high > 0)] = 1
        if np.array_equal(before, status):
            return region._replace(status=status)
    return None
