"""Proven lower bounds on one objective after another, over one convex set."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.kernels.cone import ConeProgram, Errors, Kernel
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.solvers import clarabel
from otsengine.solvers.conic import conic_form
from otsengine.solvers.layout import cone_program, typical_price
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget

# A bound is as valid at any tolerance, so these only weigh its sharpness against time.
SHARP, ROUGH = Errors(1e-6, 1e-7, 1e-6), Errors(1e-4, 1e-5, 1e-4)
MAX_ITERATIONS = 60
# On fewer buses, hundreds of solves by Clarabel take less time than the kernel may to compile.
LEAST_BUSES = 10


class Least(NamedTuple):
    """`bound` is infinite only by a certificate. `x` is the last point, and may be no solution."""

    bound: float
    x: Floats


class Extremes:
    """One thread may use it at a time."""

    def __init__(self, problem: Problem, tolerances: Errors = ROUGH) -> None:
        self._form, self._price = conic_form(problem), typical_price(problem)
        self._kernel: tuple[Kernel, ConeProgram] | None = None
        if grid_of(problem.network).buses >= LEAST_BUSES:
            self._kernel = Kernel(tolerances), cone_program(self._form, self._price)

    def least(self, budget: Budget, objective: Floats | None = None) -> Least:
        """Of a linear `objective`, or else of the problem's own."""
        form = self._form
        if objective is None:
            scale = self._price
            cost, quadratic = form.problem.cost / scale, form.problem.quadratic / scale
        else:
            scale, cost, quadratic = 1.0, objective, 0 * objective
        if self._kernel:
            kernel, program = self._kernel
            program = program._replace(cost=cost, quadratic=quadratic)
            answer = kernel.solve(
                program, MAX_ITERATIONS, lambda _: budget.spent, form.proves_infeasible
            )
            x, y, infeasible = answer.x, answer.y, answer.infeasible
        else:
            problem = replace(form.problem, cost=cost, quadratic=quadratic)
            found = clarabel.load(replace(form, problem=problem), 1.0, {}).solve()
            x, y = np.array(found.x), np.array(found.z)
            infeasible = str(found.status) != "Solved" and form.proves_infeasible(y)
        if infeasible:
            return Least(np.inf, x)
        bound = form.lower_bound(y * scale, objective) if np.isfinite(y).all() else None
        return Least(-np.inf if bound is None else bound, x)
