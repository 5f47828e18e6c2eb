"""One result from two solves: branch and bound finds the answer, a continuous solver refines it."""

import math
from dataclasses import replace

from otsengine.opf.outcome import to_result
from otsengine.problem import Problem
from otsengine.result import Result, relative_gap
from otsengine.solvers.base import FEASIBLE, OPTIMAL, Solution

# Branch and bound meets constraints to 1e-6, which can flatter its cost by about this share.
FLATTERY = 1e-4


def cost_of(result: Result) -> float:
    return math.inf if result.objective is None else result.objective


def is_proven(objective: float | None, bound: float | None, gap: float) -> bool:
    left = relative_gap(objective, bound)
    return left is not None and left <= gap


def with_bound(result: Result, bound: float | None) -> Result:
    if bound is None:
        return result
    bound = min(bound, cost_of(result))
    return replace(result, bound=bound, gap=relative_gap(result.objective, bound))


def with_prices(result: Result, priced: Result) -> Result:
    if result.objective is None:
        return result
    return replace(
        result,
        bus=replace(priced.bus, vm=result.bus.vm, va=result.bus.va),
        branch=replace(result.branch, fmp=priced.branch.fmp),
        market=priced.market,
    )


def settle(problem: Problem, solution: Solution, refined: Result, gap: float) -> Result:
    """Report the refined point, unless it is clearly dearer than the one that was found."""
    found = to_result(problem, solution)
    if refined.objective is None:
        return found
    if refined.objective - FLATTERY * abs(refined.objective) > cost_of(found):
        return with_prices(found, refined)
    result = replace(
        found,
        meaning=refined.meaning,
        objective=refined.objective,
        violation=refined.violation,
        bus=refined.bus,
        gen=refined.gen,
        branch=refined.branch,
        dcline=refined.dcline,
        market=refined.market,
        x=refined.x,
    )
    result = with_bound(result, solution.bound)
    allowed = gap + FLATTERY * (solution.status == OPTIMAL)
    proven = is_proven(result.objective, result.bound, allowed)
    return replace(result, status=OPTIMAL if proven else FEASIBLE)
