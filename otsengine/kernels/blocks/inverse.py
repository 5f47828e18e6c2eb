"""Chosen entries of the inverse of a factored matrix.

With K = Uᵀ Λ⁻¹ U, entry (a, b) of K⁻¹ is a product of the forward solves for a and for b. Each
of those is nonzero only on the way from its bus to the root of the elimination tree.
"""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.factor import Factor, aligned, apply, combine
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import dot, in_place, load, splat, store
from otsengine.support.arrays import Floats, Indices


class Inverse(NamedTuple):
    """Its `entries` among the `unknowns`, which count four to a bus.

    By bus: its `depth` in the tree, and a quad `x` to work in. By unknown and by depth: the bus on
    its `path`, and its forward solve's quad there, `plain` and `scaled` by 1 / Λ.
    """

    unknowns: Indices
    entries: Floats
    depth: Indices
    x: Floats
    path: Indices
    plain: Floats
    scaled: Floats


def empty_inverse(pattern: Pattern, unknowns: Indices) -> Inverse:
    depth, entries = np.zeros(len(pattern.order), np.intp), np.zeros((len(unknowns),) * 2)
    _measure_depths(pattern, depth)
    shape = len(unknowns), int(depth.max()) + 2
    solves = np.full(shape, -1), aligned(*shape, 4), aligned(*shape, 4)
    return Inverse(unknowns, entries, depth, aligned(len(depth), 4), *solves)


@in_place
def _measure_depths(pattern: Pattern, depth: Indices) -> None:
    for j in range(len(depth) - 1, -1, -1):
        if pattern.start[j] + 1 < pattern.start[j + 1]:
            depth[pattern.order[j]] = depth[pattern.column[pattern.start[j] + 1]] + 1


@in_place
def solve_forward(pattern: Pattern, factor: Factor, inverse: Inverse) -> None:
    unknowns, _, depth, x, path, plain, scaled = inverse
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
def multiply(inverse: Inverse) -> None:
    """The entries, from the forward solves."""
    _, entries, _, _, path, plain, scaled = inverse
    width = path.shape[1]
    for a in range(len(path)):
        for b in range(a + 1):
            total, level = splat(0.0), 0
            while path[a, level] == path[b, level] >= 0:
                total = total + load(plain, a * width + level) * load(scaled, b * width + level)
                level += 1
            entries[a, b] = entries[b, a] = dot(total, splat(1.0))
