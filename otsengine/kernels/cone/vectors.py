"""Products and sums over whole vectors, each in one pass and with no temporary array."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import in_place, vectorised
from otsengine.support.arrays import Floats


class Rows(NamedTuple):
    """A sparse matrix: row i has the entries start[i]:start[i + 1]."""

    start: Places
    column: Places
    value: Floats


def rows_of(matrix: sparse.csr_array) -> Rows:
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


@in_place
def multiply(matrix: Rows, x: Floats, weight: float, base: Floats, out: Floats) -> None:
    """out = matrix x + weight · base. `base` may be `out`."""
    start, column, value = matrix
    for row in range(len(out)):
        total = weight * base[row]
        for entry in range(start[row], start[row + 1]):
            total += value[entry] * x[column[entry]]
        out[row] = total


@in_place
def advance(v: Floats, length: float, step: Floats) -> None:
    for i in range(len(v)):
        v[i] += length * step[i]


@vectorised
def gap_after(s: Floats, primal: float, ds: Floats, z: Floats, dual: float, dz: Floats) -> float:
    gap = 0.0
    for row in range(len(s)):
        gap += (s[row] + primal * ds[row]) * (z[row] + dual * dz[row])
    return gap


@vectorised
def sum_rows(excess: Floats, s: Floats, z: Floats) -> tuple[float, float, float]:
    """s · z, the worth of the residuals excess + s at the prices z, and the largest of them."""
    gap = worth = largest = 0.0
    for row in range(len(s)):
        residual = excess[row] + s[row]
        gap += s[row] * z[row]
        worth += residual * z[row]
        largest = abs(residual) if abs(residual) > largest else largest
    return gap, worth, largest
