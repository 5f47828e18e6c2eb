"""The power that leaves each bus, and its Jacobian by the angles θ and the logarithms ρ of |V|.

A branch takes S = own + mutual at each end, with own = conj(y_own) |V|² and
mutual = conj(y_across) V conj(V_far). So dS = 2 own dρ + mutual (dρ + dρ_far + j (dθ - dθ_far)).
"""

from otsengine.kernels.blocks.lu import (
    Pair,
    add_pair,
    clear,
    factorise,
    pair,
    put_pair,
    substitute,
    substitute_transposed,
)
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import Quad, in_place, load, quad, splat, store
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.lanes import LANES, Lanes
from otsengine.kernels.flow.model import Model
from otsengine.support.arrays import Floats

# p.u. of voltage for one of reactive power. The factors do not pivot between nodes, so a regulated
# bus's node needs a diagonal. It is in the Jacobian alone, and moves no solution.
DROOP = 1e-8


@in_place
def square(z: Pair) -> Quad:
    return z[0] * z[0] + z[1] * z[1]


@in_place
def _times(y: complex, real: Quad, imaginary: Quad) -> Pair:
    return y.real * real - y.imag * imaginary, y.real * imaginary + y.imag * real


@in_place
def mutual_powers(model: Model, voltage: Floats, b: int) -> tuple[Pair, Pair]:
    """At the from end and the to end of a branch, were it closed."""
    (ef, ff), (et, ft) = pair(voltage, model.f[b]), pair(voltage, model.t[b])
    c, s = ef * et + ff * ft, ff * et - ef * ft
    return _times(model.y[b, 1], c, s), _times(model.y[b, 2], c, -1.0 * s)


@in_place
def end_powers(model: Model, voltage: Floats, b: int) -> tuple[Pair, Pair]:
    (pf, qf), (pt, qt) = mutual_powers(model, voltage, b)
    near, far = square(pair(voltage, model.f[b])), square(pair(voltage, model.t[b]))
    ff, tt = model.y[b, 0], model.y[b, 3]
    return (pf + ff.real * near, qf + ff.imag * near), (pt + tt.real * far, qt + tt.imag * far)


@in_place
def imbalance(model: Model, control: Control | None, lanes: Lanes) -> Quad:
    """Update `power`, write what each node lacks to `step`, and return the sum of its squares.

    The "power" at the node of a regulated bus is j |V|² / 2.
    """
    voltage, power = lanes.voltage, lanes.power
    for i in range(len(voltage)):
        size, (g, b) = square(pair(voltage, i)), pair(lanes.shunt, i)
        put_pair(power, i, g * size, b * size)
    for k in range(len(model.f)):
        ((pf, qf), (pt, qt)), closed = end_powers(model, voltage, k), load(lanes.closed, k)
        add_pair(power, model.f[k], closed * pf, closed * qf)
        add_pair(power, model.t[k], closed * pt, closed * qt)
    if control is not None:
        for k, i in enumerate(control.wiring.regulated):
            put_pair(power, len(voltage) + k, splat(0.0), 0.5 * square(pair(voltage, i)))
    total = splat(0.0)
    for i in range(len(power)):
        (p, q), (p_wanted, q_wanted) = pair(power, i), pair(lanes.wanted, i)
        p, q = p_wanted - p, load(lanes.free, i) * (q_wanted - q)
        put_pair(lanes.step, i, p, q)
        total = total + square((p, q))
    return total


@in_place
def factorise_jacobian(model: Model, control: Control | None, lanes: Lanes) -> None:
    """At the voltages of the last `imbalance`.

    A held magnitude has the row dρ = 0. A bus with a fixed angle has its surplus for an unknown in
    that place. Sharing that surplus out would fill a column, so `spread` does it afterwards.
    """
    blocks, sums, one = lanes.blocks, lanes.spread, splat(1.0)
    clear(blocks)
    clear(sums)
    for b in range(len(model.f)):
        mutual, closed = mutual_powers(model, lanes.voltage, b), load(lanes.closed, b)
        for end in range(2):
            near, far = (model.t[b], model.f[b]) if end else (model.f[b], model.t[b])
            p, q = closed * mutual[end][0], closed * mutual[end][1]
            block = model.block[b] ^ end
            turns, free = one - load(lanes.fixed, far), load(lanes.free, near)
            add_pair(sums, near, p, q)
            add_pair(blocks, 2 * block, turns * q, p)
            add_pair(blocks, 2 * block + 1, -1.0 * turns * free * p, free * q)
    for i in range(len(lanes.voltage)):
        (p, q), (p_total, q_total) = pair(sums, i), pair(lanes.power, i)
        block, free, fixed = 2 * model.pattern.slot[i], load(lanes.free, i), load(lanes.fixed, i)
        turns = one - fixed
        put_pair(blocks, 2 * block, fixed - turns * q, 2.0 * p_total - p)
        put_pair(blocks, 2 * block + 1, turns * free * p, free * (2.0 * q_total - q) + (one - free))
        put_pair(lanes.spread, i, load(lanes.share, i), splat(0.0))
    if control is not None:
        _add_control(model, control, lanes)
    factorise(model.pattern, blocks, lanes.block_in_row)
    substitute(model.pattern, blocks, lanes.spread)


@in_place
def _add_control(model: Model, control: Control, lanes: Lanes) -> None:
    """The rows |V|² dρ + DROOP dq = 0 of the groups that hold, and dq = dq_leader of the rest."""
    wiring, blocks, zero, one = control.wiring, lanes.blocks, splat(0.0), splat(1.0)
    regulators, groups = len(wiring.bus), len(wiring.regulated)
    for c in range(regulators):
        add_pair(blocks, 2 * wiring.blocks[c] + 1, zero, -1.0 * load(control.drive, c))
    for g in range(groups):
        node = len(lanes.voltage) + g
        holds, diagonal = load(lanes.free, node), 4 * model.pattern.slot[node]
        by_size = 2.0 * holds * load(lanes.power, 2 * node + 1)
        add_pair(blocks, 2 * wiring.blocks[regulators + g] + 1, zero, by_size)
        put_pair(blocks, diagonal, one, zero)
        put_pair(blocks, diagonal + 1, zero, DROOP * holds + (one - holds))
    for k in range(wiring.links.shape[1]):
        to, earlier = control.leader[wiring.links[0, k]], wiring.links[1, k]
        follows = quad(
            1.0 * (to[0] == earlier),
            1.0 * (to[1] == earlier),
            1.0 * (to[2] == earlier),
            1.0 * (to[3] == earlier),
        )
        add_pair(blocks, 2 * wiring.blocks[regulators + groups + k] + 1, zero, -1.0 * follows)


@in_place
def solve(model: Model, slack: Places, lanes: Lanes, x: Floats) -> None:
    """Turn more power at each bus into (dθ, dρ). Each bus then gives `taken` × `share` less."""
    substitute(model.pattern, lanes.blocks, x)
    for i in range(len(lanes.anchor)):
        for lane in range(LANES if slack[i] == i else 0):
            at = lanes.anchor[i, lane]
            lanes.taken[i, lane] = x[at, 0, lane] / lanes.spread[at, 0, lane] if at >= 0 else 0.0
    for i in range(len(x)):
        taken, (angle, size) = load(lanes.taken, slack[i]), pair(lanes.spread, i)
        store(lanes.taken, i, taken)
        add_pair(x, i, -1.0 * taken * angle, -1.0 * taken * size)


@in_place
def solve_transposed(model: Model, slack: Places, lanes: Lanes, x: Floats) -> None:
    """Turn a gradient by (θ, ρ) into one by the power wanted at each node, or by a held ρ."""
    clear(lanes.taken)
    for i in range(len(x)):
        (by_angle, by_size), (angle, size) = pair(x, i), pair(lanes.spread, i)
        by_angle = (splat(1.0) - load(lanes.fixed, i)) * by_angle
        store(x, 2 * i, by_angle)
        along = by_angle * angle + by_size * size
        store(lanes.taken, slack[i], load(lanes.taken, slack[i]) - along)
    for i in range(len(lanes.anchor)):
        for lane in range(LANES if slack[i] == i else 0):
            at = lanes.anchor[i, lane]
            if at >= 0:
                x[at, 0, lane] = lanes.taken[i, lane] / lanes.spread[at, 0, lane]
    substitute_transposed(model.pattern, lanes.blocks, x)
