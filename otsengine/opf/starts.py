"""Where a local solver starts: from the solutions of simpler models on the same network."""

from collections.abc import Iterator
from dataclasses import replace

from otsengine.assembly.lift import filled, flat_point, lift, operating_point
from otsengine.errors import OtsError
from otsengine.formulations import build
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers import run
from otsengine.solvers.base import Request
from otsengine.support.arrays import Floats


def starts(problem: Problem, request: Request) -> Iterator[Floats]:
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


def simpler(problem: Problem, formulation: str) -> Problem | None:
    """Another formulation on the same network, if the case allows it."""
    try:
        return build(problem.network, formulation, replace(problem.options, variables=None))
    except OtsError:
        return None


def _solved_point(
    problem: Problem, formulation: str, request: Request, fallback: OperatingPoint
) -> OperatingPoint:
    convex = simpler(problem, formulation)
    if convex is None:
        return fallback
    x = run("clarabel", convex, Request(request.budget.share(0.5))).x
    return fallback if x is None else filled(operating_point(convex, x), fallback)
