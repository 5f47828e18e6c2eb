"""The susceptance matrix of one topology, factored as Uᵀ D⁻¹ U on the buses' fixed pattern."""

from typing import NamedTuple

from otsengine.kernels.blocks.pattern import Pattern, Places
from otsengine.kernels.blocks.quads import in_place
from otsengine.support.arrays import Floats, Mask

SINGULAR = 1e-7  # p.u., of a pivot


class Laplacian(NamedTuple):
    """By branch: its buses, its `place` in the factor, and f = b (θ_f - θ_t - shift)."""

    pattern: Pattern
    f: Places
    t: Places
    place: Places
    b: Floats
    shift: Floats
    reference: int
    factor: Floats


@in_place
def factorise(grid: Laplacian, closed: Mask, row: Floats) -> bool:
    """False if reactances cancel. `row` is work space by bus."""
    pattern, factor = grid.pattern, grid.factor
    for k in range(len(factor)):
        factor[k] = 0.0
    factor[pattern.slot[grid.reference]] = 1.0
    for branch in range(len(closed)):
        if closed[branch] and grid.f[branch] != grid.t[branch]:
            factor[pattern.slot[grid.f[branch]]] += grid.b[branch]
            factor[pattern.slot[grid.t[branch]]] += grid.b[branch]
            factor[grid.place[branch]] -= grid.b[branch]
    for j in range(len(row)):
        first, stop = pattern.start[j], pattern.start[j + 1]
        for k in range(first, stop):
            row[pattern.column[k]] = factor[k]
        for above in pattern.above[pattern.above_start[j] : pattern.above_start[j + 1]]:
            weight = factor[above] * factor[pattern.slot[pattern.row[above]]]
            for k in range(above, pattern.stop[above]):
                row[pattern.column[k]] -= weight * factor[k]
        for k in range(first, stop):
            factor[k] = row[pattern.column[k]]
        if -SINGULAR < factor[first] < SINGULAR:
            return False
        factor[first] = 1 / factor[first]
    return True


@in_place
def solve(grid: Laplacian, x: Floats) -> None:
    """From injections to angles, in place."""
    pattern, factor = grid.pattern, grid.factor
    for j in range(len(x)):
        scaled = x[pattern.order[j]] * factor[pattern.start[j]]
        for k in range(pattern.start[j] + 1, pattern.start[j + 1]):
            x[pattern.column[k]] -= factor[k] * scaled
    for j in range(len(x) - 1, -1, -1):
        rest = x[pattern.order[j]]
        for k in range(pattern.start[j] + 1, pattern.start[j + 1]):
            rest -= factor[k] * x[pattern.column[k]]
        x[pattern.order[j]] = rest * factor[pattern.start[j]]
