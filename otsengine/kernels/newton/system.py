"""The Newton system, with the limits and the columns eliminated into blocks by bus."""

from otsengine.kernels.blocks.quads import Quad, dot, in_place, load, quad, store
from otsengine.kernels.newton.equations import (
    BY_ANGLE,
    BY_FROM,
    BY_TO,
    FLOW,
    REACH,
    add_limit_gradients,
)
from otsengine.kernels.newton.model import VA, VM, Model, P, Q
from otsengine.kernels.newton.state import Iterate, Switches, System, Values
from otsengine.support.arrays import Floats

# A diagonal entry that keeps its unknown where it is.
RIGID = 1e40
# Proximal terms: they keep every pivot from zero, and leave the solution where it is.
COLUMN_STIFFNESS = 1e-9
BALANCE_GIVE = 1e-12


@in_place
def condense_buses(model: Model, switches: Switches, point: Iterate, system: System) -> None:
    """Start the matrix with the shunts, the magnitudes' bounds and the columns."""
    bus = model.bus
    supply = model.supply
    x = point.bus
    matrix = system.matrix
    weight = system.weight
    upper, lower = model.bounds_at
    first = len(model.branch.f)
    for i in range(len(x)):
        p, q, v = 2 * bus.shunt[i, 0], 2 * bus.shunt[i, 1], x[i, VM]
        curvature = (
            p * x[i, P] + q * x[i, Q] + weight[upper + first + i] + weight[lower + first + i]
        )
        store(matrix, 4 * i + VA, quad(RIGID if switches.anchor[i] == i else 0.0, 0.0, 0.0, 0.0))
        store(matrix, 4 * i + VM, quad(0.0, RIGID if bus.fixed[i] else curvature, p * v, q * v))
        store(matrix, 4 * i + P, quad(0.0, p * v, -BALANCE_GIVE, 0.0))
        store(matrix, 4 * i + Q, quad(0.0, q * v, 0.0, -BALANCE_GIVE))
    for k in range(4 * len(x), 4 * len(matrix)):
        store(matrix, k, quad(0.0, 0.0, 0.0, 0.0))
    first += len(x)
    for k in range(len(point.column)):
        curvature = 2 * supply.quadratic[k] + weight[upper + first + k] + weight[lower + first + k]
        give = system.give[k] = 0.0 if supply.fixed[k] else 1 / (curvature + COLUMN_STIFFNESS)
        row, linked = supply.row[k], supply.linked_row[k]
        matrix.flat[4 * row + row % 4] -= give
        if supply.gain[k]:
            matrix.flat[4 * linked + linked % 4] -= give * supply.gain[k] ** 2
            matrix.flat[supply.cross[k, 0]] -= give * supply.share[k]
            matrix.flat[supply.cross[k, 1]] -= give * supply.share[k]


@in_place
def condense_branches(
    model: Model, switches: Switches, point: Iterate, values: Values, system: System
) -> None:
    """Add each closed branch's Jacobian, and its Hessian in (δ, vf, vt), written (a, f, t)."""
    branch, x, flows, matrix = model.branch, point.bus, values.flows, system.matrix
    dual, weight, branches = point.dual, system.weight, len(branch.f)
    upper, lower = model.bounds_at
    for b in range(branches):
        if not switches.closed[b]:
            continue
        f, t = branch.f[b], branch.t[b]
        vf, vt = x[f, VM], x[t, VM]
        flow, reach = load(flows, 5 * b + FLOW), load(flows, 5 * b + REACH)
        ja, jf = load(flows, 5 * b + BY_ANGLE), load(flows, 5 * b + BY_FROM)
        jt = load(flows, 5 * b + BY_TO)

        # The curvature of the flows, each at its price.
        bend = reach * quad(dual[b], dual[b], dual[branches + b], dual[branches + b])
        prices = quad(x[f, P], x[f, Q], x[t, P], x[t, Q]) + bend * flow
        ff = 2 * dot(prices, load(branch.terms, 4 * b))
        tt = 2 * dot(prices, load(branch.terms, 4 * b + 1))
        mutual = dot(prices, flow) - 0.5 * (ff * vf * vf + tt * vt * vt)
        inverse = 1 / (vf * vt)
        turn = dot(prices, ja) * inverse

        # The ratings' own curvature and their barrier, as a matrix on the flows.
        normal = flow * reach
        pull = normal * quad(weight[b], weight[b], weight[branches + b], weight[branches + b])
        own = bend + pull * normal
        other = pull * _swapped(normal)
        wa, wf = own * ja + other * _swapped(ja), own * jf + other * _swapped(jf)
        aa = dot(wa, ja) - mutual + weight[upper + b] + weight[lower + b]
        af, at = dot(wa, jf) + turn * vt, dot(wa, jt) + turn * vf
        ft = dot(wf, jt) + mutual * inverse
        ff += dot(wf, jf)
        tt += dot(own * jt + other * _swapped(jt), jt)

        _add(
            matrix,
            f,
            quad(aa, af, ja[0], ja[1]),
            quad(af, ff, jf[0], jf[1]),
            ja[0],
            jf[0],
            ja[1],
            jf[1],
        )
        _add(
            matrix,
            t,
            quad(aa, -at, -ja[2], -ja[3]),
            quad(-at, tt, jt[2], jt[3]),
            -ja[2],
            jt[2],
            -ja[3],
            jt[3],
        )
        if branch.forward[b]:
            by_va, by_vm = quad(-aa, at, ja[2], ja[3]), quad(-af, ft, jf[2], jf[3])
            _add(matrix, branch.block[b], by_va, by_vm, -ja[0], jt[0], -ja[1], jt[1])
        else:
            by_va, by_vm = quad(-aa, -af, -ja[0], -ja[1]), quad(at, ft, jt[0], jt[1])
            _add(matrix, branch.block[b], by_va, by_vm, ja[2], jf[2], ja[3], jf[3])


@in_place
def _swapped(flows: Quad) -> Quad:
    return quad(flows[1], flows[0], flows[3], flows[2])


@in_place
def _add(
    matrix: Floats, block: int, va: Quad, vm: Quad, pa: float, pv: float, qa: float, qv: float
) -> None:
    """Add rows `va` and `vm` to a block, and the derivatives of P and Q to the rows below."""
    store(matrix, 4 * block + VA, load(matrix, 4 * block + VA) + va)
    store(matrix, 4 * block + VM, load(matrix, 4 * block + VM) + vm)
    store(matrix, 4 * block + P, load(matrix, 4 * block + P) + quad(pa, pv, 0.0, 0.0))
    store(matrix, 4 * block + Q, load(matrix, 4 * block + Q) + quad(qa, qv, 0.0, 0.0))


@in_place
def condense_rhs(model: Model, values: Values, system: System, step: Iterate) -> None:
    """Write the right-hand side to `system.rhs` and `step.bus`, and each column's own move."""
    supply, rhs = model.supply, system.rhs
    for i in range(len(rhs)):
        store(rhs, i, load(values.bus, i))
    for k in range(len(step.column)):
        step.column[k] = values.column[k]
    add_limit_gradients(model, values.flows, system.push, rhs, step.column)
    for k in range(len(step.column)):
        step.column[k] *= -system.give[k]
        rhs.flat[supply.row[k]] -= step.column[k]
        rhs.flat[supply.linked_row[k]] -= supply.gain[k] * step.column[k]
    for i in range(len(rhs)):
        store(rhs, i, -1.0 * load(rhs, i))
        store(step.bus, i, load(rhs, i))


@in_place
def expand(model: Model, values: Values, system: System, step: Iterate) -> None:
    """From the step of the buses, that of the columns, and the linear change of each limit."""
    branch, supply, flows, dx = model.branch, model.supply, values.flows, step.bus
    change, branches = system.change, len(branch.f)
    upper, lower = model.bounds_at
    for b in range(branches):
        f, t = branch.f[b], branch.t[b]
        angle = dx[f, VA] - dx[t, VA]
        moved = angle * load(flows, 5 * b + BY_ANGLE) + dx[f, VM] * load(flows, 5 * b + BY_FROM)
        moved = moved + dx[t, VM] * load(flows, 5 * b + BY_TO)
        outward = moved * load(flows, 5 * b + FLOW) * load(flows, 5 * b + REACH)
        change[b], change[branches + b] = outward[0] + outward[1], outward[2] + outward[3]
        change[upper + b], change[lower + b] = angle, -angle
    for i in range(len(dx)):
        change[upper + branches + i], change[lower + branches + i] = dx[i, VM], -dx[i, VM]
    first = branches + len(dx)
    for k in range(len(step.column)):
        price = dx.flat[supply.row[k]] + supply.gain[k] * dx.flat[supply.linked_row[k]]
        step.column[k] += system.give[k] * price
        change[upper + first + k], change[lower + first + k] = step.column[k], -step.column[k]
