"""Places for the buses of a grid that has no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otsengine.network.topology import graph_matrix
from otsengine.support.arrays import Complexes, Floats, Indices

PAIRS = 500_000  # of a bus and a pivot: a small grid has every bus as a pivot
ROUNDS = 120


def lay_out(count: int, f: Indices, t: Indices) -> Complexes:
    """x + iy by bus, so that distances follow the hops between buses. The long side lies along x.

    Classical scaling on the hops to some pivots gives the shape. Stress majorisation, over those
    pivots and each bus's surroundings, then spreads the detail.
    """
    random = np.random.default_rng(0)
    graph = graph_matrix(count, np.r_[f, t], np.r_[t, f], np.ones(2 * len(f)))
    pivots = random.permutation(count)[: max(PAIRS // count, 20)]
    hops = csgraph.dijkstra(graph, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = 0.7 * hops[np.isfinite(hops)].max() + 2  # islands lie side by side
    place = _shape(hops, pivots) + random.normal(0, 0.1, 2 * count).view(complex)

    # A far pivot stands for all the buses around it.
    stands_for = np.minimum(count / len(pivots), np.maximum(hops / 2, 1) ** 2)
    weight = (hops > 0) * stands_for / np.maximum(hops, 1) ** 2
    near, far = np.array((graph @ graph + graph).nonzero(), np.intp)  # near * count needs 64 bits
    near, far = near[near != far], far[near != far]
    apart = np.where(np.isin(near * count + far, np.r_[f * count + t, t * count + f]), 1.0, 2.0)
    gather = sparse.csr_array((apart**-2, (near, np.arange(len(near)))), (count, len(near)))
    total = np.maximum(weight.sum(axis=1) + gather.sum(axis=1), 1e-9)
    reach = weight * hops
    for _ in range(ROUNDS):
        by_pivots = weight @ place[pivots] + _along(place[:, None] - place[pivots], reach).sum(1)
        by_neighbours = gather @ (place[far] + _along(place[near] - place[far], apart))
        place += 0.9 * ((by_pivots + by_neighbours) / total - place)
    place -= place.mean()
    return np.asarray(place * np.exp(-0.5j * np.angle((place**2).sum())))


def _shape(hops: Floats, pivots: Indices) -> Complexes:
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(squares.T @ squares)[1]
    place = squares @ (axes[:, -1] + 1j * axes[:, max(len(pivots) - 2, 0)])
    return np.asarray(place * hops.sum() / (np.abs(place[:, None] - place[pivots]).sum() or 1))


def _along(direction: Complexes, length: Floats) -> Complexes:
    return np.asarray(direction * (length / (np.abs(direction) + 1e-12)))
