"""The solvers, what each can take, and which is the default. Each is imported when first used."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.solvers.base import FEASIBLE, INFEASIBLE, LIMIT, Request, Solution, uncertified
from otsengine.solvers.scope import cone_can_take, cone_is_default
from otsengine.support.budget import Budget

_log = logging.getLogger(__name__)

SOLVERS = ("highs", "scip", "ipopt", "clarabel", "newton", "cone")
CLOCKS_DIFFER = 0.01  # seconds: a solver that keeps its own time may stop this much early


def able_solvers(problem: Problem) -> list[str]:
    """Those that can take the problem, the default first."""
    if problem.semidefinite:
        return [] if problem.integer.any() else ["clarabel"]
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
    if cone_can_take(problem):
        names.insert(0 if cone_is_default(problem) else len(names), "cone")
    return names


def choose_solver(problem: Problem, name: str | None, options: Iterable[str] = ()) -> str:
    """With no `name`, any `options` that the cone kernel lacks are for the solver behind it."""
    able = able_solvers(problem)
    if not able:
        raise UsageError(
            "no solver here takes integer variables together with semidefinite matrices"
        )
    if name is None:
        return general_solver(problem) if set(options) - {"max_iterations"} else able[0]
    if name not in SOLVERS:
        raise UsageError(f"unknown solver {name!r}: use {', '.join(SOLVERS)}")
    if name not in able:
        edited = "" if problem.as_assembled else " once it is edited"
        advice = f"use {' or '.join(able)}"
        raise UsageError(f"{name} cannot take {problem.formulation} on this case{edited}: {advice}")
    return name


def general_solver(problem: Problem) -> str:
    """The default, were it not for the cone kernel."""
    return next(name for name in able_solvers(problem) if name != "cone")


def has_ipopt() -> bool:
    return find_spec("cyipopt") is not None


def run(name: str, problem: Problem, request: Request) -> Solution:
    """One solve. It is `infeasible` only with a certificate, which the conic solvers supply."""
    solution: Solution = import_module(f"{__name__}.{name}").solve(problem, request)
    _log.info("%s ended as %s on %r", name, solution.status, problem)
    if solution.status == INFEASIBLE and name not in ("clarabel", "cone"):
        return uncertified(solution)
    if solution.status in (FEASIBLE, LIMIT):
        return replace(solution, out_of_time=_lacked_time(solution, request.budget))
    return solution


def _lacked_time(solution: Solution, budget: Budget) -> bool:
    """A solver may also decline to begin, if loading alone would take too long."""
    counted = solution.iterations is not None or solution.nodes is not None
    declined = solution.status == LIMIT and not (counted or solution.notes)
    return declined or budget.remaining < CLOCKS_DIFFER
