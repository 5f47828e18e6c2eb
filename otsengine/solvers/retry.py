"""Second tries: Clarabel after the cone kernel, and Clarabel again where it stalls."""

from collections.abc import Mapping
from dataclasses import replace

from otsengine.problem import Problem
from otsengine.solvers import run
from otsengine.solvers.base import FEASIBLE, INFEASIBLE, STALLED, Request, Solution
from otsengine.solvers.scope import cone_pays

# For the sake of the point.
SHORTER_STEPS = {"max_step_fraction": 0.9}
# For the sake of the bound: on a large grid the last iterations can spoil good multipliers.
STOP_SOONER = dict.fromkeys(("tol_feas", "tol_gap_rel", "tol_gap_abs"), 1e-6)


def solve_conic(
    problem: Problem, request: Request, retry: Mapping[str, float] = SHORTER_STEPS
) -> Solution:
    """With the better bound of both tries. The request's own options outrank those of `retry`."""
    first = run("clarabel", problem, request)
    if not falls_short(first, request):
        return first
    second = run("clarabel", problem, replace(request, options={**retry, **request.options}))
    return _better(first, second)


def solve_relaxation(
    problem: Problem, request: Request, retry: Mapping[str, float] = SHORTER_STEPS
) -> Solution:
    """A convex problem that is a step towards something else, by the solver that is quickest."""
    if not cone_pays(problem):
        return solve_conic(problem, request, retry)
    first = run("cone", problem, request)
    if not falls_short(first, request):
        return first
    return _better(first, solve_conic(problem, request, retry))


def falls_short(solution: Solution, request: Request) -> bool:
    """Whether it is neither optimal nor disproven, and there is time for another try."""
    return solution.status in (*STALLED, FEASIBLE) and not request.budget.spent


def _better(first: Solution, second: Solution) -> Solution:
    if second.status == INFEASIBLE and first.x is None:
        return second
    if second.x is None:
        return first.knowing(second.bound)
    return second.knowing(first.bound)
