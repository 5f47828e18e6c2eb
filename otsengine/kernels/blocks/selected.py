"""The blocks of a matrix's inverse on the pattern of its factor, for about two factorisations.

With K = Lᵀ D L, the inverse Z obeys Z = D⁻¹ L⁻ᵀ - (L - I) Z, and each row of that needs only
later rows, and only on the pattern (Takahashi's equations).
"""

from otsengine.kernels.blocks.factor import Factor, apply, combine
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place, load, quad, splat, store
from otsengine.support.arrays import Floats


@in_place
def invert(pattern: Pattern, factor: Factor, row: Floats) -> None:
    """Overwrite `factor.blocks` with Z. `row` has room for the blocks of the longest row of L."""
    z, column = factor.blocks, pattern.column
    for j in range(len(pattern.order) - 1, -1, -1):
        first, stop = int(pattern.start[j]), int(pattern.start[j + 1])
        for i in range(4):
            weights = quad(z[first, 0, i], z[first, 1, i], z[first, 2, i], z[first, 3, i])
            weights = weights * load(factor.pivots, pattern.order[j])
            for a in range(first, stop):
                store(row, 4 * (a - first) + i, combine(weights, z, a))
        for k in range(4 * first, 4 * stop):
            store(z, k, load(row, k - 4 * first) if k < 4 * first + 4 else splat(0.0))

        for a in range(first + 1, stop):
            ab = int(pattern.slot[column[a]])
            for b in range(a, stop):
                while column[ab] != column[b]:
                    ab += 1
                for i in range(4):
                    along = combine(load(row, 4 * (a - first) + i), z, ab)
                    store(z, 4 * b + i, load(z, 4 * b + i) - along)
                    if b > a:
                        across = apply(z, ab, load(row, 4 * (b - first) + i))
                        store(z, 4 * a + i, load(z, 4 * a + i) - across)
        for a in range(first + 1, stop):
            for i in range(4):
                across = apply(z, a, load(row, 4 * (a - first) + i))
                store(z, 4 * first + i, load(z, 4 * first + i) - across)
