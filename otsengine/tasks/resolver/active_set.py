"""A convex quadratic program, re-solved from the constraints that were active last time.

With M = [A; I] and the active rows W held at their bounds b, the optimum and its multipliers solve

    | H    M_Wᵀ | |  x |   | -c  |
    | M_W  0    | | -y | = | b_W |.

That matrix is factored once. A constraint that joins or leaves W borders it by a row and a column,
which a small dense Schur complement takes up. An answer counts only if it meets every optimality
condition, so a poor guess costs time and never accuracy.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.problem import Problem
from otsengine.solvers import clarabel
from otsengine.solvers.base import OPTIMAL, Duals, Request, Solution
from otsengine.solvers.conic import cost_scale
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.tasks.resolver.carry import carry, same_matrix

TOLERANCE = 1e-8  # per unit, and in units of a typical marginal cost
# Keeps the system regular when limits coincide, as on parallel lines, or when costs tie.
REGULARISATION = 1e-11
MAX_ROUNDS = 12
MAX_BORDER = 64


class Factors:
    """The factored system of one active set, and its solutions for each border used so far."""

    def __init__(self, problem: Problem, active: Mask) -> None:
        self.problem, self.active, self.scale = problem, active, cost_scale(problem)
        self.hessian = 2 * problem.quadratic / self.scale
        width = len(self.hessian)
        self.M = sparse.csr_array(sparse.vstack([problem.A, sparse.eye_array(width)], format="csr"))
        self.transposed = self.M.T.tocsr()
        held, count = self.M[np.flatnonzero(active)], int(active.sum())
        diagonal = np.r_[self.hessian + REGULARISATION, np.full(count, -REGULARISATION)]
        below = sparse.csr_array(
            (held.data, held.indices, np.pad(held.indptr, (width, 0))), (width + count,) * 2
        )
        self._lu = splu(sparse.csc_array(below + below.T + sparse.diags_array(diagonal)))
        # To join, a constraint borders with its row. To leave, it pins its multiplier to zero.
        pins = sparse.eye_array(len(active), format="csr")[:, np.flatnonzero(active)]
        joins = sparse.diags_array(1.0 * ~active) @ self.M
        self._borders = sparse.csr_array(sparse.hstack([joins, pins], format="csr"))
        self._slot = np.full(len(active), -1)
        self._solved = np.empty((0, len(diagonal)))
        self._products = np.empty((0, len(active)))

    @property
    def worn(self) -> bool:
        return len(self._solved) > MAX_BORDER

    def fits(self, problem: Problem) -> bool:
        held = self.problem
        return same_matrix(held.A, problem.A) and np.array_equal(held.quadratic, problem.quadratic)

    def solve(self, cost: Floats, active: Mask, sides: Floats) -> tuple[Floats, Floats]:
        """x and the multipliers, with the `active` rows of M at their `sides`."""
        width, y = len(cost), np.zeros(len(active))
        solution = self._lu.solve(np.concatenate([-cost, sides[self.active]]))
        if (changed := np.flatnonzero(active != self.active)).size:
            slots, joined = self._slots(changed), active[changed]
            schur = self._products[np.ix_(slots, changed)] + np.diag(REGULARISATION * joined)
            extra = np.linalg.solve(schur, (self._borders @ solution - sides)[changed])
            solution -= extra @ self._solved[slots]
            y[changed] = -extra
        y[self.active] = -solution[width:]
        return solution[:width], y * active

    def _slots(self, changed: Indices) -> Indices:
        if (new := changed[self._slot[changed] < 0]).size:
            solved = self._lu.solve(self._borders[new].toarray().T)
            self._slot[new] = len(self._solved) + np.arange(len(new))
            self._solved = np.vstack([self._solved, solved.T])
            self._products = np.vstack([self._products, (self._borders @ solved).T])
        return self._slot[changed]


class WarmActiveSet:
    """Clarabel finds the first active set, and a new one whenever repair fails."""

    def __init__(self) -> None:
        self._factors: Factors | None = None
        # The last problem solved, and by row of its M: 1 at the lower bound, -1 at the upper, or 0.
        self._last: tuple[Problem, Floats] | None = None

    def solve(self, problem: Problem, request: Request) -> Solution:
        lower = np.concatenate([problem.row_lower, problem.lower])
        upper = np.concatenate([problem.row_upper, problem.upper])
        if self._last is not None and not request.budget.spent:
            old, side = self._last
            if old.A is not problem.A:
                side = carry(old, problem, side, np.zeros(len(lower)))
                side *= np.isfinite(np.where(side > 0, lower, upper))
            # A bad guess may overflow or be singular. The check at the end then refuses it.
            with suppress(RuntimeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                if solution := self._repair(problem, side, lower, upper):
                    return solution
        solution = clarabel.solve(problem, request)
        if solution.x is not None and solution.duals is not None:
            value = np.concatenate([problem.A @ solution.x, solution.x])
            y = np.r_[solution.duals.rows, solution.duals.columns] / cost_scale(problem)
            self._last = problem, 1.0 * (y > value - lower) - 1.0 * (-y > upper - value)
        return solution

    def _repair(
        self, problem: Problem, side: Floats, lower: Floats, upper: Floats
    ) -> Solution | None:
        """Broken limits join the set, and those whose multiplier has the wrong sign leave it."""
        fixed, height = lower == upper, problem.A.shape[0]
        side = np.where(fixed, 1.0, side)
        factors = self._factors
        if factors is None or factors.worn or not factors.fits(problem):
            factors = self._factors = Factors(problem, side != 0)
        cost = problem.cost / factors.scale
        for rounds in range(1, MAX_ROUNDS + 1):
            active = side != 0
            if (active != factors.active).sum() > MAX_BORDER:
                return None
            sides = np.where(active, np.where(side > 0, lower, upper), 0.0)
            x, y = factors.solve(cost, active, sides)
            value = factors.M @ x
            below, above = value < lower - TOLERANCE, value > upper + TOLERANCE
            leaving = ~fixed & (side * y < -TOLERANCE)
            joining = ~active & (below | above)
            if leaving.any() or joining.any():
                side = np.where(joining, np.where(below, 1.0, -1.0), side * ~leaving)
                continue
            gradient = factors.hessian * x + cost - factors.transposed @ y
            if not np.abs(np.concatenate([gradient, (value - sides)[active]])).max() < TOLERANCE:
                return None
            self._last = problem, side
            duals = Duals(y[:height] * factors.scale, y[height:] * factors.scale)
            return Solution("active-set", OPTIMAL, x, duals=duals, iterations=rounds)
        return None
