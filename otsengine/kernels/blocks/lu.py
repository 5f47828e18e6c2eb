"""Four unsymmetric matrices of 2×2 blocks on one pattern, factored at once, one in each lane.

`blocks` has eight quads for each block of the pattern: the entries at (row, column), row by row,
and then those at (column, row). A vector has two quads a bus. There is no pivoting between buses.
"""

from otsengine.kernels.blocks.pattern import Pattern, Places
from otsengine.kernels.blocks.quads import Quad, in_place, load, splat, store
from otsengine.support.arrays import Floats

Pair = tuple[Quad, Quad]
Block = tuple[Quad, Quad, Quad, Quad]


@in_place
def pair(x: Floats, k: int) -> Pair:
    return load(x, 2 * k), load(x, 2 * k + 1)


@in_place
def put_pair(x: Floats, k: int, first: Quad, second: Quad) -> None:
    store(x, 2 * k, first)
    store(x, 2 * k + 1, second)


@in_place
def add_pair(x: Floats, k: int, first: Quad, second: Quad) -> None:
    put_pair(x, k, load(x, 2 * k) + first, load(x, 2 * k + 1) + second)


@in_place
def clear(x: Floats) -> None:
    for k in range(x.size // 4):
        store(x, k, splat(0.0))


@in_place
def _block(blocks: Floats, k: int) -> Block:
    return pair(blocks, 2 * k) + pair(blocks, 2 * k + 1)


@in_place
def _subtract_product(blocks: Floats, k: int, left: Block, right: Block) -> None:
    (a, b, c, d), (e, f, g, h), (w, x, y, z) = left, right, _block(blocks, k)
    put_pair(blocks, 2 * k, w - a * e - b * g, x - a * f - b * h)
    put_pair(blocks, 2 * k + 1, y - c * e - d * g, z - c * f - d * h)


@in_place
def factorise(pattern: Pattern, blocks: Floats, block_in_row: Places) -> None:
    """Overwrite the matrix with L, U, and the inverses of U's diagonal blocks."""
    for j in range(len(pattern.order)):
        diagonal, stop = pattern.start[j], pattern.start[j + 1]
        for block in range(diagonal, stop):
            block_in_row[pattern.column[block]] = block
        for k in range(pattern.above_start[j], pattern.above_start[j + 1]):
            above = pattern.above[k]
            upper, lower = _block(blocks, 2 * above), _block(blocks, 2 * above + 1)
            _subtract_product(blocks, 2 * diagonal, lower, upper)
            for block in range(above + 1, pattern.stop[above]):
                target = 2 * block_in_row[pattern.column[block]]
                _subtract_product(blocks, target, lower, _block(blocks, 2 * block))
                _subtract_product(blocks, target + 1, _block(blocks, 2 * block + 1), upper)
        a, b, c, d = _block(blocks, 2 * diagonal)
        scale = splat(1.0) / (a * d - b * c)
        a, b, c, d = scale * d, -1.0 * scale * b, -1.0 * scale * c, scale * a
        put_pair(blocks, 4 * diagonal, a, b)
        put_pair(blocks, 4 * diagonal + 1, c, d)
        for block in range(diagonal + 1, stop):
            w, x, y, z = _block(blocks, 2 * block + 1)
            put_pair(blocks, 4 * block + 2, w * a + x * c, w * b + x * d)
            put_pair(blocks, 4 * block + 3, y * a + z * c, y * b + z * d)


@in_place
def substitute(pattern: Pattern, blocks: Floats, x: Floats) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    order, start, column = pattern.order, pattern.start, pattern.column
    for j in range(len(order)):
        u, v = pair(x, order[j])
        for block in range(start[j] + 1, start[j + 1]):
            (a, b, c, d), (p, q) = _block(blocks, 2 * block + 1), pair(x, column[block])
            put_pair(x, column[block], p - a * u - b * v, q - c * u - d * v)
    for j in range(len(order) - 1, -1, -1):
        u, v = pair(x, order[j])
        for block in range(start[j] + 1, start[j + 1]):
            (a, b, c, d), (p, q) = _block(blocks, 2 * block), pair(x, column[block])
            u, v = u - (a * p + b * q), v - (c * p + d * q)
        a, b, c, d = _block(blocks, 2 * start[j])
        put_pair(x, order[j], a * u + b * v, c * u + d * v)


@in_place
def substitute_transposed(pattern: Pattern, blocks: Floats, x: Floats) -> None:
    order, start, column = pattern.order, pattern.start, pattern.column
    for j in range(len(order)):
        (a, b, c, d), (p, q) = _block(blocks, 2 * start[j]), pair(x, order[j])
        u, v = a * p + c * q, b * p + d * q
        put_pair(x, order[j], u, v)
        for block in range(start[j] + 1, start[j + 1]):
            (a, b, c, d), (p, q) = _block(blocks, 2 * block), pair(x, column[block])
            put_pair(x, column[block], p - a * u - c * v, q - b * u - d * v)
    for j in range(len(order) - 1, -1, -1):
        u, v = pair(x, order[j])
        for block in range(start[j] + 1, start[j + 1]):
            (a, b, c, d), (p, q) = _block(blocks, 2 * block + 1), pair(x, column[block])
            u, v = u - (a * p + c * q), v - (b * p + d * q)
        put_pair(x, order[j], u, v)
