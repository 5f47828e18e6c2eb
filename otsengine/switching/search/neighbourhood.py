"""Which slots lie near each other on the grid."""

import numpy as np
from scipy.sparse import csgraph

from otsengine.network.topology import graph_matrix, label_islands
from otsengine.support.arrays import Indices
from otsengine.switching.search.model import Space, Topology


def rings(space: Space, centre: int, size: int) -> tuple[Indices, Indices]:
    """At least `size` usable slots around `centre` if there are so many, and their distances."""
    (f, t), usable = space.ends, space.usable
    reached, distance = np.zeros(space.ends.max() + 1, bool), np.zeros(len(usable), np.intp)
    ring = np.array([centre])
    while len(ring) and np.count_nonzero(distance[usable]) < size:
        distance[ring] = distance.max() + 1
        reached[f[ring]] = reached[t[ring]] = True
        ring = np.flatnonzero((reached[f] | reached[t]) & (distance == 0))
    near = np.flatnonzero(usable & (distance > 0))
    return near, distance[near]


def nearest(space: Space, centre: int, slots: Indices) -> Indices:
    """These slots by their distance from `centre`, which comes first."""
    f, t = space.ends
    graph = graph_matrix(space.ends.max() + 1, f, t, np.ones(len(f))).sign()
    hops = csgraph.dijkstra(graph, False, space.ends[:, centre], min_only=True)
    return slots[np.lexsort((hops[space.ends[:, slots]].sum(axis=0), slots != centre))]


def hubs(space: Space, least: int) -> Indices:
    """The buses where at least so many usable slots lead elsewhere, if the cap allows that many."""
    ends = space.ends[:, space.usable & (space.ends[0] != space.ends[1])]
    return np.flatnonzero((np.bincount(ends.ravel()) >= least) & (space.cap >= least))


def patches(space: Space, actions: Topology) -> list[Topology]:
    """The actions in groups that touch, or that one branch joins."""
    (f, t), slots = space.ends, [space.slot(action) for action in actions]
    touched = np.zeros(space.ends.max(initial=0) + 1, bool)
    touched[space.ends[:, slots]] = True
    joins = touched[f] & touched[t]
    labels = label_islands(len(touched), f[joins], t[joins])[f[slots]].tolist()
    return [
        frozenset(action for action, own in zip(actions, labels, strict=True) if own == label)
        for label in sorted(set(labels))
    ]
