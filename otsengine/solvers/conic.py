"""A problem in standard conic form, and what any dual vector proves about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from otsengine.formulations import APPROXIMATION, FORMULATIONS
from otsengine.problem import ONE, Cones, Problem, Semidefinite
from otsengine.solvers.base import Duals, Request
from otsengine.solvers.mending import mended
from otsengine.support.arrays import Floats, Indices, Mask

ROUNDING = 1e-14  # of the terms of a sum
# Column bounds beyond this hardly ever bind, and they upset an interior-point method.
FAR = 1e4
# A reduced cost that is only rounding is charged as if its column could grow no larger than this.
LARGEST = 1e6
MENDING_ROUNDS = 12
LEAST_CONTRADICTION = 1e-9  # per unit, for a ray whose largest multiplier is 1


@dataclass(frozen=True, eq=False)
class ConicForm:
    """G x + s = h, with s zero in the first rows, then nonnegative, then in the cones.

    Linear row i is sign[i] times row source[i] of [A; I]. `cones` and `semidefinite` give the rows
    of each family. Those of a matrix are its lower triangle by rows, times √2 off the diagonal.
    """

    problem: Problem
    G: sparse.csr_array
    h: Floats
    equalities: int
    source: Indices
    sign: Floats
    cones: list[tuple[Cones, slice]]
    semidefinite: list[tuple[Semidefinite, slice]]

    @cached_property
    def _sizes(self) -> tuple[sparse.csr_array, sparse.csc_array, Floats]:
        """|G|, Gᵀ and the column sums of |G|. Tightening checks hundreds of duals on one form."""
        magnitudes = abs(self.G)
        return magnitudes, self.G.T, magnitudes.sum(axis=0)

    def duals(self, multipliers: Floats) -> Duals:
        height, width = self.problem.A.shape
        linear = np.bincount(
            self.source, -self.sign * multipliers[: len(self.sign)], height + width
        )
        radii = {
            cones.name: multipliers[rows][::3] for cones, rows in self.cones if cones.are_discs
        }
        return Duals(linear[:height].astype(float), linear[height:].astype(float), radii)

    @np.errstate(over="ignore", invalid="ignore")
    def lower_bound(self, multipliers: Floats, cost: Floats | None = None) -> float | None:
        """A bound on the optimum, however inexact the multipliers: None if they prove none.

        For y in the dual cone, objective ≥ objective + y · (G x - h) on the feasible set, and the
        least of that over the column bounds is explicit. `cost` replaces the objective.
        """
        problem, y = self.problem, self._projected(multipliers)
        linear = problem.cost if cost is None else cost
        quadratic = problem.quadratic if cost is None else np.zeros_like(cost)
        reduced, rounded = self._mend(y, linear, quadratic)
        charge = LARGEST * np.abs(reduced[rounded]).sum()
        reduced[rounded] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            best = np.where(reduced == 0, 0, -reduced / (2 * quadratic))
        x = best.clip(problem.lower, problem.upper)
        if not np.isfinite(x).all():
            return None
        parts = np.concatenate([(quadratic * x + reduced) * x, -self.h * y])
        charge += ROUNDING * (np.abs(parts).sum() + np.abs(y) @ (self._sizes[0] @ np.abs(x)))
        bound = float(parts.sum() - charge + (problem.offset if cost is None else 0.0))
        return bound if np.isfinite(bound) else None  # huge multipliers overflow

    def proves_infeasible(self, ray: Floats) -> bool:
        """Whether two bounds cross, or `ray` proves that the objective 0 lies above 0 (Farkas)."""
        problem, size = self.problem, np.abs(ray).max(initial=0.0)
        if (problem.lower > problem.upper).any() or (problem.row_lower > problem.row_upper).any():
            return True
        if not 0 < size < np.inf:
            return False
        bound = self.lower_bound(ray / size, np.zeros_like(problem.cost))
        return bound is not None and bound > LEAST_CONTRADICTION

    def _projected(self, multipliers: Floats) -> Floats:
        y = multipliers.copy()
        inequalities = y[self.equalities : len(self.sign)]
        inequalities.clip(min=0, out=inequalities)
        y[: len(self.sign)][self.source >= self.problem.A.shape[0]] = 0  # the box does their work
        for cones, rows in self.cones:
            block = y[rows].reshape(len(cones), -1)
            block[:, 0] = np.maximum(
                block[:, 0], np.linalg.norm(block[:, 1:], axis=1) * (1 + 1e-15)
            )
        for family, rows in self.semidefinite:
            y[rows] = _nearest_semidefinite(y[rows].reshape(len(family), -1), family.order).ravel()
        return y

    def _mend(self, y: Floats, linear: Floats, quadratic: Floats) -> tuple[Floats, Mask]:
        """Move `y` until no reduced cost pulls towards a far bound by more than rounding.

        Returns the reduced costs, and the columns on which rounding still does.
        """
        problem, held = self.problem, np.zeros(len(linear), bool)
        movable = np.flatnonzero(self.source < problem.A.shape[0])
        _, transposed, sums = self._sizes
        noise = ROUNDING * (np.abs(linear) + sums * np.abs(y).max(initial=0.0))
        for rounds_left in range(MENDING_ROUNDS, -1, -1):
            reduced: Floats = linear + transposed @ y
            room = np.where(reduced > 0, -problem.lower, problem.upper)
            far = (room > FAR) & (quadratic == 0)
            rounded = far & (np.abs(reduced) <= noise)
            if (rounded == far).all() or not rounds_left:
                break
            held |= far
            rows = self.G[movable][:, np.flatnonzero(held)]
            y[movable] = mended(rows, y[movable], movable >= self.equalities, reduced[held])
        return reduced, rounded & (room > LARGEST)


def cost_scale(problem: Problem) -> float:
    """A typical marginal cost, which the objective is divided by to bring duals to order 1."""
    marginal = np.abs(problem.cost) + problem.quadratic
    return float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0


def reported_bound(form: ConicForm, y: Floats, solved: bool, request: Request) -> float | None:
    """An approximation's free angles make it cost a factorisation, and results do not show it."""
    if solved:
        shown = FORMULATIONS[form.problem.formulation].meaning != APPROXIMATION
        return form.lower_bound(y) if shown or request.wants_bound else None
    bound = form.lower_bound(y)
    # Early multipliers can prove less than the column bounds do alone.
    return bound if bound is not None and bound > (form.lower_bound(0 * y) or 0.0) else None


def far_bounds(problem: Problem) -> tuple[Mask, Mask]:
    """The finite lower and upper column bounds that `conic_form` leaves out unless told not to."""
    lower = problem.lower
    upper = problem.upper
    given = ~problem.implied & (problem.lower < problem.upper)
    return given & (lower < -FAR) & (lower > -np.inf), given & (upper > FAR) & (upper < np.inf)


def conic_form(
    problem: Problem, *, with_far_bounds: bool = False, without: Indices | None = None
) -> ConicForm:
    """`without` lists rows of A to leave out."""
    no_lower = no_upper = problem.implied
    if not with_far_bounds:
        no_lower, no_upper = (problem.implied | far for far in far_bounds(problem))
    width = problem.A.shape[1]
    lower = np.concatenate([problem.row_lower, np.where(no_lower, -np.inf, problem.lower)])
    upper = np.concatenate([problem.row_upper, np.where(no_upper, np.inf, problem.upper)])
    if without is not None:
        lower[without], upper[without] = -np.inf, np.inf
    fixed = lower == upper
    equal, capped, floored = map(
        np.flatnonzero, (fixed, ~fixed & np.isfinite(upper), ~fixed & np.isfinite(lower))
    )
    source = np.concatenate([equal, capped, floored])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
    linear = _signed_rows(problem.A, source, sign)
    blocks, constants = [linear], [upper[equal], upper[capped], -lower[floored]]
    spans, height = [], len(source)
    for cones in problem.cones:
        block, constant = _cone_rows(cones, width)
        blocks.append(-block)
        constants.append(constant)
        spans.append((cones, slice(height, height := height + len(constant))))
    matrices = []
    for family in problem.semidefinite:
        blocks.append(-_triangle_rows(family, width))
        constants.append(np.zeros(blocks[-1].shape[0]))
        matrices.append((family, slice(height, height := height + len(constants[-1]))))
    matrix = sparse.csr_array(sparse.vstack(blocks, format="csr")) if blocks[1:] else linear
    h = np.concatenate(constants)
    return ConicForm(problem, matrix, h, len(equal), source, sign, spans, matrices)


def _signed_rows(A: sparse.csr_array, source: Indices, sign: Floats) -> sparse.csr_array:
    """sign · [A; I][source]. On a small grid, scipy's stacking and indexing outlast a few steps."""
    width, last = A.shape[1], A.indptr[-1]
    own = np.arange(width, dtype=A.indices.dtype)
    data, columns = np.append(A.data[:last], np.ones(width)), np.append(A.indices[:last], own)
    edges = np.append(A.indptr, last + 1 + own)
    lengths, starts = edges[source + 1] - edges[source], np.zeros(len(source) + 1, edges.dtype)
    np.cumsum(lengths, out=starts[1:])
    at = np.arange(starts[-1]) + np.repeat(edges[source] - starts[:-1], lengths)
    parts = data[at] * np.repeat(sign, lengths), columns[at], starts
    return sparse.csr_array(parts, (len(source), width))


def _triangle(order: int) -> tuple[Indices, Indices, Floats]:
    """The row, the column and the factor of each entry."""
    i, j = np.tril_indices(order)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def _triangle_rows(family: Semidefinite, width: int) -> sparse.csr_array:
    i, j, factor = _triangle(family.order)
    values, columns = (family.weight[:, i, j] * factor).ravel(), family.columns[:, i, j].ravel()
    rows = np.flatnonzero(values)
    return sparse.csr_array((values[rows], (rows, columns[rows])), (len(values), width))


def _nearest_semidefinite(triangles: Floats, order: int) -> Floats:
    """With a margin on each eigenvalue, which covers the rounding of putting them together."""
    i, j, factor = _triangle(order)
    matrices = np.zeros((len(triangles), order, order))
    matrices[:, i, j] = triangles / factor
    values, vectors = np.linalg.eigh(matrices)
    values = values.clip(min=0) + order * ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    nearest: Floats = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
    return nearest[:, i, j] * factor


def _cone_rows(cones: Cones, width: int) -> tuple[sparse.csr_array, Floats]:
    """a² + b² ≤ u v as ‖(a, b, (u - v) / 2)‖ ≤ (u + v) / 2, or as ‖(a, b)‖ ≤ u for a disc."""
    (a, b), (u, v), (u_weight, v_weight) = cones.tail, cones.head, cones.weight
    entries = [(1, a, np.ones(len(a))), (2, b, np.ones(len(b)))]
    if cones.are_discs:
        size, entries = 3, [*entries, (0, u, u_weight)]
    else:
        size = 4
        entries += [(0, u, u_weight / 2), (0, v, v_weight / 2)]
        entries += [(3, u, u_weight / 2), (3, v, -v_weight / 2)]
    rows = np.concatenate([size * np.arange(len(a)) + place for place, _, _ in entries])
    columns = np.concatenate([column for _, column, _ in entries])
    values = np.concatenate([value for _, _, value in entries])
    varies, height = columns != ONE, size * len(a)
    block = sparse.csr_array((values[varies], (rows[varies], columns[varies])), (height, width))
    return block, np.bincount(rows[~varies], values[~varies], height).astype(float)
