"""Branch exchanges on a radial grid: close a tie, and open a branch of the loop that it makes.

The power S that the opened branch carried then reaches its subtree through the tie. That costs S at
the difference of the tie's two prices, and the loss of S round the loop.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.jit import kernel
from otsengine.switching.marginals import PricedFlows


def best_exchanges(
    ends: Indices, root: int, closed: Mask, usable: Mask, resistance: Floats, state: PricedFlows
) -> tuple[Indices, Floats]:
    """By branch: its best partner or -1, and the slope of both. All references are `root`."""
    count, tree = len(state.price), np.flatnonzero(closed)
    graph = sparse.csr_array(
        (np.ones(len(tree)), tuple(ends[:, tree].astype(np.int32))), (count, count)
    )
    depth = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=root)
    lower = (depth[ends[1, tree]] > depth[ends[0, tree]]).astype(np.intp)
    feeder, parent, fed = np.full(count, -1), np.full(count, -1), np.zeros(count, complex)
    child = ends[lower, tree]
    feeder[child], parent[child], fed[child] = tree, ends[1 - lower, tree], -state.flow[lower, tree]
    partner, slopes = np.full(len(closed), -1), np.full(len(closed), np.inf)
    loss = resistance * np.abs(state.price.real).mean()
    _walk_loops(
        ends,
        np.flatnonzero(usable & ~closed),
        usable,
        loss,
        state.price,
        depth,
        parent,
        feeder,
        fed,
        partner,
        slopes,
    )
    return partner, np.where(partner >= 0, slopes, 0.0)


@kernel
def _walk_loops(
    ends: Indices,
    ties: Indices,
    usable: Mask,
    loss: Floats,
    price: Complexes,
    depth: Floats,
    parent: Indices,
    feeder: Indices,
    fed: Complexes,
    partner: Indices,
    slopes: Floats,
) -> None:
    """By bus: its `parent`, the `feeder` branch from there, and the power that it is `fed`."""
    for tie in ties:
        loop, gap = loss[tie], price[ends[1, tie]] - price[ends[0, tie]]
        for pricing in range(2):
            one, other = ends[0, tie], ends[1, tie]
            while one != other:
                bus, sign = (one, 1.0) if depth[one] > depth[other] else (other, -1.0)
                one, other = (parent[one], other) if sign > 0 else (one, parent[other])
                branch = feeder[bus]
                if not pricing:
                    loop += loss[branch]
                elif usable[branch]:
                    slope = sign * (gap.conjugate() * fed[bus]).real + loop * abs(fed[bus]) ** 2
                    for slot, with_it in ((tie, branch), (branch, tie)):
                        if slope < slopes[slot]:
                            slopes[slot], partner[slot] = slope, with_it
