"""Chosen entries of the inverse of a factored matrix.

With K = Uᵀ Λ⁻¹ U, entry (a, b) of K⁻¹ is a product of the forward solves for a and for b. Each
of those is nonzero only on the way from its bus to the root of the elimination tree.
"""

import numpy as np

from otsengine.kernels.blocks.factor import Factor, aligned, apply, combine
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import dot, in_place, load, splat, store
from otsengine.support.arrays import Floats, Indices


class Inverse:
    """Among the `unknowns`, which count four to a bus."""

    def __init__(self, pattern: Pattern, unknowns: Indices) -> None:
        self._pattern, self._unknowns = pattern, unknowns
        self._depth = np.zeros(len(pattern.order), np.intp)
        _measure_depths(pattern, self._depth)
        shape = len(unknowns), int(self._depth.max()) + 2
        self._room = aligned(len(pattern.order), 4), aligned(*shape, 4), aligned(*shape, 4)
        self._path = np.full(shape, -1)

    def entries(self, factor: Factor) -> Floats:
        entries = np.empty((len(self._unknowns),) * 2)
        _solve_forward(self._pattern, factor, self._unknowns, self._depth, self._path, *self._room)
        _multiply(self._path, *self._room[1:], entries)
        return entries


@in_place
def _measure_depths(pattern: Pattern, depth: Indices) -> None:
    for j in range(len(depth) - 1, -1, -1):
        if pattern.start[j] + 1 < pattern.start[j + 1]:
            depth[pattern.order[j]] = depth[pattern.column[pattern.start[j] + 1]] + 1


@in_place
def _solve_forward(
    pattern: Pattern,
    factor: Factor,
    unknowns: Indices,
    depth: Indices,
    path: Indices,
    x: Floats,
    plain: Floats,
    scaled: Floats,
) -> None:
    """By unknown and by depth: the bus, and the solve's quad there, without and with 1 / Λ."""
    for k in range(len(unknowns)):
        bus = unknowns[k] // 4
        x[bus, unknowns[k] % 4] = 1.0
        for level in range(depth[bus], -1, -1):
            diagonal, at = pattern.slot[bus], k * path.shape[1] + level
            y = apply(factor.blocks, diagonal, load(x, bus))
            store(x, bus, splat(0.0))
            store(plain, at, y)
            y = load(factor.pivots, bus) * y
            store(scaled, at, y)
            for block in range(diagonal + 1, pattern.stop[diagonal]):
                other = pattern.column[block]
                store(x, other, load(x, other) - combine(y, factor.blocks, block))
            path[k, level] = bus
            if level:
                bus = pattern.column[diagonal + 1]


@in_place
def _multiply(path: Indices, plain: Floats, scaled: Floats, entries: Floats) -> None:
    width = path.shape[1]
    for a in range(len(path)):
        for b in range(a + 1):
            total, level = splat(0.0), 0
            while path[a, level] == path[b, level] >= 0:
                total = total + load(plain, a * width + level) * load(scaled, b * width + level)
                level += 1
            entries[a, b] = entries[b, a] = dot(total, splat(1.0))
