"""A problem in standard conic form, and the lower bound that any dual vector proves."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from otsengine.problem import ONE, Cones, Problem
from otsengine.solvers.base import Duals
from otsengine.support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class ConicForm:
    """G x + s = h, with s zero in the first rows, then nonnegative, then in second-order cones.

    Linear row i is sign[i] times row source[i] of [A; I]. `cones` gives the rows of each family.
    """

    problem: Problem
    G: sparse.csr_array
    h: Floats
    equalities: int
    source: Indices
    sign: Floats
    cones: list[tuple[Cones, slice]]

    def duals(self, multipliers: Floats) -> Duals:
        height, width = self.problem.A.shape
        linear = np.bincount(
            self.source, -self.sign * multipliers[: len(self.sign)], height + width
        )
        radii = {
            cones.name: multipliers[rows][::3] for cones, rows in self.cones if cones.are_discs
        }
        return Duals(linear[:height].astype(float), linear[height:].astype(float), radii)

    def lower_bound(self, multipliers: Floats, cost: Floats | None = None) -> float | None:
        """A bound on the optimum, however inexact the multipliers: None if they prove none.

        For y in the dual cone, objective ≥ objective + y · (G x - h) on the feasible set, and the
        least of that over the column bounds is explicit. `cost` replaces the objective.
        """
        problem, y = self.problem, self._projected(multipliers)
        linear = problem.cost if cost is None else cost
        quadratic = problem.quadratic * (cost is None)
        reduced = self._bounded_reduced_cost(y, linear, quadratic)
        with np.errstate(divide="ignore", invalid="ignore"):
            best = np.where(reduced == 0, 0, -reduced / (2 * quadratic))
        x = best.clip(problem.lower, problem.upper)
        if not np.isfinite(x).all():
            return None
        parts = np.concatenate([(quadratic * x + reduced) * x, -self.h * y])
        rounding = 1e-14 * (np.abs(parts).sum() + np.abs(y) @ (abs(self.G) @ np.abs(x)))
        return float(parts.sum() - rounding + problem.offset * (cost is None))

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
        return y

    def _bounded_reduced_cost(self, y: Floats, linear: Floats, quadratic: Floats) -> Floats:
        """Reduced costs, after moving `y` until none of them pulls towards an infinite bound."""
        problem, matrix = self.problem, self.G.tocsc()
        from_rows = np.flatnonzero(self.source < problem.A.shape[0])
        for _ in range(4):
            reduced: Floats = linear + matrix.T @ y
            pulled_to = np.where(reduced > 0, problem.lower, problem.upper)
            unbounded = np.isinf(pulled_to) & (quadratic == 0)
            noise = 1e-14 * (np.abs(linear) + abs(matrix).T @ np.abs(y))
            reduced[unbounded & (np.abs(reduced) <= noise)] = 0
            columns = np.flatnonzero(unbounded & (reduced != 0))
            if not columns.size:
                break
            entries = matrix[:, columns][from_rows].tocoo()
            row, column = from_rows[entries.row], columns[entries.col]
            # Inequality multipliers are scaled together, which keeps them nonnegative.
            scaled = row >= self.equalities
            pull = np.bincount(column[scaled], (entries.data * y[row])[scaled], len(linear))
            scaled &= pull[column] != 0
            y[row[scaled]] *= (1 - reduced[column[scaled]] / pull[column[scaled]]).clip(min=0)
            # Otherwise the column's last equation takes up the rest: a link, before a balance.
            last = np.full(len(linear), -1)
            np.maximum.at(last, column, row)
            moved = (row == last[column]) & (row < self.equalities)
            y[row[moved]] -= reduced[column[moved]] / entries.data[moved]
        else:
            reduced = linear + matrix.T @ y
        return reduced


def conic_form(problem: Problem) -> ConicForm:
    width = problem.A.shape[1]
    rows = sparse.vstack([problem.A, sparse.eye_array(width, format="csr")], format="csr")
    lower = np.concatenate([problem.row_lower, np.where(problem.implied, -np.inf, problem.lower)])
    upper = np.concatenate([problem.row_upper, np.where(problem.implied, np.inf, problem.upper)])
    fixed = lower == upper
    equal, capped, floored = map(
        np.flatnonzero, (fixed, ~fixed & np.isfinite(upper), ~fixed & np.isfinite(lower))
    )
    source = np.concatenate([equal, capped, floored])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
    linear = rows[source]
    linear.data *= np.repeat(sign, np.diff(linear.indptr))
    blocks, constants = [linear], [upper[equal], upper[capped], -lower[floored]]
    spans, height = [], len(source)
    for cones in problem.cones:
        block, constant = _cone_rows(cones, width)
        blocks.append(-block)
        constants.append(constant)
        spans.append((cones, slice(height, height := height + len(constant))))
    matrix = sparse.csr_array(sparse.vstack(blocks, format="csr"))
    return ConicForm(problem, matrix, np.concatenate(constants), len(equal), source, sign, spans)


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
