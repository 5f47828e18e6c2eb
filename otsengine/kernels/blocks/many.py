"""SuperLU's factors applied to many right-hand sides at once, which its own solve takes in turn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otsengine.kernels.blocks.quads import vectorised
from otsengine.support.arrays import Floats

Offsets = NDArray[np.int32]


class ManySides:
    def __init__(self, factors: Any) -> None:
        self._into, self._out_of = factors.perm_r, factors.perm_c
        self._scale = 1 / factors.U.diagonal()
        upper = sparse.diags_array(self._scale) @ sparse.triu(factors.U, 1)
        triangles = sparse.csr_array(sparse.tril(factors.L, -1)), sparse.csr_array(upper)
        self._lower, self._upper = (
            (part.indptr.astype(np.int32), part.indices.astype(np.int32), part.data)
            for part in triangles
        )

    def solve(self, sides: sparse.coo_array) -> Floats:
        """A column of the answer for each column of `sides`."""
        x = np.zeros(sides.shape)
        np.add.at(x, (self._into[sides.row], sides.col), sides.data)
        _sweep(*self._lower, np.ones(len(x)), False, x)
        _sweep(*self._upper, self._scale, True, x)
        return np.asarray(x[self._out_of])


@vectorised
def _sweep(
    start: Offsets, column: Offsets, value: Floats, scale: Floats, upwards: bool, x: Floats
) -> None:
    for turn in range(len(x)):
        row = len(x) - 1 - turn if upwards else turn
        own, factor = x[row], scale[row]
        for side in range(len(own)):
            own[side] *= factor
        for k in range(start[row], start[row + 1]):
            other, factor = x[column[k]], value[k]
            for side in range(len(own)):
                own[side] -= factor * other[side]
