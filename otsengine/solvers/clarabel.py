"""Clarabel, for continuous conic and quadratic programs."""

from collections.abc import Mapping
from dataclasses import replace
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
    STALLED,
    TOLERANCE,
    Request,
    Solution,
    uncertified,
)
from otsengine.solvers.claims import is_proven
from otsengine.solvers.conic import ConicForm, conic_form, cost_scale, far_bounds, reported_bound
from otsengine.support.arrays import Floats
from otsengine.support.budget import Progress
from otsengine.support.clock import now

SETTINGS = {"verbose": False, "direct_solve_method": "qdldl", "max_iter": 300}
# The matrices are cliques already. Their dense blocks want a supernodal factorisation, and their
# optima of rank one a firmer diagonal.
SEMIDEFINITE_SETTINGS = {
    "chordal_decomposition_enable": False,
    "direct_solve_method": "faer",
    "max_threads": 1,
    "static_regularization_constant": 1e-7,
}
BAD_SETTINGS = "Bad settings: "
ENDINGS = {
    "MaxIterations": "Clarabel reached its iteration limit",
    "MaxTime": "Clarabel reached its option time_limit",
    "DualInfeasible": "Clarabel ended with: unbounded",
    "AlmostDualInfeasible": "Clarabel ended with: unbounded",
}


def load(form: ConicForm, scale: float, options: Mapping[str, Any]) -> Any:
    """A Clarabel instance that holds the problem, with its objective divided by `scale`."""
    settings = clarabel.DefaultSettings()
    ours = SETTINGS | SEMIDEFINITE_SETTINGS if form.semidefinite else SETTINGS
    for name, value in {**ours, **options}.items():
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
    for matrices, _ in form.semidefinite:
        cones += [clarabel.PSDTriangleConeT(matrices.order)] * len(matrices)
    hessian = sparse.diags_array(2 * form.problem.quadratic / scale, format="csc")
    cost = form.problem.cost / scale
    try:
        return clarabel.DefaultSolver(hessian, cost, form.G.tocsc(), form.h, cones, settings)
    except Exception as error:  # only now does it check the values, and it raises no subclass
        if not str(error).startswith(BAD_SETTINGS):
            raise
        given = ", ".join(f"{name}={value!r}" for name, value in options.items())
        cause = str(error).removeprefix(BAD_SETTINGS)
        raise UsageError(f"Clarabel refuses the options {given}: {cause}") from None


def solve(problem: Problem, request: Request) -> Solution:
    started, budget = now(), request.budget

    def attempt(form: ConicForm) -> Solution:
        scale = cost_scale(problem)
        solver = load(form, scale, request.options)
        return run(solver, form, scale, request, now() - started)

    def work() -> Solution:
        solution = attempt(conic_form(problem))
        if solution.status in STALLED and np.any(far_bounds(problem)):  # one of them may bind
            return attempt(conic_form(problem, with_far_bounds=True))
        return solution

    return budget.supervise(work, lambda: Solution("clarabel", LIMIT))


def run(
    solver: Any, form: ConicForm, scale: float, request: Request, load_seconds: float = 0.0
) -> Solution:
    """Solve what `solver` holds. Its word on infeasibility counts only if its ray proves it."""
    problem, budget = form.problem, request.budget

    def watch(info: Any) -> bool:
        budget.report(Progress(f"clarabel, iteration {info.iterations}"))
        return budget.spent

    solver.set_termination_callback(watch)
    found = solver.solve()
    state, x, y = str(found.status), np.array(found.x), np.array(found.z) * scale
    ended = Solution("clarabel", FAILED, iterations=found.iterations, load_seconds=load_seconds)
    if state == "Solved" and _breaks_far_bounds(problem, x):
        return ended.noting("Clarabel's point breaks a bound")
    usable = np.isfinite(x).all() and np.isfinite(y).all() and "Infeasible" not in state
    has_point = state == "Solved" or (usable and problem.violation(x) < TOLERANCE)
    if not (has_point or budget.spent) and form.proves_infeasible(y):
        return replace(ended, status=INFEASIBLE)
    if "PrimalInfeasible" in state and not budget.spent:
        return uncertified(ended)

    bound = reported_bound(form, y, state == "Solved", request) if usable else None
    if state == "Solved":
        status = OPTIMAL
    elif has_point:
        # Short of Clarabel's own tolerances, a point is optimal only if our bound proves it.
        status = OPTIMAL if is_proven(problem.objective(x), bound, TOLERANCE) else FEASIBLE
    else:
        status = LIMIT if budget.spent or state == "MaxTime" else FAILED
    if status != OPTIMAL and not budget.spent:
        ended = ended.noting(ENDINGS.get(state, f"Clarabel ended with: {state}"))
    priced = status == OPTIMAL or (has_point and state == "AlmostSolved")
    return replace(
        ended,
        status=status,
        x=x if has_point else None,
        bound=bound,
        duals=form.duals(y) if priced else None,
    )


def _breaks_far_bounds(problem: Problem, x: Floats) -> bool:
    low, high = far_bounds(problem)
    slack = 1 + TOLERANCE
    return bool((low & (x < problem.lower * slack) | high & (x > problem.upper * slack)).any())
