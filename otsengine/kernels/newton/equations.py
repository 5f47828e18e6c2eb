"""The flows, the limits and the gradient of the Lagrangian.

A rating r limits an end's power S through c = (|S|² - r²) / 2r, continued as |S| - r beyond the
rating: smooth at no flow, nearly linear under overload, and its multiplier is the rating's price.
"""

import math

from otsengine.kernels.blocks.quads import dot, in_place, load, quad, store
from otsengine.kernels.newton.model import VA, VM, Model, P, Q
from otsengine.kernels.newton.state import Iterate, Switches, Values
from otsengine.support.arrays import Floats

# A branch's quads in `Values.flows`: the flows; their derivatives by the angle difference and by
# the two magnitudes; and 1 / max(|S|, r), which turns the flows into the derivatives of c.
FLOW, BY_ANGLE, BY_FROM, BY_TO, REACH = range(5)


@in_place
def evaluate_flows(model: Model, switches: Switches, point: Iterate, values: Values) -> None:
    """The flows with their derivatives, and the limits on ratings. An open branch has zeros."""
    branch, x, phasor, flows = model.branch, point.bus, values.phasor, values.flows
    for i in range(len(x)):
        phasor[i, 0], phasor[i, 1] = math.cos(x[i, VA]), math.sin(x[i, VA])
    branches = len(branch.f)
    for b in range(branches):
        f, t, status = branch.f[b], branch.t[b], 1.0 * switches.closed[b]
        vf, vt = status * x[f, VM], status * x[t, VM]
        cos = phasor[f, 0] * phasor[t, 0] + phasor[f, 1] * phasor[t, 1]
        sin = phasor[f, 1] * phasor[t, 0] - phasor[f, 0] * phasor[t, 1]
        own_f, own_t = vf * load(branch.terms, 4 * b), vt * load(branch.terms, 4 * b + 1)
        even, odd = load(branch.terms, 4 * b + 2), load(branch.terms, 4 * b + 3)
        mutual = cos * even + sin * odd
        flow = vf * own_f + vt * own_t + vf * vt * mutual
        store(flows, 5 * b + FLOW, flow)
        store(flows, 5 * b + BY_ANGLE, vf * vt * (cos * odd - sin * even))
        store(flows, 5 * b + BY_FROM, 2.0 * own_f + vt * mutual)
        store(flows, 5 * b + BY_TO, 2.0 * own_t + vf * mutual)

        rating, squares = branch.rating[b], flow * flow
        for end in range(2):
            square = squares[2 * end] + squares[2 * end + 1]
            size = math.sqrt(square) if square > rating * rating else rating
            reach = 1 / size
            values.limit[end * branches + b] = 0.5 * (square * reach + size) - rating
            flows[b, REACH, 2 * end] = flows[b, REACH, 2 * end + 1] = reach


@in_place
def evaluate_bounds(model: Model, point: Iterate, values: Values) -> None:
    """The limits that are bounds. One that does not exist gets the value -1."""
    branch, x, limit = model.branch, point.bus, values.limit
    upper, lower = model.bounds_at
    branches = len(branch.f)
    for b in range(branches):
        limit[upper + b] = x[branch.f[b], VA] - x[branch.t[b], VA]
    for i in range(len(x)):
        limit[upper + branches + i] = x[i, VM]
    for k in range(len(point.column)):
        limit[upper + branches + len(x) + k] = point.column[k]
    for k in range(len(model.upper)):
        value = limit[upper + k]
        limit[upper + k] = value - model.upper[k] if model.finite[upper + k] else -1.0
        limit[lower + k] = model.lower[k] - value if model.finite[lower + k] else -1.0


@in_place
def evaluate_gradient(model: Model, point: Iterate, values: Values) -> float:
    """The imbalances and the gradient of the Lagrangian. Returns the scaled cost."""
    bus, branch, supply = model.bus, model.branch, model.supply
    x, flows, gradient = point.bus, values.flows, values.bus
    for i in range(len(x)):
        v, p, q = x[i, VM], bus.shunt[i, 0], bus.shunt[i, 1]
        by_vm = 2 * v * (p * x[i, P] + q * x[i, Q])
        store(gradient, i, quad(0.0, by_vm, bus.load[i, 0] + p * v * v, bus.load[i, 1] + q * v * v))
    for b in range(len(branch.f)):
        f, t, flow = branch.f[b], branch.t[b], load(flows, 5 * b + FLOW)
        prices = quad(x[f, P], x[f, Q], x[t, P], x[t, Q])
        by_angle = dot(prices, load(flows, 5 * b + BY_ANGLE))
        by_from = dot(prices, load(flows, 5 * b + BY_FROM))
        by_to = dot(prices, load(flows, 5 * b + BY_TO))
        store(gradient, f, load(gradient, f) + quad(by_angle, by_from, flow[0], flow[1]))
        store(gradient, t, load(gradient, t) + quad(-by_angle, by_to, flow[2], flow[3]))
    cost = model.constant
    for k in range(len(point.column)):
        u, row, linked, gain = point.column[k], supply.row[k], supply.linked_row[k], supply.gain[k]
        cost += (supply.quadratic[k] * u + supply.linear[k]) * u
        earned = x.flat[row] + gain * x.flat[linked]
        values.column[k] = 2 * supply.quadratic[k] * u + supply.linear[k] - earned
        gradient.flat[row] -= u
        gradient.flat[linked] -= gain * u
    add_limit_gradients(model, flows, point.dual, gradient, values.column)
    return cost


@in_place
def add_limit_gradients(
    model: Model, flows: Floats, dual: Floats, by_bus: Floats, by_column: Floats
) -> None:
    """Add the gradient of the limits, each times its `dual`."""
    branch, branches = model.branch, len(model.branch.f)
    upper, lower = model.bounds_at
    for b in range(branches):
        f, t = branch.f[b], branch.t[b]
        ends = quad(dual[b], dual[b], dual[branches + b], dual[branches + b])
        prices = ends * load(flows, 5 * b + FLOW) * load(flows, 5 * b + REACH)
        by_angle = dot(prices, load(flows, 5 * b + BY_ANGLE)) + dual[upper + b] - dual[lower + b]
        by_bus[f, VA] += by_angle
        by_bus[t, VA] -= by_angle
        by_bus[f, VM] += dot(prices, load(flows, 5 * b + BY_FROM))
        by_bus[t, VM] += dot(prices, load(flows, 5 * b + BY_TO))
    for i in range(len(by_bus)):
        by_bus[i, VM] += dual[upper + branches + i] - dual[lower + branches + i]
    first = branches + len(by_bus)
    for k in range(len(by_column)):
        by_column[k] += dual[upper + first + k] - dual[lower + first + k]
