"""A mathematical program as plain arrays, with nothing of the grid that it came from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from otsengine.problem.curves import Curve, SquaredCone
from otsengine.support.arrays import Floats, Indices, Mask

ONE = -1  # in place of a column: the constant 1


@dataclass(frozen=True, eq=False)
class Cones:
    """x[tail[0]]² + x[tail[1]]² ≤ (weight[0] x[head[0]]) (weight[1] x[head[1]]), both ≥ 0.

    Each array has the shape (2, cones). A head of -1 stands for the constant 1.
    """

    name: str
    tail: Indices
    head: Indices
    weight: Floats

    def __len__(self) -> int:
        return int(self.tail.shape[1])

    @property
    def are_discs(self) -> bool:
        """Whether both factors are the same, so that either is the radius."""
        return np.array_equal(*self.head) and np.array_equal(*self.weight)

    @property
    def parabolas(self) -> Mask:
        """By cone, whether only its second factor is constant."""
        return np.asarray((self.head[0] != ONE) & (self.head[1] == ONE))

    def squared(self) -> SquaredCone:
        columns = np.column_stack([*self.tail, *self.head])
        return SquaredCone(self.name, columns, self.weight.prod(axis=0)[:, None])


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """Each symmetric matrix weight[k] * x[columns[k]] is positive semidefinite.

    Both arrays have the shape (matrices, order, order).
    """

    name: str
    columns: Indices
    weight: Floats

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def order(self) -> int:
        return int(self.columns.shape[1])


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """The arrays of a `Problem`, which describes them."""

    A: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    quadratic: Floats
    offset: float
    integer: Mask
    implied: Mask
    cones: tuple[Cones, ...]
    curves: tuple[Curve, ...]
    rows: Mapping[str, slice]
    columns: Mapping[str, slice]
    semidefinite: tuple[Semidefinite, ...] = field(default=(), kw_only=True)

    def objective(self, x: Floats) -> float:
        return float(((self.quadratic * x + self.cost) * x).sum() + self.offset)

    def violation(self, x: Floats) -> float:
        """The most by which `x` breaks a row, a bound, integrality, a cone or a curve."""
        activity, padded = self.A @ x, np.append(x, 1.0)
        excesses = [self.row_lower - activity, activity - self.row_upper]
        excesses += [self.lower - x, x - self.upper, np.abs(x - np.round(x))[self.integer]]
        excesses += [np.abs(curve.evaluate(x)[0]) for curve in self.curves]
        for cones in self.cones:
            (a, b), (u, v) = x[cones.tail], cones.weight * padded[cones.head]
            excesses.append(np.sqrt(a**2 + b**2 + (u - v) ** 2 / 4) - (u + v) / 2)
        for family in self.semidefinite:
            excesses.append(-np.linalg.eigvalsh(family.weight * x[family.columns])[:, 0])
        return float(np.concatenate(excesses).max(initial=0.0))
