"""`solve` itself: its arguments, its time limit, and the notes on how it ended."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otsengine.conditioning.of_result import with_condition
from otsengine.errors import UsageError
from otsengine.opf.candidate import Candidate
from otsengine.opf.continuous import best_continuous
from otsengine.opf.infeasibility import explain_infeasibility
from otsengine.opf.outcome import account, result_of
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers import choose_solver
from otsengine.solvers.base import (
    DEFAULT_GAP,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    LOCALLY_INFEASIBLE,
    Request,
    check_seed,
)
from otsengine.support.budget import Budget, Listener
from otsengine.support.clock import now

# Branch and bound may never finish, least of all on a nonconvex model.
DEFAULT_SECONDS = {"convex": 300.0, "nonconvex": 60.0}
TIGHTENING_SECONDS = 60.0


def solve(
    problem: Problem,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    tighten: bool = False,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    condition: bool | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Solve an assembled problem.

    solver: highs, scip, ipopt, clarabel, newton or cone. A solver that is named is never replaced.
    time_limit: seconds. Branch and bound defaults to 300, or 60 on a nonconvex model.
    gap: the relative gap at which branch and bound stops.
    tighten: first narrow the ranges that a relaxation, an envelope or a big-M is made from, for up
        to half the time limit, or 60 s with none. The result's `problem` then has them.
    options: passed to the solver under its own names.
    condition: measure the condition number now (True), never (False), or when first read.
    progress: called with a `Progress` now and then, possibly from another thread.
    stop: set it from any thread to end with the best answer so far.
    """
    if not isinstance(problem, Problem):
        raise UsageError(f"expected a Problem, as from assemble(), not {type(problem).__name__}")
    if not 0 <= gap <= 1:
        raise UsageError(f"the gap must be a fraction between 0 and 1, not {gap}")
    check_seed(seed)
    started, integer = now(), problem.integer.any()
    if (choose_solver(problem, solver) == "scip" or integer) and time_limit is None:
        time_limit = DEFAULT_SECONDS["nonconvex" if problem.curves else "convex"]
    budget = Budget.of(time_limit, stop, progress)
    request = Request(budget, gap=gap, seed=seed, options=options or {})
    if tighten:
        result = _tightened(problem, solver, request)
    elif problem.options.outages is not None:
        result = _secure(problem, solver, request)
    else:
        result = _ordinary(problem, solver, request)
    result = account(result, started, problem.assemble_seconds)
    return with_condition(result, result.problem or problem, condition, budget)


def _tightened(problem: Problem, solver: str | None, request: Request) -> Result:
    # Imported here, as it brings the whole search with it.
    from otsengine.tasks.solve.tightened import tightened

    budget = request.budget
    share = budget.share(0.5) if budget.deadline < math.inf else budget.share(1, TIGHTENING_SECONDS)
    narrow = tightened(problem, share, request.seed)
    return replace(_ordinary(narrow, solver, request), problem=narrow)


def _secure(problem: Problem, solver: str | None, request: Request) -> Result:
    # Imported here, so that other solves never load the power flow.
    from otsengine.security.outcome import secure_result
    from otsengine.security.solve import best_secure

    secured = best_secure(problem, solver, request, in_part=True)
    notes = () if secured.explained else _ending(secured.candidate, request.budget)
    return secure_result(
        secured._replace(candidate=secured.candidate.noting(*notes)), request.budget
    )


def _ordinary(problem: Problem, solver: str | None, request: Request) -> Result:
    before = None
    if problem.integer.any():
        # Imported here, as it brings the whole search with it.
        from otsengine.tasks.solve.mixed import best_mixed
        from otsengine.tasks.solve.piecewise import best_piecewise

        best = best_piecewise if problem.options.pieces > 1 else best_mixed
        chosen, before = best(problem, solver, request)
    else:
        chosen = best_continuous(problem, solver, request)
    chosen = chosen.noting(*_ending(chosen, request.budget))
    return result_of(chosen, before=result_of(before) if before else None)


def _ending(chosen: Candidate, budget: Budget) -> tuple[str, ...]:
    """Notes on why there is no solution, or no proof."""
    status = chosen.solution.status
    if status in (INFEASIBLE, LOCALLY_INFEASIBLE):
        return explain_infeasibility(chosen.problem, budget)
    if budget.stop.is_set():
        return ("interrupted",)
    if status in (FEASIBLE, LIMIT) and (chosen.solution.out_of_time or budget.spent):
        return ("the time limit ended the solve",)
    return ()
