"""Clarabel, for continuous conic and quadratic programs."""

import time
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    OPTIMAL,
    TOLERANCE,
    Request,
    Solution,
)
from otsengine.solvers.conic import ConicForm, conic_form
from otsengine.support.budget import Budget, Progress

SETTINGS = {"verbose": False, "direct_solve_method": "qdldl", "max_iter": 300}


def cost_scale(problem: Problem) -> float:
    """A typical marginal cost, which the objective is divided by to bring duals to order 1."""
    marginal = np.abs(problem.cost) + problem.quadratic
    return float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0


def load(form: ConicForm, scale: float, options: Mapping[str, Any]) -> Any:
    """A Clarabel instance that holds the problem, with its objective divided by `scale`."""
    settings = clarabel.DefaultSettings()
    for name, value in {**SETTINGS, **options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise UsageError(f"Clarabel refuses the option {name}={value!r}") from None
    cones = [
        clarabel.ZeroConeT(form.equalities),
        clarabel.NonnegativeConeT(len(form.sign) - form.equalities),
    ]
    for family, _ in form.cones:
        cones += [clarabel.SecondOrderConeT(3 if family.are_discs else 4)] * len(family)
    hessian = sparse.diags_array(2 * form.problem.quadratic / scale, format="csc")
    cost = form.problem.cost / scale
    return clarabel.DefaultSolver(hessian, cost, form.G.tocsc(), form.h, cones, settings)


def solve(problem: Problem, request: Request) -> Solution:
    started, budget = time.perf_counter(), request.budget

    def work() -> Solution:
        form, scale = conic_form(problem), cost_scale(problem)
        solver = load(form, scale, request.options)
        return run(solver, form, scale, budget, time.perf_counter() - started)

    return budget.supervise(work, lambda: Solution("clarabel", LIMIT))


def run(
    solver: Any, form: ConicForm, scale: float, budget: Budget, load_seconds: float = 0.0
) -> Solution:
    def watch(info: Any) -> bool:
        budget.report(Progress(f"clarabel, iteration {info.iterations}"))
        return budget.spent

    solver.set_termination_callback(watch)
    found, problem = solver.solve(), form.problem
    state, x, y = str(found.status), np.array(found.x), np.array(found.z) * scale
    if state == "PrimalInfeasible":
        return Solution("clarabel", INFEASIBLE, load_seconds=load_seconds)
    usable = np.isfinite(x).all() and np.isfinite(y).all()
    bound = form.lower_bound(y) if usable else None
    if bound is not None and state != "Solved":
        # Early multipliers can prove less than the column bounds do alone.
        bound = bound if bound > (form.lower_bound(0 * y) or 0.0) else None
    notes: tuple[str, ...] = ()
    if state == "Solved":
        status = OPTIMAL
    elif usable and problem.violation(x) < TOLERANCE and "Infeasible" not in state:
        # Short of Clarabel's own tolerances, a point is optimal only if our bound proves it.
        cost = problem.objective(x)
        proven = bound is not None and cost - bound <= TOLERANCE * abs(cost)
        status = OPTIMAL if proven else FEASIBLE
    else:
        status = LIMIT if budget.spent else FAILED
    if status != OPTIMAL and not budget.spent:
        notes = (f"Clarabel ended with: {'unbounded' if 'DualInf' in state else state}",)
    has_point = status in (OPTIMAL, FEASIBLE)
    return Solution(
        "clarabel",
        status,
        x=x if has_point else None,
        bound=bound,
        duals=form.duals(y)
        if status == OPTIMAL or (has_point and state == "AlmostSolved")
        else None,
        iterations=found.iterations,
        load_seconds=load_seconds,
        notes=notes,
    )
