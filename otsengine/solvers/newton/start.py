"""The first iterate: from nothing, from an operating point, or from an earlier solution."""

import math

import numpy as np

from otsengine.arrays import Floats
from otsengine.solvers.newton.equations import bound_rows, evaluate_bounds, evaluate_flows
from otsengine.solvers.newton.factor import factorise, substitute
from otsengine.solvers.newton.model import VA, VM, Model, P, Q
from otsengine.solvers.newton.pattern import Pattern, Places
from otsengine.solvers.newton.quads import in_place
from otsengine.solvers.newton.state import Iterate, Switches, Work


@in_place
def set_switches(model: Model, pattern: Pattern, switches: Switches) -> None:
    """From the statuses, the limits in force and the islands."""
    branch, (closed, active, anchor) = model.branch, switches
    upper, lower = bound_rows(model)
    for k in range(len(active)):
        active[k] = model.finite[k]
    for i in range(len(anchor)):
        anchor[i] = i
    for b in range(len(closed)):
        if closed[b]:
            i, j = _root(anchor, branch.f[b]), _root(anchor, branch.t[b])
            # A bus's slot is that of its diagonal block, so it rises with the elimination order.
            anchor[i] = anchor[j] = i if pattern.slot[i] > pattern.slot[j] else j
        else:
            active[b] = active[len(closed) + b] = active[upper + b] = active[lower + b] = 0.0
    for i in range(len(anchor)):
        anchor[i] = _root(anchor, anchor[i])


@in_place
def _root(parent: Places, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


def start_cold(model: Model, pattern: Pattern, work: Work) -> None:
    branches, buses, point = len(model.branch.f), len(pattern.order), work.point
    lower, upper = model.lower[branches:], model.upper[branches:]
    usual = np.concatenate([np.ones(buses), np.zeros(len(point.column))])
    middle = (
        np.maximum(lower, np.minimum(upper, usual) - 10)
        + np.minimum(upper, np.maximum(lower, usual) + 10)
    ) / 2
    middle[:buses] = np.where(
        upper[:buses] - lower[:buses] < 1,
        middle[:buses],
        np.clip(1.0, lower[:buses], upper[:buses]),
    )
    point.bus[:, VM] = middle[:buses]
    _level(model, work.switches, point.bus, work.system.matrix)
    factorise(pattern, work.system.matrix, 0.0, work.system.factor)
    substitute(pattern, work.system.factor, point.bus)
    start_at(model, work, point.bus[:, VA], point.bus[:, VM], middle[buses:])


def start_at(model: Model, work: Work, va: Floats, vm: Floats, columns: Floats) -> None:
    branches, point = len(model.branch.f), work.point
    lower, upper = model.lower[branches:], model.upper[branches:]
    margin = 0.1 * np.clip(upper - lower, 0, 1)
    inside = np.clip(np.concatenate([vm, columns]), lower + margin, upper - margin)
    point.bus[:, VA], point.bus[:, VM], point.column[:] = va, inside[: len(vm)], inside[len(vm) :]
    point.bus[:, P], point.bus[:, Q] = 1.0, 0.0
    evaluate_flows(model, work.switches, point, work.values)
    evaluate_bounds(model, point, work.values)
    active, limit = work.switches.active, work.values.limit
    floor = np.concatenate(
        [
            np.tile(0.3 * model.branch.rating, 2),
            np.tile(0.1 * np.clip(model.upper - model.lower, 1e-6, 1), 2),
        ]
    )
    point.slack[:] = np.where(active, np.maximum(np.abs(limit), floor), 1.0)
    point.dual[:] = active * 1.0 / point.slack


@in_place
def _level(model: Model, switches: Switches, x: Floats, matrix: Floats) -> None:
    """The system for the voltages, near those in `x`, that drive the least through the branches.

    Flat voltages would drive huge flows through transformers and phase shifters of low impedance.
    """
    branch = model.branch
    for k in range(matrix.size):
        matrix.flat[k] = 0.0
    for i in range(len(x)):
        hold = 1e9 if model.bus.fixed[i] else 1.0
        matrix[i, VA, VA], matrix[i, VM, VM] = 1.0 * (switches.anchor[i] == i), hold
        matrix[i, P, P] = matrix[i, Q, Q] = 1.0
        x[i, VA], x[i, VM], x[i, P], x[i, Q] = 0.0, hold * x[i, VM], 0.0, 0.0
    for b in range(len(branch.f)):
        f, t, block, ratio = branch.f[b], branch.t[b], branch.block[b], 1 / branch.tap[b]
        y = switches.closed[b] * math.hypot(branch.terms[b, 2, 0], branch.terms[b, 2, 1])
        matrix[f, VA, VA] += y
        matrix[t, VA, VA] += y
        matrix[block, VA, VA] -= y
        x[f, VA] += y * branch.shift[b]
        x[t, VA] -= y * branch.shift[b]
        matrix[f, VM, VM] += y * ratio * ratio
        matrix[t, VM, VM] += y
        matrix[block, VM, VM] -= y * ratio


@in_place
def start_warm(model: Model, work: Work, old: Iterate, rescale: float, mu: float) -> None:
    """Take an earlier solution, and move each s and z off the boundary until s z = mu."""
    switches, point, _, values, _ = work
    first = len(model.branch.f)
    for i in range(len(point.bus)):
        point.bus[i, VA] = old.bus[i, VA]
        point.bus[i, VM] = min(max(old.bus[i, VM], model.lower[first + i]), model.upper[first + i])
        point.bus[i, P], point.bus[i, Q] = rescale * old.bus[i, P], rescale * old.bus[i, Q]
    first += len(point.bus)
    for k in range(len(point.column)):
        point.column[k] = min(max(old.column[k], model.lower[first + k]), model.upper[first + k])
    evaluate_flows(model, switches, point, values)
    evaluate_bounds(model, point, values)
    for k in range(len(point.dual)):
        lead = abs(values.limit[k]) - rescale * old.dual[k]
        larger = 0.5 * (abs(lead) + math.sqrt(lead * lead + 4 * mu))
        point.slack[k] = (larger if lead > 0 else mu / larger) if switches.active[k] else 1.0
        point.dual[k] = switches.active[k] * mu / point.slack[k]
