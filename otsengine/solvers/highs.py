"""HiGHS, for linear, mixed-integer linear and quadratic programs."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from otsengine.errors import OtsError, UsageError
from otsengine.problem import Problem
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    OPTIMAL,
    Duals,
    Request,
    Solution,
    finite,
)
from otsengine.support.budget import Progress
from otsengine.support.clock import now
from otsengine.support.workers import LocalWorkers

# On larger grids the simplex method is the slower one, and can stall on an infeasible case.
SIMPLEX_ROWS = 5000
LIMITS = {
    Status.kIterationLimit: "iteration limit",
    Status.kMemoryLimit: "memory limit",
    Status.kObjectiveBound: "objective bound",
    Status.kObjectiveTarget: "objective target",
}
# These all end in one status.
SEARCH_LIMITS = {
    "mip_max_nodes": "node limit",
    "mip_max_leaves": "leaf limit",
    "mip_max_stall_nodes": "limit on nodes without progress",
    "mip_max_improving_sols": "solution limit",
}
CUT_SHORT = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit, *LIMITS)
REFUSED = "HiGHS refuses the model"
QP_SECONDS_IN_PROCESS = 0.5


def load(problem: Problem, options: Mapping[str, Any]) -> Any:
    """A silent HiGHS instance. If it refuses the problem it holds none, and `read` says so."""
    highs = _configured(options)
    if _pass_model(highs, problem) == highspy.HighsStatus.kError:
        highs.clearModel()  # it may have taken a part, and would solve that
    return highs


def _configured(options: Mapping[str, Any]) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        with suppress(TypeError):
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kOk:
                continue
        raise UsageError(f"HiGHS refuses the option {name}={value!r}")
    return highs


def _pass_model(highs: Any, problem: Problem) -> Any:
    matrix, squared = problem.A, np.flatnonzero(problem.quadratic).astype(np.int32)
    height, width = matrix.shape
    return highs.passModel(
        *(width, height, matrix.nnz, len(squared)),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.HessianFormat.kTriangular),
        int(highspy.ObjSense.kMinimize),
        *(problem.offset, problem.cost, problem.lower, problem.upper),
        *(problem.row_lower, problem.row_upper, matrix.indptr, matrix.indices, matrix.data),
        np.searchsorted(squared, np.arange(width + 1)).astype(np.int32),
        *(squared, 2 * problem.quadratic[squared], problem.integer.astype(np.int32)),
    )


def _refusal(highs: Any, problem: Problem) -> str:
    """HiGHS gives its reason only in its log."""
    logged: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("log_file", os.devnull)  # with no outlet, highspy 1.13 logs nothing
    highs.setOptionValue("output_flag", True)
    highs.cbLogging.subscribe(lambda event: logged.append(event.message))
    _pass_model(highs, problem)
    errors = [line.removeprefix("ERROR:") for line in logged if line.startswith("ERROR:")]
    return ": ".join([REFUSED, *(" ".join(line.split()) for line in errors[:1])])


def solve(problem: Problem, request: Request) -> Solution:
    solution = (_solve_qp if problem.quadratic.any() else _solve)(problem, request)
    cut_short = solution.status in (FEASIBLE, LIMIT) and not solution.notes
    if cut_short and "time_limit" in request.options and not request.budget.spent:
        return replace(solution, notes=("HiGHS reached its option time_limit",))
    return solution


def _solve_qp(problem: Problem, request: Request) -> Solution:
    """Nothing but its time limit ends a QP, so a long one goes to a process that can be killed.

    The interrupt that highspy 1.16 adds is not called before the first feasible point.
    """
    budget, options = request.budget, request.options
    seconds = min(_configured(options).getOptions().time_limit, budget.remaining)
    deadline = time.time() + seconds
    glance = {**options, "time_limit": min(seconds, QP_SECONDS_IN_PROCESS)}
    first = _solve(problem, replace(request, options=glance))
    unfinished = first.status in (FEASIBLE, LIMIT) and not first.notes
    if not unfinished or seconds <= QP_SECONDS_IN_PROCESS or budget.spent:
        return first
    with LocalWorkers(1) as worker:
        answer = worker.submit(_solve_until, deadline, problem, request.seed, options)

        def wait() -> Solution:
            try:
                return answer.result()
            except (OtsError, OSError) as error:
                return Solution("highs", FAILED, notes=(f"HiGHS ended with: {error}",))

        return budget.supervise(wait, lambda: first)


def _solve_until(
    deadline: float, problem: Problem, seed: int, options: Mapping[str, Any]
) -> Solution:
    """The deadline is on the `time.time` clock, which processes share."""
    limited = {**options, "time_limit": max(deadline - time.time(), 0.0)}
    return _solve(problem, Request(seed=seed, options=limited))


def _solve(problem: Problem, request: Request) -> Solution:
    started, budget, integer = now(), request.budget, bool(problem.integer.any())
    options: dict[str, Any] = {"mip_rel_gap": request.gap, "random_seed": request.seed}
    if problem.A.shape[0] > SIMPLEX_ROWS and not (integer or problem.quadratic.any()):
        options["solver"] = "ipm"
    highs = load(problem, {"time_limit": budget.remaining, **options, **request.options})
    if not highs.getNumCol():
        return Solution("highs", FAILED, notes=(_refusal(highs, problem),))
    if integer and request.start is not None:
        columns = np.arange(len(request.start), dtype=np.int32)
        highs.setSolution(len(columns), columns, request.start)
    loaded = now() - started
    best = [Solution("highs", LIMIT, load_seconds=loaded)]

    def report(event: Any) -> None:
        x, bound = best[0].x, finite(event.data_out.mip_dual_bound)
        budget.report(Progress("highs", None if x is None else problem.objective(x), bound))

    def keep(event: Any) -> None:
        x = np.array(event.data_out.mip_solution)
        best[0] = Solution("highs", FEASIBLE, x, load_seconds=loaded)
        report(event)

    def work() -> Solution:
        try:
            highs.run()
            return read(highs, integer, loaded)
        finally:
            # Its callbacks hold it, and the collector does not know how much memory waits on it.
            highs.clearCallbacks()
            highs.clear()

    highs.HandleUserInterrupt = True
    highs.cbMipImprovingSolution.subscribe(keep)
    highs.cbMipInterrupt.subscribe(report)
    return budget.supervise(work, lambda: best[0], highs.cancelSolve)


def read(highs: Any, integer: bool, load_seconds: float = 0.0) -> Solution:
    """The answer of a finished run."""
    state, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value
    notes: tuple[str, ...] = ()
    if state == Status.kOptimal:
        status = OPTIMAL
    elif state == Status.kInfeasible:
        status = INFEASIBLE
    elif state in CUT_SHORT:
        status, notes = FEASIBLE if has_point else LIMIT, _limit_reached(highs)
    elif state == Status.kModelEmpty:
        status, notes = FAILED, (REFUSED,)
    else:
        status, notes = FAILED, (f"HiGHS ended with: {highs.modelStatusToString(state)}",)
    priced = status == OPTIMAL and not integer
    solution = Solution(
        "highs",
        status,
        x=np.array(found.col_value) if status in (OPTIMAL, FEASIBLE) else None,
        bound=finite(info.mip_dual_bound)
        if integer and status not in (INFEASIBLE, FAILED)
        else None,
        duals=Duals(np.array(found.row_dual), np.array(found.col_dual)) if priced else None,
        iterations=max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0),
        nodes=info.mip_node_count if integer else None,
        load_seconds=load_seconds,
        notes=notes,
    )
    return _under_cutoff(solution, highs) if integer else solution


def _under_cutoff(solution: Solution, highs: Any) -> Solution:
    """A search that drops all above `objective_bound` proves nothing beyond that.

    highspy 1.16 may unset the option in a run, and search without it.
    """
    cutoff, note = highs.getOptions().objective_bound, "HiGHS reached its objective bound"
    if solution.status == INFEASIBLE and cutoff < highspy.kHighsInf:
        return replace(solution, status=LIMIT).noting(note)
    if solution.status == OPTIMAL and highs.getObjectiveValue() > cutoff:
        solution = replace(solution, status=FEASIBLE).noting(note)
    if solution.bound is not None:
        solution = replace(solution, bound=min(solution.bound, cutoff))
    return solution


def _limit_reached(highs: Any) -> tuple[str, ...]:
    """Nothing for time or an interrupt: only the caller knows whose those were."""
    state, options = highs.getModelStatus(), highs.getOptions()
    if state != Status.kSolutionLimit:
        return (f"HiGHS reached its {LIMITS[state]}",) if state in LIMITS else ()
    given = [name for name in SEARCH_LIMITS if getattr(options, name) < highspy.kHighsIInf]
    if highs.getInfo().mip_node_count < options.mip_max_nodes:
        given = [name for name in given if name != "mip_max_nodes"]
    return (f"HiGHS reached its {' or '.join(SEARCH_LIMITS[name] for name in given) or 'limit'}",)
