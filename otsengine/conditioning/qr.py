"""The triangle R of a sparse QR factorisation of [A; δI], so that RᵀR = AᵀA + δ².

Rotations never square the condition and need no pivoting, so R fills no more than a Cholesky
factor. Columns with one pattern share a dense front, whose leftover rows go to its parent's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import in_place
from otsengine.support.arrays import Floats, Indices
from otsengine.support.jit import kernel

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
        self._start, self._column = _pattern(by_column.indptr.astype(np.intp), first[by_column.indices])

        # A column joins the front of the one before it, if that one's pattern is its own plus one.
        lengths = np.diff(self._start)
        parent = self._column[self._start[:-1] + (lengths > 1)]
        joins = (parent[:-1] == np.arange(1, width)) & (lengths[:-1] == lengths[1:] + 1)
        self._front = np.append(0, np.cumsum(~joins))
        self._heads = np.flatnonzero(np.r_[True, ~joins, True])
        filled = filled[np.argsort(first[filled], kind="stable")]
        rows = rows[filled]
        self._rows = rows.indptr.astype(np.intp), rows.indices.astype(np.uint32), rows.data

    def factor(self, shift: float) -> Floats:
        """The entries of R, with the diagonal inverted."""
        return _factor(*self._rows, self._start, self._column, self._heads, self._front, shift)

    def solve(self, entries: Floats, right_side: Floats) -> Floats:
        """(RᵀR)⁻¹ times a vector over the columns."""
        x = right_side[self._order]
        _substitute(self._start.view(np.uint64), self._column, entries, x)
        return x[self._rank]


def _minimum_degree(matrix: sparse.csr_array) -> Indices:
    """Each column's place. scipy gives no ordering without a factor, so this one drops all."""
    ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    graph = sparse.triu(ones.T @ ones, 1, "csc") * 1e-9 + sparse.eye_array(matrix.shape[1])
    factor = spilu(
        sparse.csc_array(graph), 1.0, 1.0, "basic", "MMD_AT_PLUS_A", 0.0, 1, 1, {"SymmetricMode": True}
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
    offsets: Indices,
    indices: Places,
    data: Floats,
    start: Indices,
    column: Places,
    heads: Indices,
    front_of: Indices,
    shift: float,
) -> Floats:
    """A's rows come in the order of their first columns. Front k has heads[k]:heads[k + 1]."""
    entries, work, damping = np.zeros(len(column)), np.zeros(len(start)), np.full(1, shift)
    unopened = np.zeros(0)
    fronts, row = [unopened for _ in range(len(heads))], 0
    for k in range(len(heads) - 1):
        head, pivots = heads[k], heads[k + 1] - heads[k]
        own = column[start[head] : start[head + 1]]
        size = len(own)
        front = fronts[k] if len(fronts[k]) else np.zeros(size * size)
        fronts[k] = unopened
        while row < len(offsets) - 1 and indices[offsets[row]] < head + pivots:
            begin, end = offsets[row], offsets[row + 1]
            _rotate_in(front, own, indices[begin:end], data[begin:end], work)
            row += 1
        for i in range(pivots):
            _rotate_in(front, own, own[i : i + 1], damping, work)
            for j in range(i, size):
                entries[start[head + i] + j - i] = front[i * size + j]
            entries[start[head + i]] = 1 / front[i * size + i]
        if size > pivots:
            up = front_of[own[pivots]]
            above = column[start[heads[up]] : start[heads[up] + 1]]
            if not len(fronts[up]):
                fronts[up] = np.zeros(len(above) ** 2)
            for i in range(pivots, size):
                if front[i * size + i]:
                    left = front[i * size + i : (i + 1) * size]
                    _rotate_in(fronts[up], above, own[i:], left, work)
    return entries


@in_place
def _rotate_in(front: Floats, own: Places, columns: Places, values: Floats, work: Floats) -> None:
    """Merge a sparse row into a square upper triangle over the columns `own`. `work` stays zero."""
    size, one = np.uint64(len(own)), np.uint64(1)
    place = np.uint64(0)
    for k in range(len(columns)):
        while own[place] != columns[k]:
            place += one
        work[place] = values[k]
    for i in range(size):
        a, b, row = front[i * size + i], work[i], i * size
        if abs(b) > NEGLIGIBLE:
            scale = 1 / np.sqrt(a * a + b * b)
            cos, sin = a * scale, b * scale
            for j in range(i, size):
                held, new = front[row + j], work[j]
                front[row + j], work[j] = cos * held + sin * new, cos * new - sin * held
        work[i] = 0.0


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
