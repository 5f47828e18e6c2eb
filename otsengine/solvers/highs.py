"""HiGHS, for linear, mixed-integer linear and quadratic programs."""

import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from otsengine.errors import UsageError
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

# On larger grids the simplex method is the slower one, and can stall on an infeasible case.
SIMPLEX_ROWS = 5000
LIMITS = (Status.kTimeLimit, Status.kInterrupt, Status.kIterationLimit, Status.kSolutionLimit)


def load(problem: Problem, options: Mapping[str, Any]) -> Any:
    """A silent HiGHS instance that holds the problem."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise UsageError(f"HiGHS refuses the option {name}={value!r}")
    matrix, squared = problem.A, np.flatnonzero(problem.quadratic).astype(np.int32)
    height, width = matrix.shape
    highs.passModel(
        *(width, height, matrix.nnz, len(squared)),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.HessianFormat.kTriangular),
        int(highspy.ObjSense.kMinimize),
        *(problem.offset, problem.cost, problem.lower, problem.upper),
        *(problem.row_lower, problem.row_upper, matrix.indptr, matrix.indices, matrix.data),
        np.searchsorted(squared, np.arange(width + 1)).astype(np.int32),
        *(squared, 2 * problem.quadratic[squared], problem.integer.astype(np.int32)),
    )
    return highs


def solve(problem: Problem, request: Request) -> Solution:
    started, budget, integer = time.perf_counter(), request.budget, bool(problem.integer.any())
    options: dict[str, Any] = {"mip_rel_gap": request.gap, "random_seed": request.seed}
    if problem.A.shape[0] > SIMPLEX_ROWS and not (integer or problem.quadratic.any()):
        options["solver"] = "ipm"
    highs = load(problem, {"time_limit": budget.remaining, **options, **request.options})
    if integer and request.start is not None:
        columns = np.arange(len(request.start), dtype=np.int32)
        highs.setSolution(len(columns), columns, request.start)
    loaded = time.perf_counter() - started
    best = [Solution("highs", LIMIT, load_seconds=loaded)]

    def keep(event: Any) -> None:
        x = np.array(event.data_out.mip_solution)
        best[0] = Solution("highs", FEASIBLE, x, load_seconds=loaded)

    def report(event: Any) -> None:
        state = event.data_out
        budget.report(
            Progress("highs", finite(state.mip_primal_bound), finite(state.mip_dual_bound))
        )

    def work() -> Solution:
        highs.run()
        return read(highs, integer, loaded)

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
    elif state in LIMITS:
        status = FEASIBLE if has_point else LIMIT
    else:
        status, notes = FAILED, (f"HiGHS ended with: {highs.modelStatusToString(state)}",)
    priced = status == OPTIMAL and not integer
    return Solution(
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
