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
from otsengine.security.ac_dispatch import SecureAc
from otsengine.security.assessors import AcAssessor, DcAssessor
from otsengine.security.dc_dispatch import secure_dc
from otsengine.security.dispatch import Dispatch, Step, Subproblem
from otsengine.security.outcome import LEAST_SECONDS, Secured, not_secure, of_ac, of_dc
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
from otsengine.support.blas import one_blas_thread
from otsengine.support.clock import now
from otsengine.support.workers import cores

MOST_THREADS = 8
# The final check takes about as long as so many scans on one thread. It gets at most this share.
CHECK_SCANS, CHECK_SHARE = 3.5, 0.3


def best_secure(
    problem: Problem, solver: str | None, request: Request, *, in_part: bool = False
) -> Secured:
    """With no time for one pass through the outages, an AC dispatch may be assessed `in_part`."""
    if problem.integer.any():
        raise UsageError(
            "a problem with outages cannot have integer variables: for a secure plan use switch"
        )
    if problem.curves:
        with one_blas_thread():  # the other cores solve the outages
            return _ac(problem, solver, request, in_part)
    return _dc(problem, solver, request)


def _dc(problem: Problem, solver: str | None, request: Request) -> Secured:
    assessor = DcAssessor(contingencies_of(problem), problem.options.dc_model)
    closed, span = np.ones(assessor.grid.branches, bool), problem.columns["overload"]
    found, last = secure_dc(problem, assessor, closed, solver, request)
    if found and problem.options.overload_price == math.inf and found.assessment.unsolved.any():
        return _refused(problem, last.solution.solver, (not_secure(found.assessment),))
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


def _ac(problem: Problem, solver: str | None, request: Request, in_part: bool) -> Secured:
    if choose_solver(problem, solver) == "scip":
        raise UsageError("scip cannot take ac with outages: use newton or ipopt")
    budget, hard = request.budget, problem.options.overload_price == math.inf
    start = _start(problem, solver, request)
    if isinstance(start, Candidate):
        return Secured(start)
    name, step, subproblem = start
    assessor = AcAssessor(contingencies_of(problem), min(cores(), MOST_THREADS))
    method = SecureAc(assessor, problem.options.overload_price)
    started = now()
    first = Dispatch.priced(step, assessor.assess(step.point, budget), method.price)
    if not first.assessment.complete:
        if hard or not (in_part and first.assessment.solved.any()):
            return Secured(Candidate(problem, Solution(name, LIMIT)))
        return of_ac(without_rows(problem), method, first, budget, out_of_time=True)
    for_check = min(
        CHECK_SCANS * assessor.threads * (now() - started), CHECK_SHARE * budget.remaining
    )
    rounds = replace(budget, deadline=budget.deadline - for_check)
    found = method.solve(first, subproblem, rounds)
    if hard and (causes := _forbidden(found)):
        if rounds.spent:
            return Secured(Candidate(problem, Solution(name, LIMIT, out_of_time=True)))
        return _refused(problem, name, causes)
    tangents = budget.share(0.5).extended(LEAST_SECONDS)
    return of_ac(without_rows(problem), method, found, tangents, out_of_time=rounds.spent)


def _forbidden(found: Dispatch) -> tuple[str, ...]:
    """What an infinite price does not allow in it."""
    overload = (overload_left(found),) if found.assessment.overload else ()
    return (
        (*overload, not_secure(found.assessment)) if found.assessment.unsolved.any() else overload
    )


def _refused(problem: Problem, solver: str, causes: tuple[str, ...]) -> Secured:
    solution = Solution(solver, LOCALLY_INFEASIBLE, notes=causes)
    return Secured(Candidate(problem, solution), explained=True)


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
