"""The elimination order of the buses, and where the blocks of the matrix and its factor lie."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.kernels.blocks.quads import in_place
from otsengine.support.arrays import Indices

# Unsigned, so that numba emits no test for a negative index.
Places = NDArray[np.uint32]


class Pattern(NamedTuple):
    """Row j of the upper factor belongs to bus `order[j]`, and has blocks start[j]:start[j + 1].

    The first is its diagonal block. By block of the factor: `row` and `column` are buses, and
    `stop` is the end of its row. Blocks above[above_start[j]:above_start[j + 1]] lie over row j's
    diagonal. Block k of the matrix, which has no fill, is block `slot[k]` of the factor; the
    matrix lists each bus's diagonal block, and then the edges.
    """

    order: Places
    start: Places
    row: Places
    column: Places
    stop: Places
    above_start: Places
    above: Places
    slot: Places


def places(values: Indices) -> Places:
    return values.astype(np.uint32)


def analyse(
    buses: int, f: Indices, t: Indices, rank: Indices | None = None
) -> tuple[Pattern, Indices]:
    """The pattern for edges from `f` to `t`, and the block of the matrix that holds each edge.

    `rank` is each bus's place in the order, by default that of minimum degree.
    """
    rank = minimum_degree(buses, f, t) if rank is None else rank
    one, other = rank.take(f), rank.take(t)
    earlier, later = np.minimum(one, other), np.maximum(one, other)
    edge = (later * buses + earlier).argsort()
    earlier, later = earlier.take(edge), later.take(edge)
    row, column = _with_fill(buses, earlier, later)
    sizes = buses, buses + 1, *[len(row)] * 3, buses + 1, len(row) - buses, buses + len(f)
    pattern, block = Pattern._make([np.zeros(size, np.uint32) for size in sizes]), f.copy()
    _lay_out(rank.astype(np.intp), row, column, pattern)
    count = _place_edges(edge, earlier, later, pattern, block)
    return pattern._replace(slot=pattern.slot[:count]), block


def minimum_degree(buses: int, f: Indices, t: Indices) -> Indices:
    """Each bus's place in the order that SuperLU picks for a matrix with this graph."""
    every = np.arange(buses)
    values = np.concatenate([np.full(2 * len(f), -1.0), np.full(buses, 2.0 * len(f) + 1)])
    at = np.concatenate([f, t, every]), np.concatenate([t, f, every])
    matrix = sparse.csc_array((values, at), shape=(buses, buses))
    factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, 1, 1, {"SymmetricMode": True})
    return factor.perm_c.astype(np.intp)


def _with_fill(size: int, earlier: Indices, later: Indices) -> tuple[Indices, Indices]:
    """(row, column) of the upper factor's entries: the diagonal, then the rest by column."""
    count = size + 4 * len(later)
    while True:
        row, column = np.arange(count), np.arange(count)
        count = _climb(earlier, later, np.full(size, -1), np.full(size, -1), row, column)
        if count <= len(row):
            return row[:count], column[:count]


@in_place
def _climb(
    earlier: Indices, later: Indices, parent: Indices, seen: Indices, row: Indices, column: Indices
) -> int:
    """Count the entries, and list those that fit. Each edge fills up its elimination tree path."""
    count = len(parent)
    for edge in range(len(later)):
        i, j = earlier[edge], later[edge]
        while i != j and seen[i] != j:
            if count < len(row):
                row[count], column[count] = i, j
            count += 1
            seen[i] = j
            if parent[i] < 0:
                parent[i] = j
            i = parent[i]
    return count


@in_place
def _lay_out(rank: Indices, row: Indices, column: Indices, pattern: Pattern) -> None:
    """Sort the entries by row. All but the edges' slots follow from that."""
    buses, start, above_start, taken = len(rank), pattern.start, pattern.above_start, pattern.slot
    for k in range(len(row)):
        start[row[k] + 1] += 1
        above_start[column[k] + 1] += k >= buses
    for j in range(buses):
        pattern.order[rank[j]] = j
        start[j + 1] += start[j]
        above_start[j + 1] += above_start[j]
    for k in range(len(row)):
        block = start[row[k]] + taken[row[k]]
        taken[row[k]] += 1
        pattern.row[block], pattern.column[block] = pattern.order[row[k]], pattern.order[column[k]]
        pattern.stop[block] = start[row[k] + 1]
        if k >= buses:
            pattern.above[k - buses] = block
    for bus in range(buses):
        pattern.slot[bus] = start[rank[bus]]


@in_place
def _place_edges(
    edge: Indices, earlier: Indices, later: Indices, pattern: Pattern, block: Indices
) -> int:
    """Give each its `block`, which parallel ones share. Returns how many the matrix then has."""
    count = len(pattern.order)
    for k in range(len(edge)):
        if earlier[k] == later[k]:
            continue
        if not k or earlier[k] != earlier[k - 1] or later[k] != later[k - 1]:
            pattern.slot[count] = pattern.start[earlier[k]]
            while pattern.column[pattern.slot[count]] != pattern.order[later[k]]:
                pattern.slot[count] += 1
            count += 1
        block[edge[k]] = count - 1
    return count
