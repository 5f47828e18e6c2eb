"""The primal-dual interior-point iteration."""

from typing import NamedTuple

from otsengine.solvers.newton.barrier import aim, complete, gap_after, weigh
from otsengine.solvers.newton.equations import evaluate_bounds, evaluate_flows, evaluate_gradient
from otsengine.solvers.newton.factor import factorise, refine, substitute
from otsengine.solvers.newton.model import VA, VM, Model
from otsengine.solvers.newton.pattern import Pattern
from otsengine.solvers.newton.progress import FAILED, RUNNING, Goal, judge, measure
from otsengine.solvers.newton.quads import in_place, load, quad, store
from otsengine.solvers.newton.state import Iterate, Work
from otsengine.solvers.newton.system import condense_branches, condense_buses, condense_rhs, expand

SMALLEST_SHIFT, LARGEST_SHIFT = 1e-4, 1e14
# The longest trusted move of an angle difference in radians, and of a magnitude as a share of it.
ANGLE_REACH, MAGNITUDE_REACH = 0.7, 0.3


class Course(NamedTuple):
    """What one slice of iterations hands to the next. `shift` last made the Hessian convex."""

    verdict: int = RUNNING
    iterations: int = 0
    shift: float = 0.0


@in_place
def iterate(
    model: Model, pattern: Pattern, work: Work, goal: Goal, course: Course, until: int
) -> Course:
    """Go on to a verdict, or to iteration `until`. Leaves `work.values` at the last point."""
    switches, point, step, values, system = work
    _, iterations, shift = course
    while True:
        evaluate_flows(model, switches, point, values)
        evaluate_bounds(model, point, values)
        now = measure(model, switches, point, values, evaluate_gradient(model, point, values))
        verdict = judge(model, now, goal)
        if verdict != RUNNING or iterations >= until:
            return Course(verdict, iterations, shift)

        weigh(point, system)
        condense_buses(model, switches, point, system)
        condense_branches(model, switches, point, values, system)
        shift = shift / 4 if shift > SMALLEST_SHIFT else 0.0
        while factorise(pattern, system.matrix, shift, system.factor) != 2 * len(point.bus):
            shift = max(8 * shift, SMALLEST_SHIFT)
            if shift > LARGEST_SHIFT:
                return Course(FAILED, iterations, shift)

        primal, dual = _direction(model, pattern, work, 0.0, 0.0, shift, False)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        centring = min(gap_after(point, step, primal, dual) / (now.gap + 1e-300), 1.0) ** 2
        mu = max(centring * now.gap, 0.1 * goal.gap * max(abs(now.cost), 1e-3)) / now.limits
        primal, dual = _direction(model, pattern, work, mu, min(primal, dual), shift, mu < 1e-6)
        _advance(
            point, step, min(0.995 * primal, _trusted(model, point, step)), min(0.995 * dual, 1.0)
        )
        iterations += 1


@in_place
def _direction(
    model: Model, pattern: Pattern, work: Work, mu: float, cross: float, shift: float, exact: bool
) -> tuple[float, float]:
    switches, point, step, values, system = work
    aim(point, step, switches.active, values.limit, mu, cross, system)
    condense_rhs(model, values, system, step)
    substitute(pattern, system.factor, step.bus)
    if exact:
        refine(pattern, system.matrix, shift, system.factor, system.rhs, step.bus)
    expand(model, values, system, step)
    return complete(point, switches.active, values.limit, system, step)


@in_place
def _trusted(model: Model, point: Iterate, step: Iterate) -> float:
    branch, dx, excess = model.branch, step.bus, 1.0
    for b in range(len(branch.f)):
        excess = max(excess, abs(dx[branch.f[b], VA] - dx[branch.t[b], VA]) / ANGLE_REACH)
    for i in range(len(dx)):
        excess = max(excess, abs(dx[i, VM]) / (MAGNITUDE_REACH * point.bus[i, VM]))
    return 1 / excess


@in_place
def _advance(point: Iterate, step: Iterate, primal: float, dual: float) -> None:
    shares = quad(primal, primal, dual, dual)
    for i in range(len(point.bus)):
        store(point.bus, i, load(point.bus, i) + shares * load(step.bus, i))
    for k in range(len(point.column)):
        point.column[k] += primal * step.column[k]
    for k in range(len(point.dual)):
        point.slack[k] += primal * step.slack[k]
        point.dual[k] += dual * step.dual[k]
