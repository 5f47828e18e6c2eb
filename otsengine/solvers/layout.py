"""How a problem's rows and columns lie on the grid, which is what makes the cone kernel fast."""

from dataclasses import replace

import numpy as np

from otsengine.kernels.cone import ConeProgram
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers.conic import ConicForm, cost_scale
from otsengine.support.arrays import Indices

# Each has a block of rows, NAME_law, that gives it in terms of other columns.
DEFINED = ("pf", "qf", "pt", "qt", "angle")


def cone_program(form: ConicForm, scale: float) -> ConeProgram:
    """With the objective divided by `scale`."""
    problem, equalities = form.problem, form.equalities
    height, grid = problem.A.shape[0], grid_of(problem.network)
    home = _homes(problem)
    row_home, equal = home[form.source], form.source[:equalities]
    fixing = np.flatnonzero(equal >= height)
    sizes = [np.full(len(cones), 3 if cones.are_discs else 4) for cones, _ in form.cones]
    is_local = (row_home % 2 == 1) | (row_home < 2 * grid.branches) | (form.source >= height)
    return ConeProgram(
        form.G,
        form.h,
        problem.cost / scale,
        problem.quadratic / scale,
        equalities,
        len(form.source),
        np.concatenate([np.zeros(0, np.intp), *sizes]),
        grid.branches,
        home[height:],
        row_home,
        _defining(problem, equal),
        np.array([fixing, equal[fixing] - height]),
        equalities + np.flatnonzero(~is_local[equalities:]),
    )


def typical_price(problem: Problem) -> float:
    """In $/h for one p.u. A piecewise-linear cost counts by the slopes of its segments."""
    heights = problem.columns["piecewise_cost"]
    if not problem.cost[heights].any():
        return cost_scale(problem)
    cost = np.abs(problem.cost)
    cost[heights] = 0
    slopes = abs(problem.A[problem.rows["cost_segment"]]).max(axis=0).toarray().ravel()
    slopes[heights] = 0
    return cost_scale(replace(problem, cost=cost + slopes))


def _homes(problem: Problem) -> Indices:
    """By row and then by column. Branches come first, then buses, then one home for the rest."""
    grid, height = grid_of(problem.network), problem.A.shape[0]
    home = np.full(sum(problem.A.shape), 2 * (grid.branches + grid.buses))
    for part, blocks in ((home[:height], problem.rows), (home[height:], problem.columns)):
        for name, span in blocks.items():
            kind, elements = problem.owners[name]
            if kind == "branch":
                part[span] = 2 * elements
            elif kind == "bus":
                part[span] = 2 * (grid.branches + elements)
            elif kind:
                part[span] = 2 * (grid.branches + grid.unit.bus[elements]) + 1
    return home


def _defining(problem: Problem, equal: Indices) -> Indices:
    """The laws that can stand in for their columns, by their places among the `equal` rows."""
    names = [name for name in DEFINED if name in problem.columns]
    spans = [(problem.rows[f"{name}_law"], problem.columns[name]) for name in names]
    rows, columns = (np.r_[tuple(side)] for side in zip(*spans, strict=True))
    usable = (problem.row_lower == problem.row_upper)[rows]
    usable &= (problem.lower < problem.upper)[columns] & (problem.quadratic[columns] == 0)
    if len(rows):
        usable &= problem.A[rows, columns] != 0  # a DC branch with no reactance has any flow
    return np.array([np.searchsorted(equal, rows[usable]), columns[usable]])
