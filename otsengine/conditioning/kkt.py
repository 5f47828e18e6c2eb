"""The KKT matrix at a solution, which is what Newton's method factors as it closes in."""

from typing import Any

import numpy as np
from scipy import sparse

from otsengine.conditioning.inverse import ByLu
from otsengine.problem import Callbacks, Problem
from otsengine.support.arrays import Floats, Mask

ACTIVE_WITHIN = 1e-5  # an interior-point solver stops a little short of its limits
DAMPING = 1e-9  # picks the least multipliers where active constraints depend on each other


def kkt_matrix(problem: Problem, x: Floats) -> sparse.csr_array:
    """[[H, Jᵀ], [J, 0]] over the active constraints, with the largest marginal cost scaled to 1."""
    callbacks = Callbacks(problem)
    rows = _at_limit(callbacks.constraints(x), callbacks.lower, callbacks.upper)
    bounds = (_at_limit(x, problem.lower, problem.upper) & ~problem.implied) | problem.integer
    active = [callbacks.jacobian_matrix(x)[rows], sparse.eye_array(len(x), format="csr")[bounds]]
    jacobian = sparse.csr_array(sparse.vstack(active))

    # Stationarity, ∇f + Jᵀλ = 0, gives the multipliers, whichever solver found x.
    gradient = callbacks.gradient(x)
    weight = 1 / (np.abs(gradient).max() or 1.0)
    least = ByLu(jacobian, DAMPING).transpose_times(-weight * gradient)
    multipliers = np.zeros(len(rows))
    multipliers[rows] = least[: rows.sum()]

    entries = callbacks.hessian(x, multipliers, weight), callbacks.hessianstructure()
    lower = sparse.csr_array(entries, shape=(len(x), len(x)))
    hessian = lower + lower.T - sparse.diags_array(lower.diagonal())
    blocks: list[list[Any]] = [[hessian, jacobian.T], [jacobian, None]]
    return sparse.csr_array(sparse.block_array(blocks))


def _at_limit(values: Floats, lower: Floats, upper: Floats) -> Mask:
    return np.minimum(values - lower, upper - values) < ACTIVE_WITHIN
