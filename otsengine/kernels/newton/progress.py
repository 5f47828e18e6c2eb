"""How far an iterate is from a solution, and whether to go on."""

import math
from typing import NamedTuple

from otsengine.kernels.blocks.quads import in_place, vectorised
from otsengine.kernels.newton.model import VA, VM, Model, P, Q
from otsengine.kernels.newton.state import Iterate, Switches, Values

# The verdicts. `answer.py` turns each into a status.
RUNNING, CONVERGED, NO_DISPATCH, TOO_DEAR, BROKE_DOWN = range(5)

# Where the Lagrangian is stationary, it is a local lower bound on the cost. These are the
# gradients, as shares of the largest price, at which we believe that.
CUTOFF_DOUBT, INFEASIBLE_DOUBT = 1e-1, 1e-2
# Before this iteration the multipliers are still those of the start.
FIRST_CUTOFF = 2
ABSURD_PRICE = 1e10
# The least gap that rounding lets us ask for, for each limit.
FINEST_MU = 1e-12


class Goal(NamedTuple):
    """Tolerances on the measures, `gap` relative to the cost, and the scaled cost to give up at.

    With `haste` it gives up sooner, by counting on that share of the gap to raise the Lagrangian.
    """

    violation: float
    stationarity: float
    gap: float
    cutoff: float = math.inf
    haste: float = 0.0


class Course(NamedTuple):
    """What one slice of iterations hands to the next.

    `shift` last made the Hessian convex along the balances, and `curved` says if any was needed.
    `cost` is scaled, and that of the last point.
    """

    verdict: int = RUNNING
    iterations: int = 0
    shift: float = 0.0
    curved: bool = False
    cost: float = math.nan


class Measures(NamedTuple):
    """In p.u. and scaled costs.

    `gap` is the sum of s z over the `limits` in force, `drift` what the residuals are worth at
    their multipliers, and `price` the largest at any bus.
    """

    cost: float
    lagrangian: float
    violation: float
    stationarity: float
    gap: float
    drift: float
    limits: float
    price: float


@vectorised
def measure(
    model: Model, switches: Switches, point: Iterate, values: Values, cost: float
) -> Measures:
    x, gradient = point.bus, values.bus
    worth = violation = stationarity = gap = limits = price = 0.0
    for k in range(len(point.dual)):
        worth += point.dual[k] * values.limit[k]
        gap += point.dual[k] * point.slack[k]
        limits += switches.active[k]
    for k in range(len(point.dual)):
        if values.limit[k] > violation and switches.active[k]:
            violation = values.limit[k]
    for i in range(len(x)):
        worth += x[i, P] * gradient[i, P] + x[i, Q] * gradient[i, Q]
        violation = max(violation, max(abs(gradient[i, P]), abs(gradient[i, Q])))
        by_vm = 0.0 if model.bus.fixed[i] else abs(gradient[i, VM])
        stationarity = max(stationarity, model.bus.impedance[i] * max(abs(gradient[i, VA]), by_vm))
        price = max(price, max(abs(x[i, P]), abs(x[i, Q])))
    for k in range(len(point.column)):
        stationarity = max(stationarity, 0.0 if model.supply.fixed[k] else abs(values.column[k]))
    drift = abs(worth + gap)
    return Measures(cost, cost + worth, violation, stationarity, gap, drift, max(limits, 1), price)


@in_place
def wanted_gap(now: Measures, goal: Goal) -> float:
    return max(goal.gap * abs(now.cost), FINEST_MU * now.limits)


@in_place
def judge(now: Measures, goal: Goal, dearest: float, iterations: int) -> int:
    if not math.isfinite(now.lagrangian + now.gap):
        return BROKE_DOWN
    feasible = now.violation <= goal.violation
    settled = now.gap + now.drift <= wanted_gap(now, goal)
    if feasible and settled and now.stationarity <= goal.stationarity:
        return CONVERGED
    doubt = now.stationarity / max(now.price, 1.0)
    is_dear = now.lagrangian + goal.haste * now.gap > goal.cutoff
    if is_dear and doubt < CUTOFF_DOUBT and iterations + (goal.haste > 0) >= FIRST_CUTOFF:
        return TOO_DEAR
    beyond_any_dispatch = now.lagrangian > dearest + max(abs(now.cost), 1.0)
    if (beyond_any_dispatch and doubt < INFEASIBLE_DOUBT) or now.price > ABSURD_PRICE:
        return BROKE_DOWN if feasible else NO_DISPATCH
    return RUNNING
