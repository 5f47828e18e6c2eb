"""`solve` for a problem that has outages."""

import math
from dataclasses import replace

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.assembly.outages import contingencies_of, without_rows
from otsengine.errors import UsageError
from otsengine.formulations import build
from otsengine.kernels.newton import Kernel, why_not
from otsengine.network.network import grid_of
from otsengine.network.service import some
from otsengine.opf.candidate import Candidate
from otsengine.opf.continuous import best_continuous
from otsengine.problem import Problem
from otsengine.security.ac_dispatch import SecureAc, Subproblem, working_price
from otsengine.security.assessors import AcAssessor, DcAssessor
from otsengine.security.dc_dispatch import secure_dc
from otsengine.security.dispatch import Dispatch, Step
from otsengine.security.outcome import Secured, of_ac, of_dc
from otsengine.security.subproblems import by_ipopt, by_kernel, step_of
from otsengine.solvers import choose_solver
from otsengine.solvers.base import (
    INFEASIBLE,
    LIMIT,
    LOCALLY_INFEASIBLE,
    LOCALLY_OPTIMAL,
    Request,
    Solution,
)
from otsengine.support.workers import cores

MOST_THREADS = 8


def best_secure(problem: Problem, solver: str | None, request: Request) -> Secured:
    if problem.integer.any():
        raise UsageError(
            "a problem with outages cannot have whole columns: for a secure plan use switch"
        )
    return (_ac if problem.curves else _dc)(problem, solver, request)


def _dc(problem: Problem, solver: str | None, request: Request) -> Secured:
    assessor = DcAssessor(contingencies_of(problem), problem.options.dc_model)
    closed, span = np.ones(assessor.grid.branches, bool), problem.columns["overload"]
    found, last = secure_dc(problem, assessor, closed, solver, request)
    if found:
        return of_dc(assessor, found)
    if last.solution.x is not None:
        return Secured(Candidate(problem, Solution(last.solution.solver, LIMIT)))
    if (
        last.solution.status in (INFEASIBLE, LOCALLY_INFEASIBLE)
        and problem.options.overload_price == math.inf
    ):
        cost, upper = np.zeros_like(problem.cost), problem.upper.copy()
        cost[span], upper[span] = 1.0, np.inf
        least = replace(problem, cost=cost, quadratic=0 * cost, upper=upper)
        if found := secure_dc(least, assessor, closed, None, Request(request.budget))[0]:
            return Secured(last.noting(overload_left(found)), explained=True)
    return Secured(last)


def _ac(problem: Problem, solver: str | None, request: Request) -> Secured:
    if choose_solver(problem, solver) == "scip":
        raise UsageError("scip cannot take ac with outages: use newton or ipopt")
    budget, hard = request.budget, problem.options.overload_price == math.inf
    start = _start(problem, solver, request)
    if isinstance(start, Candidate):
        return Secured(start)
    name, step, subproblem = start
    assessor = AcAssessor(contingencies_of(problem), min(cores(), MOST_THREADS))
    method = SecureAc(
        assessor, working_price(grid_of(problem.network), problem.options.overload_price)
    )
    found = method.solve(step, subproblem, budget)
    if hard:
        found = method.without_overload(found, subproblem, budget)
    if found is None or (hard and found.assessment.overload and budget.spent):
        return Secured(Candidate(problem, Solution(name, LIMIT)))
    if hard and found.assessment.overload:
        return Secured(
            Candidate(problem, Solution(name, LOCALLY_INFEASIBLE, notes=(overload_left(found),))),
            explained=True,
        )
    return of_ac(without_rows(problem), method, found, out_of_time=budget.spent)


def _start(
    problem: Problem, solver: str | None, request: Request
) -> tuple[str, Step, Subproblem] | Candidate:
    """The dispatch with no outages and the solver to go on with, or else why there is none."""
    grid, plain = grid_of(problem.network), without_rows(problem)
    kernel = (
        Kernel(grid) if choose_solver(problem, solver) == "newton" and not why_not(grid) else None
    )
    answer = kernel.solve(budget=request.budget) if kernel and not request.options else None
    if not (answer and answer.status == LOCALLY_OPTIMAL):
        ordinary = build(problem.network, "ac", problem.options) if problem.as_assembled else plain
        first = best_continuous(ordinary, solver, request)
        if (x := first.solution.x) is None:
            return first
        if kernel:
            answer = kernel.solve(start=operating_point(ordinary, x), budget=request.budget)
    if kernel and answer and answer.status == LOCALLY_OPTIMAL:
        return "newton", Step(answer.point, answer.cost, answer), by_kernel(kernel)
    assert x is not None
    step = step_of(
        plain, replace(first.solution, x=np.pad(x, (0, len(plain.cost) - len(x))), duals=None)
    )
    return "ipopt", step, by_ipopt(plain, replace(request, options={}) if kernel else request)


def overload_left(found: Dispatch) -> str:
    security = found.assessment.security()
    return (
        f"no dispatch was found without overload: the least is {security.overload:.4g} MVA, on "
        f"branch rows {some([violation.branch for violation in security.violations])}"
    )
