"""What a border adds to each part of an iteration.

In the border's coordinates, its step d and the force y on the kernel solve

    W d - y = -g,     d + C y = d₀

W is the border's Hessian and g its pressure. C is the kernel's compliance and d₀ its own step.
"""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.dense import (
    Indefinite,
    add_squares,
    empty_indefinite,
    factorise_dense,
    project,
    substitute_dense,
)
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import in_place
from otsengine.kernels.newton.border import Border
from otsengine.kernels.newton.controls import (
    Controls,
    find_compliance,
    push_controls,
    read_controls,
)
from otsengine.kernels.newton.model import VM, Model
from otsengine.kernels.newton.progress import Measures
from otsengine.kernels.newton.state import System, Work
from otsengine.kernels.newton.tangent import (
    Tangent,
    add,
    add_pressure,
    evaluate_rows,
    find_roots,
    follow,
    inner,
    tangent_of,
)
from otsengine.support.arrays import Floats

# A proximal term, above the kernel's own: a row's weight multiplies a column's give here.
COLUMN_STIFFNESS = 1e-6
# The border's own directions are its coordinates if they are under this share of the controls.
NARROW_SHARE = 0.7


class Coupling(NamedTuple):
    """In p.u. and scaled costs. The border's limits begin at `first`.

    Its coordinates are the controls' move from `origin`, times the `basis` if that has rows. The
    `curvature` is by the first few of them. By magnitude and then by column, a `spring` pulls
    towards a `rest`. `cost` has that of the last iterate. The rest is room to work in: a `half` of
    a product, a value `by_control`, d and y in `both`, and the kernel's gradient without y.
    """

    controls: Controls
    tangent: Tangent
    dense: Indefinite
    first: int
    origin: Floats
    basis: Floats
    curvature: Floats
    spring: Floats
    rest: Floats
    cost: Floats
    half: Floats
    by_control: Floats
    both: Floats
    by_bus: Floats
    by_column: Floats


def coupling_of(
    border: Border, controls: Controls, work: Work, overload: Floats, rest: Floats
) -> Coupling:
    count, rows, injections = len(controls.chosen), len(border.flow), len(controls.source)
    if border.directions is None or len(border.directions) + 2 * rows > NARROW_SHARE * count:
        basis, curvature = np.zeros((0, count)), border.curvature_by_controls()
        gradient = border.gradient
    else:
        basis = np.vstack([border.directions, border.gradient.real, border.gradient.imag])
        own = np.eye(2 * rows, len(basis), len(border.directions))
        curvature, gradient = border.curvature, own[:rows] + 1j * own[rows:]
    on_buses, on_columns = np.zeros(len(work.point.bus)), np.zeros(len(controls.by_injection))
    on_buses[controls.buses] = border.damping[injections:]
    np.add.at(on_columns, controls.source, border.damping[:injections] * controls.factor**2)
    origin = border.origin.copy()
    origin[:injections] -= controls.constant
    return Coupling(
        controls=controls,
        tangent=tangent_of(border, gradient, overload),
        dense=empty_indefinite(2 * gradient.shape[1]),
        first=len(work.point.dual) - rows - len(border.rating),
        origin=origin,
        basis=basis,
        curvature=np.ascontiguousarray(curvature),
        spring=np.concatenate([on_buses, on_columns[controls.feed]]),
        rest=rest,
        cost=np.zeros(1),
        half=np.zeros_like(basis),
        by_control=np.zeros(count),
        both=np.zeros(2 * gradient.shape[1]),
        by_bus=np.zeros(work.point.bus.size),
        by_column=np.zeros(len(work.point.column)),
    )


@in_place
def evaluate_border(coupling: Coupling, work: Work) -> float:
    """Set its limits, and add its part of the Lagrangian's gradient. Returns its cost."""
    point, values, size = work.point, work.values, len(coupling.both) // 2
    move, force, cost = coupling.both[:size], coupling.both[size:], 0.0
    read_controls(coupling.controls, point.bus, point.column, coupling.by_control)
    add(-1.0, coupling.origin, coupling.by_control)
    _to_coordinates(coupling, move)
    for k in range(size):
        force[k] = inner(coupling.curvature[k], move) if k < len(coupling.curvature) else 0.0
        cost += 0.5 * force[k] * move[k]
    dual, limit = point.dual[coupling.first :], values.limit[coupling.first :]
    cost += evaluate_rows(coupling.tangent, move, dual, limit, force)
    _push(coupling, force, work)
    buses = len(point.bus)
    for k in range(len(coupling.spring)):
        stretch = (point.bus[k, VM] if k < buses else point.column[k - buses]) - coupling.rest[k]
        cost += 0.5 * coupling.spring[k] * stretch**2
        if k < buses:
            values.bus[k, VM] += coupling.spring[k] * stretch
        else:
            values.column[k - buses] += coupling.spring[k] * stretch
    coupling.cost[0] = cost
    return cost


@in_place
def with_overloads(coupling: Coupling, now: Measures) -> Measures:
    """Their gradient counts too. All is a share of the prices, which a border can raise far."""
    cost, lagrangian, violation, stationarity, gap, drift, limits, price = now
    for g in range(len(coupling.tangent.unpaid)):
        stationarity = max(stationarity, abs(coupling.tangent.unpaid[g]))
    stationarity /= max(price, 1.0)
    return Measures(cost, lagrangian, violation, stationarity, gap, drift, limits, price)


@in_place
def add_springs(coupling: Coupling, model: Model, system: System) -> None:
    """To the weights of the upper bounds, which stand beside them on the diagonal."""
    weight, buses = system.weight[model.bounds_at[0] + len(model.branch.f) :], len(system.rhs)
    for k in range(len(coupling.spring)):
        weight[k] += coupling.spring[k] + (COLUMN_STIFFNESS if k >= buses else 0.0)


@in_place
def factorise_border(coupling: Coupling, pattern: Pattern, system: System) -> int:
    """How many more positive eigenvalues the kernel's system has with it than without."""
    matrix, compliance = coupling.dense.matrix, coupling.controls.inverse.entries
    size, curved = len(matrix) // 2, len(coupling.curvature)
    find_roots(coupling.tangent, system.weight[coupling.first :])
    find_compliance(coupling.controls, pattern, system)
    if len(coupling.basis):
        project(coupling.basis, compliance, coupling.half)
    for a in range(size):
        for b in range(size):
            matrix[a, b] = coupling.curvature[a, b] if max(a, b) < curved else 0.0
            matrix[a, size + b] = -1.0 if a == b else 0.0
            matrix[size + a, size + b] = -compliance[a, b]
    add_squares(coupling.tangent.roots, matrix)
    return factorise_dense(coupling.dense) - size


@in_place
def apply_force(coupling: Coupling, work: Work) -> None:
    """Find d and y from the kernel's own step, and add y to the kernel's gradient."""
    both, step, values, size = coupling.both, work.step, work.values, len(coupling.both) // 2
    read_controls(coupling.controls, step.bus, step.column, coupling.by_control)
    _to_coordinates(coupling, both[size:])
    for k in range(size):
        both[k] = 0.0
    add_pressure(coupling.tangent, work.system.push[coupling.first :], both[:size])
    for k in range(len(both)):
        both[k] = -both[k]
    substitute_dense(coupling.dense, both)
    for k in range(len(coupling.by_bus)):
        coupling.by_bus[k] = values.bus.flat[k]
    for k in range(len(coupling.by_column)):
        coupling.by_column[k] = values.column[k]
    _push(coupling, both[size:], work)


@in_place
def release_force(coupling: Coupling, work: Work) -> None:
    """Take y out of the gradient again, and let the border's limits follow d.

    The kernel's own idea of that move has rounding that the rows' weights would magnify.
    """
    for k in range(len(coupling.by_bus)):
        work.values.bus.flat[k] = coupling.by_bus[k]
    for k in range(len(coupling.by_column)):
        work.values.column[k] = coupling.by_column[k]
    move = coupling.both[: len(coupling.both) // 2]
    follow(coupling.tangent, move, work.system.change[coupling.first :])


@in_place
def advance_overloads(coupling: Coupling, share: float) -> None:
    add(share, coupling.tangent.step, coupling.tangent.overload)


@in_place
def _to_coordinates(coupling: Coupling, found: Floats) -> None:
    """Those of `by_control`."""
    basis, by_control = coupling.basis, coupling.by_control
    for k in range(len(found)):
        found[k] = inner(basis[k], by_control) if len(basis) else by_control[k]


@in_place
def _push(coupling: Coupling, force: Floats, work: Work) -> None:
    """Add a gradient by the coordinates to the kernel's."""
    basis, by_control = coupling.basis, coupling.by_control
    for k in range(len(by_control)):
        by_control[k] = 0.0 if len(basis) else force[k]
    for k in range(len(basis)):
        add(force[k], basis[k], by_control)
    push_controls(coupling.controls, by_control, work.values.bus, work.values.column)
