"""Solve a problem with no whole columns, and try again when a solver stalls."""

from dataclasses import replace

from otsengine.formulations import AC_FEASIBLE, FORMULATIONS
from otsengine.opf.candidate import Candidate, check
from otsengine.opf.outcome import result_of
from otsengine.opf.settle import settle
from otsengine.opf.starts import simpler, starts
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers import able_solvers, choose_solver, has_ipopt, run
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    LOCALLY_INFEASIBLE,
    Request,
    Solution,
)
from otsengine.solvers.retry import solve_conic

NO_IPOPT = "IPOPT was not there to try again: install the extra otsengine[ipopt]"
FALL_BACK = {"newton": "ipopt", "clarabel": "ipopt", "highs": "clarabel"}
TITLES = {"ipopt": "IPOPT", "clarabel": "Clarabel"}
STALLED = (FAILED, LOCALLY_INFEASIBLE)


def solve_continuous(problem: Problem, solver: str | None, request: Request) -> Result:
    return result_of(best_continuous(problem, solver, request))


def best_continuous(problem: Problem, solver: str | None, request: Request) -> Candidate:
    """With no solver named, another takes over where the default one fails."""
    name = choose_solver(problem, solver)
    first = _attempt(problem, name, request)
    status = first.solution.status
    inexact = status == FEASIBLE and name == "clarabel"
    if solver or name not in FALL_BACK or not (status in STALLED or inexact):
        return first
    if request.budget.spent:
        return first
    request = replace(request, options={})
    if status == LOCALLY_INFEASIBLE and (proof := _disproof(problem, request)):
        return Candidate(problem, proof)
    if FALL_BACK[name] == "ipopt" and not has_ipopt():
        return first.noting(NO_IPOPT)
    second = _attempt(problem, FALL_BACK[name], request)
    if second.objective is None and first.objective is not None:
        return first
    second = replace(second, solution=second.solution.knowing(first.solution.bound))
    return second.noting(f"{name} ended as {status}, so {TITLES[FALL_BACK[name]]} took over")


def _attempt(problem: Problem, name: str, request: Request) -> Candidate:
    if name == "scip":
        return _globally(problem, request)
    ways = {"ipopt": _from_starts, "clarabel": solve_conic}
    solution = ways[name](problem, request) if name in ways else run(name, problem, request)
    return check(problem, solution)


def _from_starts(problem: Problem, request: Request) -> Solution:
    """IPOPT from each start in turn, until it converges."""
    for number, start in enumerate(starts(problem, request)):
        if number == 1 and (proof := _disproof(problem, request)):
            return proof
        solution = run("ipopt", problem, replace(request, start=start))
        if solution.status not in STALLED or request.budget.spent:
            break
    if number == 0:
        return solution
    return solution.noting(f"IPOPT stalled, and was restarted from {number} other points")


def _relaxation(problem: Problem, request: Request) -> Solution | None:
    if not problem.as_assembled or FORMULATIONS[problem.formulation].meaning != AC_FEASIBLE:
        return None
    cone = simpler(problem, "soc")
    return None if cone is None else run("clarabel", cone, Request(request.budget.share(0.5)))


def _disproof(problem: Problem, request: Request) -> Solution | None:
    relaxation = _relaxation(problem, request)
    if relaxation is None or relaxation.status != INFEASIBLE:
        return None
    return replace(relaxation, notes=("even the cone relaxation is infeasible",))


def _globally(problem: Problem, request: Request) -> Candidate:
    """SCIP, with a continuous solver for its start and for duals, since its own are unsound."""
    if able_solvers(problem)[0] == "ipopt" and not has_ipopt():
        return check(problem, run("scip", problem, request))
    helper = Request(request.budget.share(0.4))
    local, relaxation = best_continuous(problem, None, helper), _relaxation(problem, helper)
    start = local.solution.x if problem.curves else None
    solution = run("scip", problem, replace(request, start=start))
    if relaxation:
        solution = solution.knowing(relaxation.bound)
    if not problem.curves:
        found = check(problem, solution)
        return found if found.objective is None else replace(found, priced=local)
    if solution.x is not None and problem.objective(solution.x) < local.cost:
        polish = Request(request.budget.extended(1.0), start=solution.x)
        local = min(local, best_continuous(problem, None, polish), key=lambda one: one.cost)
    return settle(problem, solution, local, local.solution.x, request.gap)
