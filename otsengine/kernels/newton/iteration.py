"""The primal-dual interior-point iteration."""

import math

from otsengine.kernels.blocks.factor import (
    LARGEST_SHIFT,
    SMALLEST_SHIFT,
    factorise,
    refine,
    substitute,
)
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.newton.barrier import (
    aim,
    complete,
    gap_after,
    match_slacks,
    recentre,
    soften,
    weigh,
)
from otsengine.kernels.newton.coupling import (
    Coupling,
    add_springs,
    advance_overloads,
    apply_force,
    evaluate_border,
    factorise_border,
    release_force,
    with_overloads,
)
from otsengine.kernels.newton.equations import evaluate_bounds, evaluate_flows, evaluate_gradient
from otsengine.kernels.newton.model import Model
from otsengine.kernels.newton.progress import (
    BROKE_DOWN,
    RUNNING,
    Course,
    Goal,
    judge,
    measure,
    wanted_gap,
)
from otsengine.kernels.newton.state import System, Work
from otsengine.kernels.newton.steps import Pace, advance, next_mu, step_lengths, trusted_share
from otsengine.kernels.newton.system import condense_branches, condense_buses, condense_rhs, expand

# Below this mu the weights of binding limits cost the factors enough digits to need refinement.
REFINE_BELOW = 1e-6


@in_place
def iterate(
    model: Model,
    pattern: Pattern,
    work: Work,
    border: Coupling | None,
    goal: Goal,
    pace: Pace,
    course: Course,
    until: int,
) -> Course:
    """Go on to a verdict, or to iteration `until`. Leaves `work.values` at the last point.

    With no `border`, numba compiles none of what it would add.
    """
    switches, point, step, values, system = work
    active, limit, give = switches.active, values.limit, model.give
    verdict, iterations, shift, curved, _ = course
    while True:
        evaluate_flows(model, switches, point, values)
        evaluate_bounds(model, point, values)
        penalty = soften(point, model.softness, limit)
        cost = evaluate_gradient(model, point, values) + penalty
        if border is not None:
            cost += evaluate_border(border, work)
        match_slacks(point, active, limit)
        now = measure(model, switches, point, values, cost)
        if border is not None:
            now = with_overloads(border, now)
        verdict = judge(now, goal, model.dearest, iterations)
        if verdict != RUNNING or iterations >= until:
            return Course(verdict, iterations, shift, curved, cost)

        weigh(point, give, system.weight)
        if border is not None:
            add_springs(border, model, system)
        condense_buses(model, switches, point, system)
        if border is not None:
            weigh(point, give, system.weight)  # the springs are no part of the multipliers' step
        condense_branches(model, switches, point, values, system)
        may_mend = border is None and now.gap < pace.mend_below * now.limits
        shift, bent = _factorise_convex(pattern, system, border, shift, may_mend)
        curved |= bent
        if shift > LARGEST_SHIFT:
            return Course(BROKE_DOWN, iterations, shift, curved, cost)

        # The predictor aims at mu = 0, and how far it gets sets the corrector's aim.
        mu = cross = primal = dual = 0.0
        for correcting in range(2):
            if correcting:
                predicted = gap_after(point, step, primal, dual)
                mu = next_mu(now, predicted, wanted_gap(now, goal), pace, curved)
                cross = math.sqrt(primal * dual)
            aim(point, step, active, limit, give, mu, cross, system.push)
            # The kernel's own step tells a border's force, and under that it steps again.
            for forced in range(1 if border is None else 2):
                condense_rhs(model, values, system, step)
                substitute(pattern, system.factor, step.bus)
                if correcting and mu < REFINE_BELOW:
                    refine(pattern, system.matrix, shift, system.factor, system.rhs, step.bus)
                expand(model, values, system, step)
                if border is not None:
                    if forced:
                        release_force(border, work)
                    else:
                        apply_force(border, work)
            primal, dual = complete(point, active, limit, give, system, step)

        trusted = trusted_share(model.branch, point, step)
        primal, dual = step_lengths(primal, dual, trusted, mu, pace)
        advance(point, step, primal, dual)
        if border is not None:
            advance_overloads(border, primal)
        recentre(point, active, mu)
        iterations += 1


@in_place
def _factorise_convex(
    pattern: Pattern, system: System, border: Coupling | None, last_shift: float, may_mend: bool
) -> tuple[float, bool]:
    """Factor with the inertia of a minimum. Returns the shift, and whether the first try failed.

    The kernel's part may lack that inertia, if a border makes up for it.
    """
    shift = last_shift / 4 if last_shift > SMALLEST_SHIFT else 0.0
    tries = 0
    while shift <= LARGEST_SHIFT:
        mend = may_mend and tries % 2 == 1
        positive = factorise(pattern, system.matrix, shift, mend, system.factor)
        if border is not None:
            positive += factorise_border(border, pattern, system)
        if positive == 2 * len(pattern.order):
            break
        if mend or not may_mend:
            shift = max(8 * shift, SMALLEST_SHIFT)
        tries += 1
    return shift, tries > 0
