"""Solve a problem with no whole columns: choose a start, and try again when a solver stalls."""

from collections.abc import Iterator
from dataclasses import replace

from otsengine.assembly.lift import filled, flat_point, lift, operating_point
from otsengine.errors import OtsError
from otsengine.formulations import AC_FEASIBLE, FORMULATIONS, build
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.opf.outcome import to_result
from otsengine.opf.settle import cost_of, settle, with_bound, with_prices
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
from otsengine.support.arrays import Floats

NO_IPOPT = "IPOPT was not there to try again: install the extra otsengine[ipopt]"
UNDERSTUDY = {"newton": "ipopt", "clarabel": "ipopt", "highs": "clarabel"}
TITLES = {"ipopt": "IPOPT", "clarabel": "Clarabel"}
STALLED = (FAILED, LOCALLY_INFEASIBLE)


def solve_continuous(problem: Problem, solver: str | None, request: Request) -> Result:
    """With no solver named, another takes over where the default one fails."""
    name = choose_solver(problem, solver)
    result = _attempt(problem, name, request)
    inexact = result.status == FEASIBLE and name == "clarabel"
    if solver or name not in UNDERSTUDY or not (result.status in STALLED or inexact):
        return result
    if request.budget.spent:
        return result
    request = replace(request, options={})
    if result.status == LOCALLY_INFEASIBLE and (proof := _disproof(problem, request)):
        return to_result(problem, proof)
    if UNDERSTUDY[name] == "ipopt" and not has_ipopt():
        return replace(result, notes=(*result.notes, NO_IPOPT))
    second = _attempt(problem, UNDERSTUDY[name], request)
    if second.objective is None and result.objective is not None:
        return result
    note = f"{name} ended as {result.status}, so {TITLES[UNDERSTUDY[name]]} took over"
    return with_bound(replace(second, notes=(*second.notes, note)), result.bound)


def _attempt(problem: Problem, name: str, request: Request) -> Result:
    if name == "scip":
        return _globally(problem, request)
    ways = {"ipopt": _from_starts, "clarabel": _conic}
    solution = ways[name](problem, request) if name in ways else run(name, problem, request)
    return to_result(problem, solution)


def _conic(problem: Problem, request: Request) -> Solution:
    """Clarabel, and again with shorter steps if it stalls short of its tolerances."""
    first = run("clarabel", problem, request)
    if first.status not in (FAILED, FEASIBLE) or request.budget.spent:
        return first
    options = {"max_step_fraction": 0.9, **request.options}
    second = run("clarabel", problem, replace(request, options=options))
    return first if second.x is None else second


def _from_starts(problem: Problem, request: Request) -> Solution:
    """IPOPT from each start in turn, until it converges."""
    for number, start in enumerate(_starts(problem, request)):
        if number == 1 and (proof := _disproof(problem, request)):
            return proof
        solution = run("ipopt", problem, replace(request, start=start))
        if solution.status not in STALLED or request.budget.spent:
            break
    retried = (f"IPOPT stalled, and was restarted from {number} other points",) * (number > 0)
    return replace(solution, notes=solution.notes + retried)


def _starts(problem: Problem, request: Request) -> Iterator[Floats]:
    """The DC solution, then a relaxation's on top of it, then a flat start."""
    if request.start is not None:
        yield request.start
    flat = flat_point(grid_of(problem.network))
    if problem.curves:
        dc = _solved_point(problem, "dc", request, flat)
        if dc is not flat:
            yield lift(problem, dc)
        relaxed = _solved_point(problem, "soc-mccormick", request, dc)
        if relaxed is not dc:
            yield lift(problem, relaxed)
    yield lift(problem, flat)


def _solved_point(
    problem: Problem, formulation: str, request: Request, fallback: OperatingPoint
) -> OperatingPoint:
    simpler = _simpler(problem, formulation, request)
    if simpler is None or simpler[1].x is None:
        return fallback
    return filled(operating_point(simpler[0], simpler[1].x), fallback)


def _simpler(problem: Problem, name: str, request: Request) -> tuple[Problem, Solution] | None:
    """A convex formulation on the same network, solved, if the case allows it."""
    try:
        simpler = build(problem.network, name, replace(problem.options, variables=None))
    except OtsError:
        return None
    return simpler, run("clarabel", simpler, Request(request.budget.share(0.5)))


def _relaxation(problem: Problem, request: Request) -> Solution | None:
    if not problem.as_assembled or FORMULATIONS[problem.formulation].meaning != AC_FEASIBLE:
        return None
    solved = _simpler(problem, "soc", request)
    return solved and solved[1]


def _disproof(problem: Problem, request: Request) -> Solution | None:
    relaxation = _relaxation(problem, request)
    if relaxation is None or relaxation.status != INFEASIBLE:
        return None
    return replace(relaxation, notes=("even the cone relaxation is infeasible",))


def _globally(problem: Problem, request: Request) -> Result:
    """SCIP, with a continuous solver for its start and for duals, since its own are unsound."""
    if able_solvers(problem)[0] == "ipopt" and not has_ipopt():
        return to_result(problem, run("scip", problem, request))
    helper = Request(request.budget.share(0.4))
    local, relaxation = solve_continuous(problem, None, helper), _relaxation(problem, helper)
    start = local.x if problem.curves else None
    solution = run("scip", problem, replace(request, start=start))
    if relaxation and relaxation.bound is not None:
        solution = solution.knowing(relaxation.bound)
    if not problem.curves:
        return with_prices(to_result(problem, solution), local)
    if solution.x is not None and problem.objective(solution.x) < cost_of(local):
        polish = Request(request.budget.extended(1.0), start=solution.x)
        local = min(local, solve_continuous(problem, None, polish), key=cost_of)
    return settle(problem, solution, local, request.gap)
