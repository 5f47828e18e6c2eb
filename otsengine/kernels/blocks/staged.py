"""A pattern in which some nodes, such as those of branches, are eliminated before all others."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from otsengine.kernels.blocks.pattern import Pattern, _fill, _minimum_degree, places
from otsengine.support.arrays import Indices, Mask


def analyse_staged(f: Indices, t: Indices, early: Mask) -> Pattern:
    """The `early` nodes go in their own order, and the rest by minimum degree.

    The edges from `f` to `t` are distinct, and block len(early) + k of the matrix holds edge k.
    """
    nodes, rank = len(early), _rank(f, t, early)
    low, high = np.minimum(rank[f], rank[t]), np.maximum(rank[f], rank[t])
    by_high = np.argsort(high, kind="stable")
    row, column = _fill(nodes, low[by_high], high[by_high])
    key = row * nodes + column
    listed, order = np.argsort(key), np.argsort(rank)
    block = np.empty_like(listed)
    block[listed] = np.arange(len(listed))
    start = np.append(block[:nodes], len(block))
    edges = np.searchsorted(key[listed], low * nodes + high)
    return Pattern(
        order=places(order),
        start=places(start),
        row=places(order[row[listed]]),
        column=places(order[column[listed]]),
        stop=places(start[row[listed] + 1]),
        above_start=places(np.append(0, np.bincount(column[nodes:], minlength=nodes).cumsum())),
        above=places(block[nodes:]),
        slot=places(np.append(start[rank], edges)),
    )


def _rank(f: Indices, t: Indices, early: Mask) -> Indices:
    """By node, its place. A cluster of early nodes leaves all its late neighbours joined."""
    nodes, inner, mixed = len(early), early[f] & early[t], early[f] != early[t]
    place = np.where(early, early.cumsum(), (~early).cumsum()) - 1
    if late := nodes - np.count_nonzero(early):
        graph = sparse.csr_array((np.ones(inner.sum()), (f[inner], t[inner])), (nodes, nodes))
        cluster = connected_components(graph, directed=False)[1]
        inside, outside = np.where(early[f], f, t)[mixed], np.where(early[f], t, f)[mixed]
        entries = np.ones(len(inside)), (cluster[inside], place[outside])
        touches = sparse.csr_array(entries, (nodes, late))
        joined, direct = (touches.T @ touches).tocoo(), ~(inner | mixed)
        ends = np.append(joined.row, place[f[direct]]), np.append(joined.col, place[t[direct]])
        place[~early] = nodes - late + _minimum_degree(late, *ends)
    return place
