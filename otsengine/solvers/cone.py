"""The cone kernel behind the interface that all solvers share."""

from dataclasses import replace

import numpy as np

from otsengine.kernels.cone import Kernel
from otsengine.problem import Problem
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    OPTIMAL,
    TOLERANCE,
    Request,
    Solution,
    iteration_limit,
)
from otsengine.solvers.claims import is_proven
from otsengine.solvers.conic import conic_form, far_bounds, reported_bound
from otsengine.solvers.idle import idle_rows
from otsengine.solvers.layout import cone_program, typical_price
from otsengine.support.budget import Progress
from otsengine.support.clock import now

MAX_ITERATIONS = 300
# Multipliers that prove less than the cost by this share have run away, and are no prices.
WEAKEST_BOUND = 1e-3


def solve(problem: Problem, request: Request, kernel: Kernel | None = None) -> Solution:
    """A `kernel` that has solved a like problem keeps its set-up."""
    most = iteration_limit("cone", request.options, MAX_ITERATIONS)
    if request.budget.spent:
        return Solution("cone", LIMIT)
    kernel = kernel or Kernel()
    solution = _attempt(problem, request, kernel, most, with_far_bounds=False)
    if solution.status == FAILED and np.any(far_bounds(problem)):  # one of them may bind
        return _attempt(problem, request, kernel, most, with_far_bounds=True)
    return solution


def _attempt(
    problem: Problem, request: Request, kernel: Kernel, most: int, *, with_far_bounds: bool
) -> Solution:
    started, budget = now(), request.budget

    def interrupted(iterations: int) -> bool:
        budget.report(Progress(f"cone, iteration {iterations}"))
        return budget.spent

    form = conic_form(problem, with_far_bounds=with_far_bounds, without=idle_rows(problem))
    scale = typical_price(problem)
    program = cone_program(form, scale)
    loaded = now() - started
    answer = kernel.solve(program, most, interrupted, form.proves_infeasible)
    x, y = answer.x, answer.y * scale
    ended = Solution("cone", FAILED, iterations=answer.iterations, load_seconds=loaded)
    if answer.infeasible:
        return replace(ended, status=INFEASIBLE)

    usable = bool(np.isfinite(x).all() and np.isfinite(y).all())
    has_point = usable and problem.violation(x) < TOLERANCE
    solved = answer.converged and has_point
    bound = reported_bound(form, y, solved, request) if usable else None
    cost = problem.objective(x) if has_point else np.inf
    if solved and bound is not None:
        solved = cost - bound <= WEAKEST_BOUND * max(abs(cost), scale)
    if solved or (has_point and is_proven(cost, bound, TOLERANCE)):
        return replace(ended, status=OPTIMAL, x=x, bound=bound, duals=form.duals(y))
    if not budget.spent:
        limited = answer.iterations == most
        ended = ended.noting("cone reached its iteration limit" if limited else "cone stalled")
    if has_point:
        return replace(ended, status=FEASIBLE, x=x, bound=bound)
    return replace(ended, status=LIMIT if budget.spent else FAILED, bound=bound)
