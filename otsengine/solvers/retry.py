"""A second try for Clarabel, where it stalls short of its tolerances."""

from collections.abc import Mapping
from dataclasses import replace

from otsengine.problem import Problem
from otsengine.solvers import run
from otsengine.solvers.base import FEASIBLE, INFEASIBLE, STALLED, Request, Solution

# For the sake of the point.
SHORTER_STEPS = {"max_step_fraction": 0.9}
# For the sake of the bound: on a large grid the last iterations can spoil good multipliers.
STOP_SOONER = dict.fromkeys(("tol_feas", "tol_gap_rel", "tol_gap_abs"), 1e-6)


def solve_conic(
    problem: Problem, request: Request, retry: Mapping[str, float] = SHORTER_STEPS
) -> Solution:
    """With the better bound of both tries. The request's own options outrank those of `retry`."""
    first = run("clarabel", problem, request)
    if first.status not in (*STALLED, FEASIBLE) or request.budget.spent:
        return first
    second = run("clarabel", problem, replace(request, options={**retry, **request.options}))
    if second.status == INFEASIBLE and first.x is None:
        return second
    if second.x is None:
        return first.knowing(second.bound)
    return second.knowing(first.bound)
