"""Which slots lie near each other on the grid."""

import numpy as np

from otsengine.network.topology import label_islands
from otsengine.support.arrays import Indices
from otsengine.switching.search.model import Space, Topology


def around(space: Space, centre: int, size: int, random: np.random.Generator) -> Indices:
    """About `size` usable slots, by their distance from `centre`."""
    (f, t), usable = space.ends, space.usable
    reached, seen = np.zeros(space.ends.max() + 1, bool), np.zeros_like(usable)
    rings = [np.array([centre])]
    while len(rings[-1]) and np.count_nonzero(seen & usable) < size:
        seen[rings[-1]] = reached[f[rings[-1]]] = reached[t[rings[-1]]] = True
        rings.append(random.permutation(np.flatnonzero((reached[f] | reached[t]) & ~seen)))
    near: Indices = np.concatenate(rings)
    return np.compress(usable[near], near)[:size]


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
