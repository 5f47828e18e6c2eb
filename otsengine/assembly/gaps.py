"""How far apart the angles at the ends of an open branch can be.

Its own limit no longer holds, so the bound comes from a closed path between its ends.

On that path each branch spans at most its angle limit or, in DC, its capacity / |b| + |shift|. An
AC branch with no limit counts as a whole turn. The gap is the least of:

- the weight of the heaviest spanning forest, which no simple path exceeds;
- with `switchable` or `max_open`, the shortest detour over branches that cannot open;
- with either of those and no islands, the longest that the shortest detour can become under the
  allowed openings, wherever a search of bounded effort settles that.
"""

import numpy as np
from scipy.sparse import csgraph

from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Variables
from otsengine.network import Grid
from otsengine.network.paths import empty_trail, shortest_path
from otsengine.network.topology import Adjacency, graph_matrix
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.jit import kernel

# Bus visits spent on one branch's detours, which keeps assembly linear in the size of the grid.
EFFORT = 20_000


def open_angle_gap(model: Builder, z: Variables, span: Floats) -> Floats:
    """By branch, a bound on |θ_f - θ_t| while it is open, if each closed one keeps to `span`."""
    grid, options = model.grid, model.options
    switchable = np.asarray(z.lower) == 0
    gap = np.where(switchable, _heaviest_tree(grid, span, options.allow_islands), 0.0)
    if options.open_angles is not None:
        gap = np.minimum(gap, options.open_angles)
    unrestricted = options.max_open is None and options.switchable is None
    if unrestricted or not np.isfinite(gap).all():
        return gap
    others = grid.branches if options.max_open is None else options.max_open - 1
    if options.allow_islands:  # then only a path that cannot be opened is sure to exist
        others = grid.branches
    f, t = grid.branch.f, grid.branch.t
    return np.minimum(gap, _detours(grid.adjacency, np.array([f, t]), span, switchable, others))


def _heaviest_tree(grid: Grid, span: Floats, allow_islands: bool) -> float:
    """No simple path outweighs the heaviest spanning forest. A detour crosses no bridge."""
    usable = np.ones(grid.branches, bool) if allow_islands else ~grid.bridges
    f, t, weight = grid.branch.f[usable], grid.branch.t[usable], span[usable]
    if not np.isfinite(weight).all():
        return np.inf
    # Of parallel branches only the heaviest counts, where the matrix would add them up.
    pair = np.minimum(f, t) << 32 | np.maximum(f, t)
    order = np.argsort(pair)
    first = np.flatnonzero(np.diff(pair[order], prepend=-1))
    kept, heaviest = order[first], np.maximum.reduceat(weight[order], first)
    graph = graph_matrix(grid.buses, f[kept], t[kept], -heaviest)
    return -float(csgraph.minimum_spanning_tree(graph).sum())


@kernel
def _detours(
    graph: Adjacency, ends: Indices, span: Floats, switchable: Mask, others: int
) -> Floats:
    """The longest that the shortest detour can get when `others` more branches open.

    Only opening a branch on the current shortest detour can lengthen it, so the search branches
    on those. Where it would take too long, a detour that cannot be opened serves instead.
    """
    gap, trail = np.full(len(span), np.inf), empty_trail(len(graph.start) - 1)
    is_open = np.zeros(len(span), np.bool_)
    for branch in np.flatnonzero(switchable):
        source, target = ends[0, branch], ends[1, branch]
        gap[branch] = shortest_path(graph, span, switchable, source, target, trail, EFFORT)[0]
        pending, worst, effort = [[branch]], 0.0, 0
        while pending and effort < EFFORT and others < len(span):
            opened = pending.pop()
            for member in opened:
                is_open[member] = True
            length, visits = shortest_path(graph, span, is_open, source, target, trail, EFFORT)
            for member in opened:
                is_open[member] = False
            effort += visits
            if length == np.inf:  # these openings make an island, which is not allowed
                continue
            worst, bus = max(worst, length), target
            while bus != source and len(opened) <= others:
                if switchable[trail.came_by[bus]]:
                    longer = opened.copy()
                    longer.append(trail.came_by[bus])
                    pending.append(longer)
                bus = trail.came_from[bus]
        if not pending and effort < EFFORT:
            gap[branch] = worst
    return gap
