"""Solve a switching formulation: a complete start, branch and bound, then a priced re-solve."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.assembly.lift import carry_over
from otsengine.bounds.bound import root_bound
from otsengine.errors import OtsError
from otsengine.formulations import APPROXIMATION, FORMULATIONS, build
from otsengine.network.network import grid_of
from otsengine.opf.continuous import solve_continuous
from otsengine.opf.outcome import to_result
from otsengine.opf.settle import cost_of, is_proven, settle, with_prices
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import FEASIBLE, OPTIMAL, TOLERANCE, Request, Solution
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.switching.plan import suggest_topology


class Fixed(NamedTuple):
    """The solution with the whole columns fixed. `x` is in the problem's columns, if feasible."""

    whole: Floats
    result: Result
    x: Floats | None


def solve_mixed(problem: Problem, solver: str | None, request: Request) -> Result:
    name, budget = choose_solver(problem, solver), request.budget
    started = time.perf_counter()
    nothing_opened = np.clip(1.0, problem.lower, problem.upper)[problem.integer]
    before = _fix(problem, nothing_opened, budget.share(0.5))
    reserve = 2 * (time.perf_counter() - started)
    starts = [before]
    if problem.as_assembled and before:
        budget.report(Progress("searching for a start", before.result.objective))
        closed = suggest_topology(problem, budget.share(0.25, at_most=15), request.seed)
        if not closed.all():
            starts.append(_fix(problem, closed.astype(float), budget.share(0.5)))
    feasible = [start for start in starts if start and start.x is not None]
    best = min(feasible, key=lambda start: cost_of(start.result), default=None)

    bound = None
    if problem.as_assembled and FORMULATIONS[problem.formulation].meaning != APPROXIMATION:
        bound = root_bound(problem.network, problem.options, budget.share(0.4))
    if best and not solver and is_proven(best.result.objective, bound, request.gap):
        solution = Solution(best.result.solver, OPTIMAL, best.x)
    else:
        search = replace(budget, deadline=budget.deadline - min(reserve, budget.remaining / 2))
        solution = run(name, problem, replace(request, budget=search, start=best and best.x))
    if bound is not None:
        solution = solution.knowing(bound)
    result = _finish(problem, _at_least_as_good(problem, solution, best), best, request)
    return replace(result, before=before and before.result)


def _at_least_as_good(problem: Problem, solution: Solution, start: Fixed | None) -> Solution:
    """A solver may reject the start over its tolerances, or run out of time while loading."""
    if start is None or start.x is None:
        return solution
    if solution.x is None:
        return replace(solution, status=FEASIBLE, x=start.x)
    worse = problem.objective(solution.x) > problem.objective(start.x)
    return replace(solution, x=start.x) if worse else solution


def _finish(problem: Problem, solution: Solution, start: Fixed | None, request: Request) -> Result:
    if solution.x is None:
        return to_result(problem, solution)
    whole = solution.x[problem.integer].round()
    final = start
    if not (start and np.array_equal(whole, start.whole)):
        final = _fix(problem, whole, request.budget.extended(0.7))
    if final is None:
        return to_result(problem, solution)
    if final.x is None and problem.options.big_m_is_below(problem.valid_big_m):
        return with_prices(to_result(problem, solution), final.result)  # M has cut that point off
    x = solution.x if final.x is None else final.x
    return settle(problem, solution, replace(final.result, x=x), request.gap)


def _fix(problem: Problem, whole: Floats, budget: Budget) -> Fixed | None:
    """None where the continuous model cannot be solved here: it may need IPOPT, say."""
    try:
        if problem.as_assembled:
            result, x = _as_power_flow(problem, whole > 0.5, budget)
        else:
            result = solve_continuous(_with_bounds_fixed(problem, whole), None, Request(budget))
            x = result.x
    except OtsError:
        return None
    fits = x is not None and problem.violation(x) < 10 * TOLERANCE
    return Fixed(whole, result, x if fits else None)


def _as_power_flow(problem: Problem, closed: Mask, budget: Budget) -> tuple[Result, Floats | None]:
    grid = grid_of(problem.network)
    network = problem.network.open(grid.service.branch[~closed] + 1)
    fixed = build(network, FORMULATIONS[problem.formulation].fixed or "", problem.options)
    result = solve_continuous(fixed, None, Request(budget))
    if result.x is None or len(grid_of(network).service.reference) != len(grid.service.reference):
        return result, None
    same_buses = grid_of(network).buses == grid.buses
    return result, carry_over(problem, closed, fixed, result.x) if same_buses else None


def _with_bounds_fixed(problem: Problem, whole: Floats) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[problem.integer] = upper[problem.integer] = whole
    return replace(problem.relaxed(), lower=lower, upper=upper)
