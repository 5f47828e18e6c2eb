"""Branches that join the same two buses, in either direction."""

import numpy as np

from otsengine.network import Grid
from otsengine.support.arrays import Indices
from otsengine.support.jit import kernel

NONE = -1


def parallel_branches(grid: Grid, *, every: bool) -> tuple[Indices, Indices]:
    """(earlier, later): `every` pair within each bundle, or only a chain through it."""
    previous = _previous_in_bundle(grid.buses, grid.branch.f, grid.branch.t)
    later = [np.flatnonzero(previous != NONE)]
    earlier = [previous[later[0]]]
    while every and earlier[-1].size:
        further = previous[earlier[-1]]
        later.append(later[-1][further != NONE])
        earlier.append(further[further != NONE])
    return np.concatenate(earlier), np.concatenate(later)


@kernel
def _previous_in_bundle(buses: int, f: Indices, t: Indices) -> Indices:
    """By branch, the last one before it with the same ends. Linked lists spare a sort."""
    first, following = np.full(buses, NONE), np.empty(len(f), np.intp)
    for branch in range(len(f) - 1, -1, -1):
        low = min(f[branch], t[branch])
        following[branch], first[low] = first[low], branch
    previous, latest = np.full(len(f), NONE), np.full(buses, NONE)
    for low in range(buses):
        branch = first[low]
        while branch != NONE:
            high = max(f[branch], t[branch])
            seen = latest[high]
            if seen != NONE and min(f[seen], t[seen]) == low:
                previous[branch] = seen
            latest[high], branch = branch, following[branch]
    return previous
