"""The solvers, what each can take, and which is the default. Each is imported when first used."""

import logging
from importlib import import_module
from importlib.util import find_spec

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.solvers.base import Request, Solution

_log = logging.getLogger(__name__)

SOLVERS = ("highs", "scip", "ipopt", "clarabel", "newton")


def able_solvers(problem: Problem) -> list[str]:
    """Those that can take the problem, the default first."""
    integer, quadratic = problem.integer.any(), problem.quadratic.any()
    linear = not (problem.cones or problem.curves)
    able = {
        "newton": problem.formulation == "ac" and problem.as_assembled,
        "highs": linear and not quadratic,
        "clarabel": not (integer or problem.curves),
        "ipopt": not integer,
        "scip": True,
    }
    names = [name for name, can in able.items() if can]
    # HiGHS takes a continuous QP too, but can stall on a large one, so it is never the default.
    if linear and quadratic and not integer:
        names.append("highs")
    return names


def choose_solver(problem: Problem, name: str | None) -> str:
    able = able_solvers(problem)
    if name is None:
        return able[0]
    if name not in SOLVERS:
        raise UsageError(f"unknown solver {name!r}: use {', '.join(SOLVERS)}")
    if name not in able:
        edited = "" if problem.as_assembled else " once it is edited"
        advice = f"use {' or '.join(able)}"
        raise UsageError(f"{name} cannot take {problem.formulation} on this case{edited}: {advice}")
    return name


def has_ipopt() -> bool:
    return find_spec("cyipopt") is not None


def run(name: str, problem: Problem, request: Request) -> Solution:
    solution: Solution = import_module(f"{__name__}.{name}").solve(problem, request)
    _log.info("%s ended as %s on %r", name, solution.status, problem)
    return solution
