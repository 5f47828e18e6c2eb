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

# Below this mu, negative curvature is mostly local, and a shift of all buses would only slow them.
MEND_BELOW = 1e-3
# Below this mu the weights of binding limits cost the factors enough digits to need refinement.
REFINE_BELOW = 1e-6


@in_place
def iterate(
    model: Model, pattern: Pattern, work: Work, goal: Goal, pace: Pace, course: Course, until: int
) -> Course:
    """Go on to a verdict, or to iteration `until`. Leaves `work.values` at the last point."""
    switches, point, step, values, system = work
    active, limit, give = switches.active, values.limit, model.give
    verdict, iterations, shift, curved, _ = course
    while True:
        evaluate_flows(model, switches, point, values)
        evaluate_bounds(model, point, values)
        penalty = soften(point, model.softness, limit)
        match_slacks(point, active, limit)
        cost = evaluate_gradient(model, point, values) + penalty
        now = measure(model, switches, point, values, cost)
        verdict = judge(now, goal, model.dearest, iterations)
        if verdict != RUNNING or iterations >= until:
            return Course(verdict, iterations, shift, curved, cost)

        weigh(point, give, system.weight)
        condense_buses(model, switches, point, system)
        condense_branches(model, switches, point, values, system)
        shift, bent = _factorise_convex(pattern, system, shift, now.gap < MEND_BELOW * now.limits)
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
            condense_rhs(model, values, system, step)
            substitute(pattern, system.factor, step.bus)
            if correcting and mu < REFINE_BELOW:
                refine(pattern, system.matrix, shift, system.factor, system.rhs, step.bus)
            expand(model, values, system, step)
            primal, dual = complete(point, active, limit, give, system, step)

        trusted = trusted_share(model.branch, point, step)
        primal, dual = step_lengths(primal, dual, trusted, mu, pace)
        advance(point, step, primal, dual)
        recentre(point, active, mu)
        iterations += 1


@in_place
def _factorise_convex(
    pattern: Pattern, system: System, last_shift: float, may_mend: bool
) -> tuple[float, bool]:
    """Factor with the inertia of a minimum. Returns the shift, and whether the first try failed."""
    shift = last_shift / 4 if last_shift > SMALLEST_SHIFT else 0.0
    tries = 0
    while shift <= LARGEST_SHIFT:
        mend = may_mend and tries % 2 == 1
        if factorise(pattern, system.matrix, shift, mend, system.factor) == 2 * len(pattern.order):
            break
        if mend or not may_mend:
            shift = max(8 * shift, SMALLEST_SHIFT)
        tries += 1
    return shift, tries > 0
