"""The condition number of a problem's constraint matrix."""

import numpy as np

from otsengine.arrays import Floats
from otsengine.budget import Budget
from otsengine.problem import Callbacks, Problem
from otsengine.result import Condition


def measure_condition(
    problem: Problem, x: Floats | None = None, budget: Budget | None = None
) -> Condition:
    """Of A, or for a nonlinear problem of its Jacobian at `x`."""
    matrix = problem.A if x is None or not problem.curves else Callbacks(problem).jacobian_matrix(x)
    if max(matrix.shape) > 2000:
        return Condition(None, None, None, "not computed")
    sigma = np.linalg.svd(matrix.toarray(), compute_uv=False)
    sigma = sigma[sigma > sigma[0] * max(matrix.shape) * np.finfo(float).eps]
    return Condition(float(sigma[0] / sigma[-1]), float(sigma[0]), float(sigma[-1]), "dense-svd")
