"""IPOPT, for smooth continuous problems, through whichever `cyipopt` imports."""

import time
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.problem import Callbacks, Problem
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    LIMIT,
    LOCALLY_INFEASIBLE,
    LOCALLY_OPTIMAL,
    OPTIMAL,
    TOLERANCE,
    Duals,
    Request,
    Solution,
)
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Progress
from otsengine.support.extras import require

CONVERGED, ACCEPTABLE, STUCK_INFEASIBLE, STOPPED = 0, 1, 2, 5
OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 500,
    "mumps_pivot_order": 0,  # minimum degree suits grids better than the automatic choice
    # By default IPOPT widens bounds by 1e-8 of their size, which can alone fail the AC check.
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "no",
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
}


class Watched(Callbacks):
    """Callbacks that report each iteration and stop when the budget is spent."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        super().__init__(problem)
        self.budget, self.iterations = budget, 0

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        self.iterations = iteration
        self.budget.report(Progress(f"ipopt, iteration {iteration}"))
        return not self.budget.spent


def solve(problem: Problem, request: Request) -> Solution:
    cyipopt = require("cyipopt", "ipopt", "IPOPT")
    started = time.perf_counter()
    callbacks = Watched(problem, request.budget)
    lower = np.where(problem.implied, -np.inf, problem.lower)
    upper = np.where(problem.implied, np.inf, problem.upper)
    nlp = cyipopt.Problem(
        len(lower), len(callbacks.lower), callbacks, lower, upper, callbacks.lower, callbacks.upper
    )
    for name, value in {**OPTIONS, **request.options}.items():
        try:
            nlp.add_option(name, value)
        except TypeError:
            raise UsageError(f"IPOPT refuses the option {name}={value!r}") from None
    start = np.zeros(len(lower)).clip(lower, upper) if request.start is None else request.start
    loaded = time.perf_counter() - started

    def work() -> Solution:
        x, info = nlp.solve(start)
        return _read(problem, callbacks, x, info, loaded)

    return request.budget.supervise(work, lambda: Solution("ipopt", LIMIT, load_seconds=loaded))


def _read(problem: Problem, callbacks: Watched, x: Floats, info: Any, loaded: float) -> Solution:
    code, duals = info["status"], None
    notes: tuple[str, ...] = ()
    if code in (CONVERGED, ACCEPTABLE):
        status = LOCALLY_OPTIMAL if problem.curves else OPTIMAL
        y, padded = -info["mult_g"], np.append(x, 1.0)
        # The limit is p² + q² ≤ radius², so its dual is rescaled by 2 · radius.
        radii = {
            cones.name: -2 * y[callbacks.rows[cones.name]] * cones.weight[0] * padded[cones.head[0]]
            for cones in problem.cones
            if cones.are_discs
        }
        duals = Duals(y, info["mult_x_L"] - info["mult_x_U"], radii)
    elif code == STUCK_INFEASIBLE:
        status = LOCALLY_INFEASIBLE
    else:
        status = LIMIT if code == STOPPED else FAILED
        notes = () if code == STOPPED else (f"IPOPT ended with: {info['status_msg'].decode()}",)
        if code == STOPPED and problem.violation(x) < TOLERANCE:
            status = FEASIBLE
    return Solution(
        "ipopt",
        status,
        x=x if status in (OPTIMAL, LOCALLY_OPTIMAL, FEASIBLE) else None,
        duals=duals,
        iterations=callbacks.iterations,
        load_seconds=loaded,
        notes=notes,
    )
