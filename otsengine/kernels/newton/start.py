"""The first iterate: from nothing, from an operating point, or from an earlier solution."""

import math

import numpy as np

from otsengine.kernels.blocks.factor import factorise, substitute
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place, vectorised
from otsengine.kernels.newton.barrier import centred_slack
from otsengine.kernels.newton.equations import evaluate_bounds, evaluate_flows, evaluate_gradient
from otsengine.kernels.newton.model import NARROW, VA, VM, Model, P, Q
from otsengine.kernels.newton.state import Switches, Work
from otsengine.network.grid import Grid
from otsengine.support.arrays import Floats

# The admittance, in p.u., that ties a cold magnitude to the middle of its range.
HOLD, FIXED_HOLD = 10.0, 1e9
# How far, in p.u., a wide or infinite range is taken to reach when finding its middle.
MAGNITUDE_SPAN, COLUMN_SPAN = 0.2, 10.0
# Shares of a range: how far inside it a start lies, and the least slack of a bound and a rating.
MARGIN, BOUND_SLACK, RATING_SLACK = 0.2, 0.1, 0.3
# A warm start opens a gap of WARM_GAP · disturbance^1.5 at the highest price, since the same
# disturbance costs more on a congested grid. mu is kept within these limits.
WARM_GAP, LEAST_MU, MOST_MU = 0.01, 1e-7, 5e-3
FEW_REGULATING = 0.05  # as a share of the buses


def needs_flows(grid: Grid) -> bool:
    """Whether the flows must absorb the lines' charging, since hardly a bus has a unit that can.

    A branch draws reactive power by the square of its flow. From no flow, Newton's method cannot
    see that, and drives the voltages against their lower limits.
    """
    surplus = grid.branch.charging.sum() + grid.bus.bs.sum() - grid.bus.qd.sum()
    regulating = np.unique(grid.unit.bus[grid.unit.qmax - grid.unit.qmin >= NARROW])
    return bool(len(regulating) < FEW_REGULATING * grid.buses and surplus > 0)


def start_cold(model: Model, pattern: Pattern, work: Work, mu: float, loaded: bool = False) -> None:
    """With no flows, or if `loaded` with those of a DC power flow."""
    x, system = work.point.bus, work.system
    magnitudes = slice(len(model.branch.f), len(model.branch.f) + len(x))
    columns = slice(magnitudes.stop, None)
    x[:, VM] = _middle(model.lower[magnitudes], model.upper[magnitudes], 1.0, MAGNITUDE_SPAN)
    values = _middle(model.lower[columns], model.upper[columns], 0.0, COLUMN_SPAN)
    _level(model, work.switches, x, system.matrix)
    if loaded:
        x[:, VA] += _balanced(model, work.switches, values)
    factorise(pattern, system.matrix, 0.0, False, system.factor)
    substitute(pattern, system.factor, x)
    start_at(model, work, x[:, VA], x[:, VM], values, mu)


def start_at(model: Model, work: Work, va: Floats, vm: Floats, columns: Floats, mu: float) -> None:
    """Near the given variables but well inside their bounds, with every s z at `mu`."""
    switches, point, step, values, _ = work
    width = np.clip(model.upper - model.lower, 0.0, 1.0)
    variables = slice(len(model.branch.f), None)
    lower, upper = model.lower + MARGIN * width, model.upper - MARGIN * width
    inside = np.clip(np.concatenate([vm, columns]), lower[variables], upper[variables])
    point.bus[:, VA], point.bus[:, VM], point.column[:] = va, inside[: len(vm)], inside[len(vm) :]
    point.bus[:, P], point.bus[:, Q] = 1.0, 0.0
    evaluate_flows(model, switches, point, values)
    evaluate_bounds(model, point, values)
    rating, bound = RATING_SLACK * model.branch.rating, BOUND_SLACK * np.maximum(width, 1e-6)
    least = np.concatenate([rating, rating, bound, bound])
    point.slack[:] = np.where(switches.active, np.maximum(np.abs(values.limit), least), 1.0)
    point.dual[:] = switches.active * mu / point.slack
    step.slack[:] = step.dual[:] = 0.0  # a failed attempt may have left NaN


def _middle(lower: Floats, upper: Floats, usual: float, span: float) -> Floats:
    nearest = np.clip(usual, lower, upper)
    middle: Floats = (np.maximum(lower, nearest - span) + np.minimum(upper, nearest + span)) / 2
    return middle


def _balanced(model: Model, switches: Switches, columns: Floats) -> Floats:
    """By bus, the real power injected once the `columns` are scaled to each island's load."""
    load, island = model.bus.load[:, 0], switches.anchor
    supply = np.bincount(model.supply.row, columns, 4 * len(load))[P::4].clip(min=NARROW)
    injected: Floats = supply * np.bincount(island, load)[island]
    return injected / np.bincount(island, supply)[island] - load


@in_place
def _level(model: Model, switches: Switches, x: Floats, matrix: Floats) -> None:
    """The system for the voltages, near those in `x`, that drive the least through the branches.

    Flat voltages would drive huge flows through transformers and phase shifters of low impedance.
    """
    branch = model.branch
    for k in range(matrix.size):
        matrix.flat[k] = 0.0
    for i in range(len(x)):
        hold = FIXED_HOLD if model.bus.fixed[i] else HOLD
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
def start_warm(model: Model, work: Work, rescale: float) -> None:
    """From the earlier iterate in `work`, back off the limits as far as the data have changed."""
    switches, point, step, values, _ = work
    first, price = len(model.branch.f), 1.0
    for i in range(len(point.bus)):
        vm = min(max(point.bus[i, VM], model.lower[first + i]), model.upper[first + i])
        point.bus[i, VM] = vm
        point.bus[i, P] *= rescale
        point.bus[i, Q] *= rescale
        price = max(price, max(abs(point.bus[i, P]), abs(point.bus[i, Q])))
    first += len(point.bus)
    for k in range(len(point.column)):
        point.column[k] = min(max(point.column[k], model.lower[first + k]), model.upper[first + k])
    for k in range(len(point.dual)):
        point.dual[k] *= switches.active[k] * rescale
        step.slack[k] = step.dual[k] = 0.0
    evaluate_flows(model, switches, point, values)
    evaluate_bounds(model, point, values)
    evaluate_gradient(model, point, values)

    mu = WARM_GAP * price * _disturbance(model, work) ** 1.5 / max(len(point.dual), 1)
    mu = min(max(mu, LEAST_MU), MOST_MU)
    for k in range(len(point.dual)):
        lead = abs(values.limit[k]) - point.dual[k]
        slack, active = centred_slack(lead, mu), switches.active[k]
        point.slack[k], point.dual[k] = slack if active else 1.0, active * mu / slack


@vectorised
def _disturbance(model: Model, work: Work) -> float:
    """The sum of the imbalances, the violations, and the marginal costs that meet no price."""
    values, total = work.values, 0.0
    for i in range(len(values.bus)):
        total += abs(values.bus[i, P]) + abs(values.bus[i, Q])
    for k in range(len(values.limit)):
        total += work.switches.active[k] * max(values.limit[k], 0.0)
    for k in range(len(values.column)):
        if not model.supply.fixed[k]:
            total += abs(values.column[k])
    return total
