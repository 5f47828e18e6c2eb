"""One answer from two solves: branch and bound finds the answer, a continuous solver refines it."""

import math
from dataclasses import replace

from otsengine.opf.candidate import Candidate, check
from otsengine.problem import Problem
from otsengine.result import Result, relative_gap
from otsengine.solvers.base import FEASIBLE, OPTIMAL, Solution
from otsengine.solvers.claims import is_proven, vet
from otsengine.support.arrays import Floats

# Branch and bound meets constraints to 1e-6, which can flatter its cost by about this share.
FLATTERY = 1e-4


def cost_of(result: Result) -> float:
    return math.inf if result.objective is None else result.objective


def with_bound(result: Result, bound: float | None) -> Result:
    """The result with this bound, or with a note on why it was dropped."""
    if bound is None:
        return result
    bound, dropped = vet(bound, result.objective)
    return replace(
        result,
        status=FEASIBLE if dropped and result.status == OPTIMAL else result.status,
        bound=bound,
        gap=relative_gap(result.objective, bound),
        notes=result.notes + dropped,
    )


def settle(
    problem: Problem, solution: Solution, refined: Candidate, x: Floats | None, gap: float
) -> Candidate:
    """Choose the refined point, unless it is clearly dearer than the one that was found.

    `x` stands for the refined point in the columns of `problem`.
    """
    found = check(problem, solution)
    if refined.objective is None:
        return found
    if refined.cost - FLATTERY * abs(refined.cost) > found.cost:
        return replace(found, priced=refined)
    if solution.status == OPTIMAL:
        gap += FLATTERY
    status = OPTIMAL if is_proven(refined.objective, solution.bound, gap) else FEASIBLE
    return replace(found, refined=refined).amended(status=status, x=x)
