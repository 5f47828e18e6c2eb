"""Graph facts about buses 0..count-1 joined by branches from `f` to `t`."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.jit import kernel


class Adjacency(NamedTuple):
    """Bus i meets `neighbour[k]` over `branch[k]` for k in start[i]:start[i + 1]."""

    start: Indices
    neighbour: Indices
    branch: Indices


def adjacency(count: int, f: Indices, t: Indices) -> Adjacency:
    ends = np.concatenate([f, t])
    order = np.argsort(ends, kind="stable")
    start = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=count))])
    return Adjacency(start, np.concatenate([t, f])[order], order % max(len(f), 1))


def graph_matrix(count: int, f: Indices, t: Indices, weight: Floats) -> sparse.csr_array:
    """The weights from `f` to `t`, for `csgraph`: before scipy 1.17.1 it needs 32-bit indices."""
    return sparse.csr_array((weight, (f.astype(np.int32), t.astype(np.int32))), (count, count))


def label_islands(count: int, f: Indices, t: Indices) -> Indices:
    """The island of each bus, numbered from 0."""
    graph = graph_matrix(count, f, t, np.ones(len(f)))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.intp)


@kernel
def find_bridges(graph: Adjacency, closed: Mask) -> Mask:
    """Closed branches whose loss would split an island (Tarjan's depth-first low links)."""
    count = len(graph.start) - 1
    bridge = np.zeros(len(closed), np.bool_)
    found, low = np.zeros(count, np.intp), np.zeros(count, np.intp)
    path, came_by = np.empty(count, np.intp), np.full(count, -1)
    cursor = graph.start.copy()
    clock = 0
    for root in range(count):
        depth = -1 if found[root] else 0
        path[0] = root
        while depth >= 0:
            bus = path[depth]
            if not found[bus]:
                clock += 1
                found[bus] = low[bus] = clock
            if cursor[bus] == graph.start[bus + 1]:
                depth -= 1
                if depth >= 0:
                    low[path[depth]] = min(low[path[depth]], low[bus])
                    bridge[came_by[bus]] = low[bus] == found[bus]
                continue
            other, branch = graph.neighbour[cursor[bus]], graph.branch[cursor[bus]]
            cursor[bus] += 1
            if not closed[branch] or branch == came_by[bus]:
                continue
            if found[other]:
                low[bus] = min(low[bus], found[other])
            else:
                depth += 1
                path[depth], came_by[other] = other, branch
    return bridge


@kernel
def island_roots(count: int, ends: Indices, closed: Mask) -> Indices:
    """By bus, the first bus that closed branches join it to. Far quicker than `label_islands`."""
    root = np.arange(count)
    for branch in range(len(closed)):
        if closed[branch]:
            i, j = find_root(root, ends[0, branch]), find_root(root, ends[1, branch])
            root[max(i, j)] = min(i, j)
    for bus in range(count):
        root[bus] = root[root[bus]]
    return root


def find_root(parent: NDArray[np.integer], bus: int) -> int:
    """The root of a bus's tree in a union-find forest, whose path it shortens."""
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus


# A kernel compiles it in. It stays plain Python, so one that is `interpreted` compiles nothing.
register_jitable(_nrt=False)(find_root)
