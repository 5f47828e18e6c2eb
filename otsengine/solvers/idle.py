"""Limits on angles that the ratings already enforce, as they do on most branches."""

import numpy as np

from otsengine.assembly.dc import dc_law
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.support.arrays import Indices

# No column's implied bounds rest on these rows, so the bounds still hold without them.
ANGLE_BLOCKS = ("angle_max", "angle_min")


def idle_rows(problem: Problem) -> Indices:
    """Rows of A that no point of the other constraints can break."""
    if problem.formulation == "dc" and problem.as_assembled:
        return _within_dc_ratings(problem)
    spans = [problem.rows[name] for name in ANGLE_BLOCKS if name in problem.rows]
    if not spans:
        return np.zeros(0, np.intp)
    rows: Indices = np.r_[tuple(spans)]
    block = problem.A[rows]
    with np.errstate(invalid="ignore"):  # a free column gives NaN, and its row stays
        middle = block @ ((problem.upper + problem.lower) / 2)
        reach = abs(block) @ ((problem.upper - problem.lower) / 2)
        above = middle - reach > problem.row_lower[rows]
        below = middle + reach < problem.row_upper[rows]
    return np.compress(above & below, rows)


def _within_dc_ratings(problem: Problem) -> Indices:
    """θ_f - θ_t = shift + f / b."""
    grid, span = grid_of(problem.network), problem.rows["angle_limit"]
    law, branch = dc_law(grid, problem.options.dc_model), grid.branch
    with np.errstate(divide="ignore"):
        reach = branch.rating / np.abs(law.b)
    inside = (law.shift - reach > branch.angmin) & (law.shift + reach < branch.angmax)
    return np.compress(inside[problem.owners["angle_limit"].elements], np.r_[span])
