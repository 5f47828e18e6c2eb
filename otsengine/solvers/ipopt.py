"""IPOPT, for smooth continuous problems, through whichever `cyipopt` imports."""

import time
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.problem.reduced import Reduced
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
OWN_TIME_LIMITS = {-4: "max_cpu_time", -5: "max_wall_time"}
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


class Watched(Reduced):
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
    lower, upper = callbacks.bounds
    nlp = cyipopt.Problem(
        len(lower), len(callbacks.lower), callbacks, lower, upper, callbacks.lower, callbacks.upper
    )
    for name, value in (OPTIONS | _typed(cyipopt, request.options)).items():
        nlp.add_option(name, value)
    given = request.start
    start = np.zeros(len(lower)).clip(lower, upper) if given is None else given[callbacks.free]
    loaded = time.perf_counter() - started

    def work() -> Solution:
        u, info = nlp.solve(start)
        return _read(problem, callbacks, u, info, loaded)

    return request.budget.supervise(work, lambda: Solution("ipopt", LIMIT, load_seconds=loaded))


def _typed(cyipopt: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Each value in the exact type that its option takes, since cyipopt converts nothing.

    IPOPT tells an option's type only by refusing the others, and prints each refusal until a solve
    has applied `print_level`. So they are tried on a trivial problem that has been solved.
    """
    if not options:
        return {}
    constant = SimpleNamespace(objective=lambda _: 0.0, gradient=np.zeros_like)
    trivial = cyipopt.Problem(1, 0, constant, [0.0], [0.0])
    for name, value in OPTIONS.items():
        trivial.add_option(name, value)
    trivial.solve(np.zeros(1))

    def accepted(name: str, value: Any) -> Any:
        for form in _forms(value):
            with suppress(TypeError, OverflowError):
                trivial.add_option(name, form)
                return form
        raise UsageError(f"IPOPT refuses the option {name}={value!r}")

    return {name: accepted(name, value) for name, value in options.items()}


def _forms(value: Any) -> list[Any]:
    if isinstance(value, bool | np.bool_):
        return ["yes" if value else "no"]
    if isinstance(value, Real):
        number = float(value)
        return [int(number), number] if number.is_integer() else [number]
    return [value]


def _read(problem: Problem, callbacks: Watched, u: Floats, info: Any, loaded: float) -> Solution:
    code, x, duals = info["status"], callbacks.expanded(u), None
    notes: tuple[str, ...] = ()
    if code in (CONVERGED, ACCEPTABLE):
        status = LOCALLY_OPTIMAL if problem.curves else OPTIMAL
        duals = _duals(problem, callbacks, u, info)
    elif code == STUCK_INFEASIBLE:
        status = LOCALLY_INFEASIBLE
    elif code == STOPPED or code in OWN_TIME_LIMITS:
        status = FEASIBLE if problem.violation(x) < TOLERANCE else LIMIT
        if code != STOPPED:
            notes = (f"IPOPT reached its option {OWN_TIME_LIMITS[code]}",)
    else:
        status, notes = FAILED, (f"IPOPT ended with: {info['status_msg'].decode()}",)
    return Solution(
        "ipopt",
        status,
        x=x if status in (OPTIMAL, LOCALLY_OPTIMAL, FEASIBLE) else None,
        duals=duals,
        iterations=callbacks.iterations,
        load_seconds=loaded,
        notes=notes,
    )


def _duals(problem: Problem, callbacks: Reduced, u: Floats, info: Any) -> Duals:
    """In the problem's own rows and columns."""
    y, by_column = (-part for part in callbacks.multipliers(u, info["mult_g"], 1.0))
    by_column[callbacks.free] = info["mult_x_L"] - info["mult_x_U"]
    rows, padded = callbacks.whole.rows, np.append(callbacks.expanded(u), 1.0)
    # The limit is p² + q² ≤ radius², so its dual is rescaled by 2 · radius.
    radii = {
        cones.name: -2 * y[rows[cones.name]] * cones.weight[0] * padded[cones.head[0]]
        for cones in problem.cones
        if cones.are_discs
    }
    return Duals(y, by_column, radii)
