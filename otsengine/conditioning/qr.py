"""The triangle R of a sparse QR factorisation of [A; δI], so that RᵀR = AᵀA + δ².

Rotations never square the condition and need no pivoting, so R fills no more than a Cholesky
factor. Columns with one pattern share a dense front, whose leftover rows go to its parent's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import in_place, load, quad, store
from otsengine.support.arrays import Floats, Indices
from otsengine.support.jit import kernel

# Offsets, columns and values of the rows that have any, in the order of their first columns.
Rows = tuple[Indices, Places, Floats]
NEGLIGIBLE = 1e-140  # its square would underflow


class Triangle:
    """The ordering and the pattern of R, which serve every δ."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        width = matrix.shape[1]
        self._rank = _minimum_degree(matrix)
        self._order = np.argsort(self._rank)
        by_column = matrix.tocsc()[:, self._order]
        rows = by_column.tocsr()
        filled = np.flatnonzero(np.diff(rows.indptr))
        first = np.zeros(matrix.shape[0], np.intp)
        first[filled] = rows.indices[rows.indptr[filled]]
        self._start, self._column = _pattern(
            by_column.indptr.astype(np.intp), first[by_column.indices]
        )

        # A column joins the front of the one before it, if that one's pattern is its own plus one.
        lengths = np.diff(self._start)
        parent = self._column[self._start[:-1] + (lengths > 1)]
        joins = (parent[:-1] == np.arange(1, width)) & (lengths[:-1] == lengths[1:] + 1)
        self._heads = np.flatnonzero(np.r_[True, ~joins, True])
        self._parent = np.append(0, np.cumsum(~joins))[parent[self._heads[1:] - 1]]
        rows = rows[filled[np.argsort(first[filled])]]
        self._rows = rows.indptr.astype(np.intp), rows.indices.astype(np.uint32), rows.data

    def factor(self, shift: float) -> Floats:
        """The entries of R, with the diagonal inverted."""
        return _factor(self._rows, self._start, self._column, self._heads, self._parent, shift)

    def solve(self, entries: Floats, right_side: Floats) -> Floats:
        """(RᵀR)⁻¹ times a vector over the columns."""
        x = right_side[self._order]
        _substitute(self._start.view(np.uint64), self._column, entries, x)
        return x[self._rank]


def _minimum_degree(matrix: sparse.csr_array) -> Indices:
    """Each column's place. scipy gives no ordering without a factor, so this one drops all."""
    faint = sparse.csr_array(
        (np.full(matrix.nnz, 1e-9), matrix.indices, matrix.indptr), matrix.shape
    )
    graph = faint.T @ faint + sparse.eye_array(matrix.shape[1])
    factor = spilu(
        sparse.csc_array(graph),
        1.0,
        1.0,
        "basic",
        "MMD_AT_PLUS_A",
        0.0,
        1,
        1,
        {"SymmetricMode": True},
    )
    return factor.perm_c.astype(np.intp)


@kernel
def _pattern(offsets: Indices, first: Indices) -> tuple[Indices, Places]:
    """R by rows, from A by columns, where `first` is the first column in each entry's row.

    An entry fills the path from there to its own column in the elimination tree. The first pass
    counts, and the second lists.
    """
    width = len(offsets) - 1
    parent, seen = np.full(width, -1), np.full(width, -1)
    cursor, column = np.zeros(width + 1, np.intp), np.zeros(0, np.uint32)
    for listing in range(2):
        for j in range(width):
            for entry in range(offsets[j] - 1, offsets[j + 1]):
                i = j if entry < offsets[j] else first[entry]
                while seen[i] != j:
                    if listing:
                        column[cursor[i + 1]] = j
                    cursor[i + 1] += 1
                    seen[i] = j
                    if parent[i] < 0 and i != j:
                        parent[i] = j
                    i = j if i == j else parent[i]
        if not listing:
            total = 0
            for j in range(width):
                total, cursor[j + 1], seen[j] = total + cursor[j + 1], total, -1
            column = np.zeros(total, np.uint32)
    return cursor, column


@kernel
def _factor(
    rows: Rows, start: Indices, column: Places, heads: Indices, parent: Indices, shift: float
) -> Floats:
    """Front k has the columns heads[k]:heads[k + 1] as its pivots. It is held only while needed."""
    entries, work, unopened = np.zeros(len(column)), np.zeros(len(start) + 4), np.zeros((0, 0))
    fronts, row, damping = [unopened for _ in range(len(parent))], 0, np.full(1, shift)
    for k in range(len(parent)):
        for opened in (k, parent[k]):
            if not len(fronts[opened]):
                size = start[heads[opened] + 1] - start[heads[opened]]
                fronts[opened] = np.zeros((size, (size + 3) // 4 * 4))
        front, fronts[k] = fronts[k], unopened
        row = _finish(
            front, rows, row, start, column, heads[k], heads[k + 1], damping, entries, work
        )
        _hand_up(front, fronts[parent[k]], start, column, heads[k + 1] - 1, heads[parent[k]], work)
    return entries


@in_place
def _finish(
    front: Floats,
    rows: Rows,
    row: int,
    start: Indices,
    column: Places,
    head: int,
    stop: int,
    damping: Floats,
    entries: Floats,
    work: Floats,
) -> int:
    """Add the rows of A and δI that begin at the pivots, write R's, and return A's next."""
    (offsets, indices, data), own = rows, column[start[head] : start[head + 1]]
    while row < len(offsets) - 1 and indices[offsets[row]] < stop:
        begin, end = offsets[row], offsets[row + 1]
        _rotate_in(front, own, indices[begin:end], data[begin:end], work)
        row += 1
    for i in range(stop - head):
        _rotate_in(front, own, own[i : i + 1], damping, work)
        for j in range(i, len(own)):
            entries[start[head + i] + j - i] = front[i, j]
        entries[start[head + i]] = 1 / front[i, i]
    return row


@in_place
def _hand_up(
    front: Floats, above: Floats, start: Indices, column: Places, last: int, head: int, work: Floats
) -> None:
    """Merge the rows below pivot `last` into the front `above`, whose first pivot is `head`."""
    left, theirs = column[start[last] + 1 : start[last + 1]], column[start[head] : start[head + 1]]
    for k in range(len(left)):
        i = len(front) - len(left) + k
        if front[i, i]:
            _rotate_in(above, theirs, left[k:], front[i, i:], work)


@in_place
def _rotate_in(front: Floats, own: Places, columns: Places, values: Floats, work: Floats) -> None:
    """Merge a sparse row into an upper triangle over the columns `own`.

    Rows are whole quads, so what stands to the left of the diagonal means nothing.
    """
    quads = front.shape[1] // 4
    for q in range(quads):
        store(work, q, quad(0.0, 0.0, 0.0, 0.0))
    place = first = np.uint64(0)
    for k in range(len(columns)):
        while own[place] != columns[k]:
            place += np.uint64(1)
        work[place], first = values[k], first if k else place
    for i in range(first, np.uint64(len(own))):
        a, b = front[i, i], work[i]
        if abs(b) > NEGLIGIBLE:
            scale, row = 1 / np.sqrt(a * a + b * b), np.intp(i) * quads
            cos, sin = a * scale, b * scale
            for q in range(np.intp(i) >> 2, quads):
                held, new = load(front, row + q), load(work, q)
                store(front, row + q, cos * held + sin * new)
                store(work, q, cos * new - sin * held)
            if a == 0:  # an empty row has taken all that was left
                return


@in_place
def _substitute(start: NDArray[np.uint64], column: Places, entries: Floats, x: Floats) -> None:
    one = np.uint64(1)
    for i in range(len(x)):
        x[i] = known = x[i] * entries[start[i]]
        for k in range(start[i] + one, start[i + 1]):
            x[column[k]] -= entries[k] * known
    for i in range(len(x) - 1, -1, -1):
        rest = x[i]
        for k in range(start[i] + one, start[i + 1]):
            rest -= entries[k] * x[column[k]]
        x[i] = rest * entries[start[i]]
