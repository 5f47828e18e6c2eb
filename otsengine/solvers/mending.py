"""Multipliers moved a little, so that no reduced cost pulls a column towards an absent bound.

A solver leaves a trace of reduced cost on every column. On a free one, such as a bus angle, any
trace would make the dual bound minus infinity.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.support.arrays import Floats, Mask

REGULARISATION = 1e-15  # of the diagonal: the columns need not be independent


def mended(rows: sparse.csr_array, y: Floats, signed: Mask, excess: Floats) -> Floats:
    """The y' near y with rowsᵀ (y' - y) = -excess, as far as there is one, by least squares.

    A `signed` multiplier moves in proportion to its size, and stays nonnegative.
    """
    weight = np.where(signed, y, np.abs(y).max(initial=0.0))
    normal = sparse.csc_array(rows.T @ sparse.diags_array(weight) @ rows)
    diagonal = normal.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaling = sparse.diags_array(scale)
    system = scaling @ normal @ scaling + REGULARISATION * sparse.eye_array(len(excess))
    try:
        factors = splu(sparse.csc_array(system), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    except RuntimeError:  # singular all the same
        return y
    moved: Floats = y - weight * (rows @ (scale * factors.solve(scale * excess)))
    return np.where(signed, moved.clip(min=0), moved)
