"""One round of the secure AC dispatch: by the Newton kernel, or by IPOPT on a problem."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from otsengine.assembly.lift import operating_point
from otsengine.assembly.outages import overload_columns
from otsengine.kernels.newton import Kernel
from otsengine.kernels.newton.border import Border
from otsengine.problem import Cones, Problem
from otsengine.security.dispatch import Step, Subproblem
from otsengine.solvers import run
from otsengine.solvers.base import LOCALLY_OPTIMAL, Request, Solution
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget


def by_kernel(kernel: Kernel, *, rough: bool = False) -> Subproblem:
    """A step's state is the kernel's answer."""

    def solve(border: Border, start: Step, cutoff: float, budget: Budget) -> Step | None:
        draft, prices, model = kernel.solve_bordered(
            border,
            start.point.closed,
            start.state,
            np.concatenate([start.prices, np.zeros(len(border.flow) - len(start.prices))]),
            cutoff=cutoff,
            rough=rough,
            budget=budget,
        )
        if draft.status != LOCALLY_OPTIMAL or draft.answer.cost + model > cutoff:
            return None
        answer = draft.answer
        return Step(
            answer.point, answer.cost, answer, model, start.watched, prices[: len(start.prices)]
        )

    return solve


def by_ipopt(problem: Problem, request: Request) -> Subproblem:
    """`problem` has no outage rows. A step's state is a solution in its columns."""
    height, width = problem.A.shape

    def solve(border: Border, start: Step, cutoff: float, budget: Budget) -> Step | None:
        bordered = _bordered(problem, border, start.watched.branch)
        x = np.pad(start.state.x, (0, len(bordered.cost) - width))
        span = bordered.columns["outage_terms"]
        x[span][: 3 * len(border.flow)] = np.r_[
            border.flow.real,
            border.flow.imag,
            np.maximum(np.abs(border.flow), border.rating[border.group]),
        ]
        found = run("ipopt", bordered, replace(request, budget=budget.silent(), start=x))
        if found.x is None or found.duals is None:
            return None
        duals = replace(
            found.duals, rows=found.duals.rows[:height], columns=found.duals.columns[:width]
        )
        step = step_of(problem, replace(found, x=found.x[:width], duals=duals))
        prices = found.duals.radii.get("outage_rating", start.prices)[: len(start.prices)].clip(
            min=0
        )
        return step._replace(
            model=bordered.objective(found.x) - step.cost, watched=start.watched, prices=prices
        )

    return solve


def step_of(problem: Problem, solution: Solution) -> Step:
    assert solution.x is not None
    x = solution.x.copy()
    x[problem.columns["overload"]] = 0
    return Step(operating_point(problem, x), problem.objective(x), solution)


def control_columns(problem: Problem, controls: Indices) -> Indices:
    return np.asarray(np.r_[tuple(problem.columns[name] for name in ("pg", "qg", "vm"))][controls])


def _bordered(problem: Problem, border: Border, branches: Indices) -> Problem:
    """With columns for the border's flows and radii, and for the directions of its curvature.

    The rows beyond those of the `branches` are cuts, whose excess has columns of its own.
    """
    count, span = len(border.flow), problem.columns["overload"]
    cost, upper = problem.cost.copy(), problem.upper.copy()
    excess, prices = overload_columns(problem, branches), border.price[border.group]
    cost[span] = upper[span] = 0.0
    cost[excess], upper[excess] = prices[: len(branches)], np.inf
    wider = replace(problem, cost=cost, upper=upper)
    if cuts := count - len(branches):
        excess = np.r_[excess, len(cost) + np.arange(cuts)]
        wider = wider.with_variables("cut", cuts, lower=0).with_costs("cut", linear=prices[-cuts:])
    # A downward direction is left out, which keeps the round near its origin.
    values, vectors = np.linalg.eigh(border.curvature)
    vectors = vectors.T if border.directions is None else vectors.T @ border.directions
    values, vectors = values[values > 0], vectors[values > 0]
    damped = np.eye(len(border.controls))
    slopes = np.vstack(
        [border.gradient.real, border.gradient.imag, 0 * border.gradient.real, vectors, damped]
    )
    at_origin = np.r_[
        border.flow.real,
        border.flow.imag,
        border.rating[border.group],
        0 * values,
        border.origin - border.anchor,
    ]
    pick = sparse.eye_array(len(wider.cost), format="csr")
    sides = slopes @ border.origin - at_origin
    law = sparse.csr_array(slopes) @ pick[control_columns(problem, border.controls)]
    law = law + sparse.eye_array(len(slopes), count, k=-2 * count) @ pick[excess]
    wider = wider.with_variables("outage_terms", len(slopes))
    wider = wider.with_rows(
        "outage_law", sparse.hstack([law, -sparse.eye_array(len(slopes))]), lower=sides, upper=sides
    )
    wider = wider.with_costs(
        "outage_terms", quadratic=np.r_[np.zeros(3 * count), values / 2, border.damping / 2]
    )
    p, q, radius = pick.shape[1] + np.arange(3 * count).reshape(3, count)
    discs = Cones(
        "outage_rating", np.array([p, q]), np.array([radius, radius]), np.ones((2, count))
    )
    return replace(wider, cones=(*wider.cones, discs)) if count else wider
