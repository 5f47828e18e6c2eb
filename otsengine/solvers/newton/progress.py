"""How far an iterate is from a solution, and whether to go on."""

import math
from typing import NamedTuple

from otsengine.solvers.newton.model import VA, VM, Model, P, Q
from otsengine.solvers.newton.quads import in_place, vectorised
from otsengine.solvers.newton.state import Iterate, Switches, Values

RUNNING, OPTIMAL, INFEASIBLE, CUTOFF, FAILED = range(5)


class Goal(NamedTuple):
    """Tolerances on the measures, `gap` relative to the cost, and the scaled cost to give up at."""

    violation: float
    stationarity: float
    gap: float
    cutoff: float


class Measures(NamedTuple):
    """In p.u. and scaled costs. `gap` is the sum of s z, over `limits` limits in force."""

    cost: float
    lagrangian: float
    violation: float
    stationarity: float
    gap: float
    limits: float
    price: float


@vectorised
def measure(
    model: Model, switches: Switches, point: Iterate, values: Values, cost: float
) -> Measures:
    x, gradient = point.bus, values.bus
    lagrangian, violation, stationarity, gap, limits, price = cost, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(point.dual)):
        lagrangian += point.dual[k] * values.limit[k]
        violation = max(violation, switches.active[k] * values.limit[k])
        gap += point.dual[k] * point.slack[k]
        limits += switches.active[k]
    for i in range(len(x)):
        lagrangian += x[i, P] * gradient[i, P] + x[i, Q] * gradient[i, Q]
        violation = max(violation, abs(gradient[i, P]), abs(gradient[i, Q]))
        by_vm = 0.0 if model.bus.fixed[i] else abs(gradient[i, VM])
        stationarity = max(stationarity, model.bus.impedance[i] * max(abs(gradient[i, VA]), by_vm))
        price = max(price, abs(x[i, P]), abs(x[i, Q]))
    for k in range(len(point.column)):
        stationarity = max(stationarity, 0.0 if model.supply.fixed[k] else abs(values.column[k]))
    return Measures(cost, lagrangian, violation, stationarity, gap, max(limits, 1.0), price)


@in_place
def judge(model: Model, now: Measures, goal: Goal) -> int:
    if not math.isfinite(now.lagrangian + now.gap):
        return FAILED
    size = max(abs(now.cost), 1e-3)
    settled = now.gap + abs(now.lagrangian + now.gap - now.cost) <= goal.gap * size
    if settled and now.violation <= goal.violation and now.stationarity <= goal.stationarity:
        return OPTIMAL
    if now.lagrangian > goal.cutoff and now.stationarity < 1e-2 * max(1.0, now.price):
        return CUTOFF
    if now.price > 1e7 and now.lagrangian > model.dearest or now.price > 1e10:
        return INFEASIBLE
    return RUNNING
