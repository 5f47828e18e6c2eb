"""What the kernel is given."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otsengine.support.arrays import Floats, Indices


class ConeProgram(NamedTuple):
    """Minimise quadratic · x² + cost · x subject to G x + s = h, with marginal costs near 1.

    s is zero in the first `equalities` rows and nonnegative up to row `linear`. The rest are
    second-order cones, and `cone_sizes` gives each one's three or four rows.

    The other fields tell how the program lies on the grid. They do not change its solution.
    By column and by linear row, `column_home` and `row_home` number the bus or branch that it
    belongs to: twice that number, plus one for what should come last there. The first numbers
    are those of the `branches`. `defining` has two lines: equalities, and the column that each
    gives in terms of columns that none defines. `fixing` lists likewise the equalities x = h.
    `wide` lists the inequalities that reach over many branches.
    """

    G: sparse.csr_array
    h: Floats
    cost: Floats
    quadratic: Floats
    equalities: int
    linear: int
    cone_sizes: Indices
    branches: int
    column_home: Indices
    row_home: Indices
    defining: Indices
    fixing: Indices
    wide: Indices

    def is_shaped_like(self, other: "ConeProgram") -> bool:
        """Whether the two differ in nothing but h and the objective."""
        return all(map(np.array_equal, self._structure(), other._structure()))

    def _structure(self) -> tuple[Any, ...]:
        return self.G.data, self.G.indices, self.G.indptr, *self[4:]
