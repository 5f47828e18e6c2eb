"""A program without its defined columns, in unknowns that stand four to a node."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.kernels.blocks.pattern import places
from otsengine.kernels.cone.program import ConeProgram
from otsengine.kernels.cone.vectors import Entries, add_product, entries_of, rows_of
from otsengine.support.arrays import Floats, Indices, Mask


class Data(NamedTuple):
    """What may change between solves. `h` is by row of the reduced G, and the rest by unknown.

    `constant` is a column's cost, or minus an equality's right side. The `pinned` unknowns keep
    their value in `origin`. `offset` is the cost of the constants in the defined columns.
    """

    constant: Floats
    curvature: Floats
    h: Floats
    origin: Floats
    pinned: Indices
    offset: float


class Reduction:
    """The unknowns u are the columns that are left, and the multipliers of the equalities left.

    `G` has the inequalities, and then four rows for each cone. Empty cones make their number a
    multiple of four. `rows` is G with the cones in such groups, which is how vectors have them.
    `equations` has each equality in the row of its multiplier. `multipliers` lists those unknowns.
    By node, `early` marks those that hold only what belongs to a branch or comes last at a bus.
    """

    def __init__(self, program: ConeProgram) -> None:
        (rows, columns), equalities, wide = program.defining, program.equalities, program.wide
        self._kept = _others(len(program.cost), columns)
        self._equal = np.append(_others(equalities, rows, program.fixing[0]), wide)
        homes = program.column_home[self._kept], program.row_home[self._equal]
        home = np.concatenate([*homes, program.row_home[wide] | 1])
        slots, self.size = _pack(home)
        own, self.multipliers, slacks = np.split(slots, np.cumsum([len(h) for h in homes]))
        self._slot = np.zeros(len(program.cost), np.intp)
        self._slot[self._kept] = own
        self.early = np.ones(self.size // 4, bool)
        self.early[slots[(home >= 2 * program.branches) & (home % 2 == 0)] // 4] = False

        self._pivot, self._expansion = _substitution(program, self._slot, self._kept)
        self._scale = _row_scales(program)
        whole = program.G @ self._expansion.matrix(len(program.cost), self.size)
        whole.data *= np.repeat(self._scale, np.diff(whole.indptr))
        self.equations = rows_of(whole, self._equal, self.multipliers)
        if len(wide):
            last = self.multipliers[-len(wide) :]
            self.equations, whole = _with_slacks(self.equations, whole, wide, last, slacks)
        self.is_multiplier = np.zeros(self.size, bool)
        self.is_multiplier[self.multipliers] = True

        self.linear = program.linear - equalities
        sizes = np.append(program.cone_sizes, np.zeros(-len(program.cone_sizes) % 4, np.intp))
        present = np.append(np.ones(self.linear, bool), np.arange(4) < sizes[:, None])
        grouped = np.arange(len(present))
        grouped[self.linear :] = grouped[self.linear :].reshape(-1, 4, 4).swapaxes(1, 2).ravel()
        self._row, self._empty_heads = grouped[present], grouped[self.linear :: 4][sizes == 0]
        self.G = _spread(whole, equalities, present)
        self.rows = entries_of(self.G, grouped)

    def data(self, program: ConeProgram) -> Data:
        """Of this program, or of any that differs only in its right sides and objective."""
        shift = self._shift(program)
        sides = self._scale * (program.h - program.G @ shift)
        constant = np.zeros(self.size)
        add_product(self._expansion.transposed(), program.cost, constant)
        plain = len(self._equal) - len(program.wide)
        constant[self.multipliers[:plain]] = -sides[self._equal[:plain]]
        curvature, origin, h = np.zeros(self.size), np.zeros(self.size), np.zeros(self.G.shape[0])
        curvature[self._slot[self._kept]] = 2 * program.quadratic[self._kept]
        h[self._row], h[self._empty_heads] = sides[program.equalities :], 1.0
        rows, columns = program.fixing
        origin[self._slot[columns]] = program.h[rows]
        offset = float(program.cost @ shift)
        return Data(constant, curvature, h, origin, self._slot[columns], offset)

    def restore(self, program: ConeProgram, u: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The program's own columns, and a multiplier for each of its rows."""
        x, y = self._shift(program), np.zeros(len(program.h))
        add_product(self._expansion, u, x)
        y[self._equal] = u[self.multipliers]
        y[program.equalities :] = z[self._row]
        y *= self._scale
        # A row that was substituted takes up the reduced cost of its column.
        transposed = entries_of(program.G, np.arange(len(y))).transposed()
        for (rows, columns), pivot in ((program.defining, self._pivot), (program.fixing, 1.0)):
            reduced = program.cost + 2 * program.quadratic * x
            add_product(transposed, y, reduced)
            y[rows] = -reduced[columns] / pivot
        return x, y

    def _shift(self, program: ConeProgram) -> Floats:
        """By column, its value where u = 0."""
        rows, columns = program.defining
        return np.bincount(columns, program.h[rows] / self._pivot, len(program.cost)).astype(float)


def _others(count: int, *taken: Indices) -> Indices:
    return np.flatnonzero(np.bincount(np.concatenate(taken), minlength=count) == 0)


def _pack(home: Indices) -> tuple[Indices, int]:
    """A slot for each unknown, such that no node mixes two homes, and the number of slots."""
    order, counts = np.argsort(home, kind="stable"), np.bincount(home // 2)
    padding = -counts % 4
    slots = np.empty(len(home), np.intp)
    slots[order] = np.arange(len(home)) + np.repeat(padding.cumsum() - padding, counts)
    return slots, len(home) + int(padding.sum())


def _substitution(program: ConeProgram, slot: Indices, kept: Indices) -> tuple[Floats, Entries]:
    """Each defined column's coefficient in its row, and the matrix that takes u to x."""
    rows, columns = program.defining
    law, column, value = rows_of(program.G, rows, np.arange(len(rows)))
    is_pivot = column == columns[law]
    pivot, law = value[is_pivot], law[~is_pivot]
    at = np.append(kept, columns[law]), slot[np.append(kept, column[~is_pivot])]
    values = np.append(np.ones(len(kept)), -value[~is_pivot] / pivot[law])
    return pivot, Entries(places(at[0]), places(at[1]), values)


def _with_slacks(
    equations: Entries, whole: sparse.csr_array, wide: Indices, own: Indices, slacks: Indices
) -> tuple[Entries, sparse.csr_array]:
    """Each `wide` row g u ≤ h as g u = t and t ≤ h, so that it does not join all its nodes.

    The `equations` have g in the rows of its `own` multiplier, and `slacks` are the unknowns t.
    """
    (row, column, value), ones = equations, np.ones(len(wide))
    narrow = sparse.diags_array(1.0 * (np.bincount(wide, minlength=whole.shape[0]) == 0))
    return (
        Entries(
            np.append(row, places(own)), np.append(column, places(slacks)), np.append(value, -ones)
        ),
        sparse.csr_array(narrow @ whole + sparse.csr_array((ones, (wide, slacks)), whole.shape)),
    )


def _spread(matrix: sparse.csr_array, skipped: int, present: Mask) -> sparse.csr_array:
    """The rows after the `skipped` ones, in the places that are `present` among empty rows."""
    first = matrix.indptr[skipped]
    start = matrix.indptr[skipped + np.append(0, present.cumsum())] - first
    parts = matrix.data[first:], matrix.indices[first:], start
    return sparse.csr_array(parts, (len(present), matrix.shape[1]))


def _row_scales(program: ConeProgram) -> Floats:
    """By row, the factor that brings a big-M down to 1."""
    G, scale = program.G, np.ones(len(program.h))
    filled = np.flatnonzero(np.diff(G.indptr))
    scale[filled] = 1 / np.maximum.reduceat(np.abs(G.data), G.indptr[filled]).clip(min=1)
    scale[program.linear :] = 1
    return scale
