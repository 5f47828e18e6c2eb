"""The condition number of a problem's constraint matrix."""

import numpy as np
from scipy import sparse

from otsengine.conditioning.singular import (
    UNKNOWN,
    Extremes,
    dense_extremes,
    sparse_extremes,
    suits_dense,
)
from otsengine.problem import Callbacks, Problem
from otsengine.result import Condition
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Progress

DENSE, SPARSE = "dense-svd", "sparse-lanczos"
RUIZ_PASSES = 20


def measure_condition(
    problem: Problem, x: Floats | None = None, budget: Budget | None = None
) -> Condition:
    """Of A, or for a nonlinear problem of its Jacobian at `x`."""
    return condition_of(constraint_matrix(problem, x), budget or Budget())[0]


def constraint_matrix(problem: Problem, x: Floats | None) -> sparse.csr_array:
    return problem.A if x is None or not problem.curves else Callbacks(problem).jacobian_matrix(x)


def condition_of(
    matrix: sparse.csr_array, budget: Budget, *, vectors: bool = False
) -> tuple[Condition, Extremes]:
    """A dense SVD while that is quick, and sparse iterations beyond."""
    if not (matrix.data.any() and np.isfinite(matrix.data).all()):
        return Condition(None, None, None, "undefined for this matrix", converged=False), UNKNOWN
    if suits_dense(matrix):
        method, found = DENSE, dense_extremes(matrix, vectors)
    else:
        budget.report(Progress("measuring the condition number"))
        method = SPARSE
        found = budget.supervise(lambda: sparse_extremes(matrix, budget), lambda: UNKNOWN)
    if not found.converged:
        method += ", out of time" if budget.spent else ", not converged"
    high, low = (triplet.sigma if triplet else None for triplet in found[:2])
    value = high / low if high and low else None
    return Condition(value, high, low, method, found.rank_deficient, found.converged), found


def equilibrated(matrix: sparse.csr_array) -> sparse.csr_array:
    """Ruiz's scaling, which brings the largest entry of each row and column to 1."""
    entries = matrix.tocoo(copy=True)
    for _ in range(RUIZ_PASSES):
        sizes = np.abs(entries.data)
        for count, index in zip(entries.shape, entries.coords, strict=True):
            largest = np.full(count, np.finfo(float).tiny)
            np.maximum.at(largest, index, sizes)
            entries.data /= np.sqrt(largest)[index]
    return entries.tocsr()
