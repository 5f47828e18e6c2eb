"""IPOPT, for smooth continuous problems, through whichever `cyipopt` imports.

Its time goes into MUMPS, in proportion to the rows and columns that it sees, so it sees few.

- Columns that a curve defines, such as the flows of `ac`, are substituted, with exact derivatives.
  A bound put on one becomes a row.
- In a nonlinear problem, ratings and ranged rows that are far from binding are held back. A round
  stops once a nearly balanced iterate breaks one, and the next has all that were loaded to 70 %,
  and lower with each round.
- If that fails, or with solver options, it solves with every row and its own monotone barrier.

Under about 300 buses the set-up and the Python callbacks outweigh what this saves.
"""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.problem.limits import loadings, with_only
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
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.support.extras import require

CONVERGED, ACCEPTABLE, STUCK_INFEASIBLE, STOPPED, INVALID_OPTION = 0, 1, 2, 5, -12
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
# For the first try at a nonlinear problem. Where it fails, the whole is solved without these.
HASTY = {
    # Mehrotra's predictor and corrector, which take about two fifths fewer iterations.
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "bound_mult_init_val": 10.0,
    "max_iter": 100,
    "acceptable_iter": 5,
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "constr_mult_init_max": 0.0,
}
# The loading from which a limit is handed over, and its fall with each round that did not suffice.
NEAR, WIDENING, ROUNDS = 0.7, 0.75, 8
# An iterate tells which limits bind once it is this close to balance, in p.u. One that has not
# come so close within `PATIENCE` iterations is adrift without them. A later round gets longer,
# since it begins outside the limits that it was given.
ROUGHLY_BALANCED, FIRST_LOOK, PATIENCE, LATER_PATIENCE = 1.0, 3, 20, 50


class Round(Reduced):
    """One run of IPOPT on the `chosen` constraints, which stops if it breaks one of the others."""

    def __init__(self, problem: Problem, chosen: Mask, budget: Budget, iterations: int) -> None:
        self._started = now()
        super().__init__(problem if chosen.all() else with_only(problem, chosen))
        self.problem, self.chosen, self.budget = problem, chosen, budget
        self.iterations = self._earlier = iterations
        self.balanced = False

    def run(self, cyipopt: Any, start: Floats, options: Mapping[str, Any]) -> None:
        sizes = len(self.free), len(self.lower)
        nlp = cyipopt.Problem(*sizes, self, *self.bounds, self.lower, self.upper)
        for name, value in options.items():
            nlp.add_option(name, value)
        self.load_seconds = now() - self._started
        u, self.info = nlp.solve(start[self.free])
        self.expanded(u)

    def breaks_a_limit(self) -> bool:
        return bool((loadings(self.problem, self.x)[~self.chosen] > 1).any())

    def intermediate(
        self, _mode: int, iteration: int, _cost: float, excess: float, *_: float
    ) -> bool:
        self.iterations = self._earlier + iteration
        self.budget.report(Progress(f"ipopt, iteration {self.iterations}"))
        if self.budget.spent or self.chosen.all():
            return not self.budget.spent
        if iteration >= FIRST_LOOK and excess < ROUGHLY_BALANCED:
            self.balanced = True
            return not self.breaks_a_limit()
        return self.balanced or iteration < (LATER_PATIENCE if self._earlier else PATIENCE)


def solve(problem: Problem, request: Request) -> Solution:
    cyipopt = require("cyipopt", "ipopt", "IPOPT")
    options = _typed(cyipopt, request.options)
    return request.budget.supervise(
        lambda: _read(problem, _rounds(cyipopt, problem, request, options)),
        lambda: Solution("ipopt", LIMIT),
    )


def _rounds(cyipopt: Any, problem: Problem, request: Request, options: Mapping[str, Any]) -> Round:
    """The last round. Each adds the limits that the one before came near, until none is broken.

    A user's options, such as a limit on iterations, are meant for one run, so they get just one.
    """
    origin = np.zeros(len(problem.cost)).clip(problem.lower, problem.upper)
    x = start = origin if request.start is None else request.start
    chosen, iterations = loadings(problem, start) > NEAR, 0
    if problem.curves and not options:
        for number in range(ROUNDS):
            last = Round(problem, chosen, request.budget, iterations)
            last.run(cyipopt, x, OPTIONS | HASTY)
            x, iterations, broken = last.x, last.iterations, last.breaks_a_limit()
            code = last.info["status"]
            if request.budget.spent or (code in (CONVERGED, ACCEPTABLE) and not broken):
                return last
            if not (broken and last.balanced and code in (CONVERGED, ACCEPTABLE, STOPPED)):
                break
            chosen = chosen | (loadings(problem, x) > NEAR * WIDENING**number)
    last = Round(problem, np.ones_like(chosen), request.budget, iterations)
    last.run(cyipopt, start, {**OPTIONS, **options})
    if options and last.info["status"] == INVALID_OPTION:  # such as a linear solver that it lacks
        given = ", ".join(f"{name}={value!r}" for name, value in options.items())
        raise UsageError(f"IPOPT refuses the options {given}")
    return last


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


def _read(problem: Problem, last: Round) -> Solution:
    info, x, duals = last.info, last.x, None
    code = STOPPED if last.breaks_a_limit() else info["status"]
    notes: tuple[str, ...] = ()
    if code in (CONVERGED, ACCEPTABLE):
        status = LOCALLY_OPTIMAL if problem.curves else OPTIMAL
        duals = _duals(problem, last)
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
        iterations=last.iterations,
        load_seconds=last.load_seconds,
        notes=notes,
    )


def _duals(problem: Problem, last: Round) -> Duals:
    """In the problem's own rows and columns. A limit that was held back has none."""
    by_row, by_column = last.multipliers(last.x[last.free], last.info["mult_g"], 1.0)
    y, by_column = np.zeros(len(last.chosen)), -by_column
    y[last.chosen] = -by_row
    by_column[last.free] = last.info["mult_x_L"] - last.info["mult_x_U"]
    rows, padded = problem.callbacks().rows, np.append(last.x, 1.0)
    # The limit is p² + q² ≤ radius², so its dual is rescaled by 2 · radius.
    radii = {
        cones.name: -2 * y[rows[cones.name]] * cones.weight[0] * padded[cones.head[0]]
        for cones in problem.cones
        if cones.are_discs
    }
    return Duals(y, by_column, radii)
