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
from otsengine.kernels.blocks.quads import Quad, in_place, load, splat, store
from otsengine.kernels.flow.lanes import Lanes
from otsengine.kernels.flow.model import Model
from otsengine.support.arrays import Floats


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
def imbalance(model: Model, lanes: Lanes) -> Quad:
    """Update `power`, write what each bus lacks to `step`, and return the sum of its squares."""
    voltage, power = lanes.voltage, lanes.power
    for i in range(len(voltage)):
        size = square(pair(voltage, i))
        put_pair(power, i, model.shunt[i].real * size, model.shunt[i].imag * size)
    for b in range(len(model.f)):
        ((pf, qf), (pt, qt)), closed = end_powers(model, voltage, b), load(lanes.closed, b)
        add_pair(power, model.f[b], closed * pf, closed * qf)
        add_pair(power, model.t[b], closed * pt, closed * qt)
    total = splat(0.0)
    for i in range(len(voltage)):
        (p, q), (p_wanted, q_wanted) = pair(power, i), pair(lanes.wanted, i)
        p, q = p_wanted - p, load(lanes.free, i) * (q_wanted - q)
        put_pair(lanes.step, i, p, q)
        total = total + square((p, q))
    return total


@in_place
def factorise_jacobian(model: Model, slack: Places, lanes: Lanes) -> None:
    """At the voltages of the last `imbalance`.

    A held magnitude has the row dρ = 0. A slack bus has its surplus for an unknown, in place of
    its angle. Sharing that surplus out would fill a column, so `spread` does it afterwards.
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
            turns = 1.0 * (slack[far] != far)
            free = load(lanes.free, near)
            add_pair(sums, near, p, q)
            add_pair(blocks, 2 * block, turns * q, p)
            add_pair(blocks, 2 * block + 1, -turns * free * p, free * q)
    for i in range(len(sums)):
        (p, q), (p_total, q_total) = pair(sums, i), pair(lanes.power, i)
        block, free = 2 * model.pattern.slot[i], load(lanes.free, i)
        p_by_angle, q_by_angle = (one, splat(0.0)) if slack[i] == i else (-1.0 * q, free * p)
        put_pair(blocks, 2 * block, p_by_angle, 2.0 * p_total - p)
        put_pair(blocks, 2 * block + 1, q_by_angle, free * (2.0 * q_total - q) + (one - free))
        put_pair(lanes.spread, i, load(lanes.share, i), splat(0.0))
    factorise(model.pattern, blocks, lanes.block_in_row)
    substitute(model.pattern, blocks, lanes.spread)


@in_place
def solve(model: Model, slack: Places, lanes: Lanes, x: Floats) -> None:
    """Turn more power at each bus into (dθ, dρ). Each bus then gives `taken` × `share` less."""
    substitute(model.pattern, lanes.blocks, x)
    for i in range(len(x)):
        if slack[i] == i:
            store(lanes.taken, i, load(x, 2 * i) / load(lanes.spread, 2 * i))
    for i in range(len(x)):
        taken, (angle, size) = load(lanes.taken, slack[i]), pair(lanes.spread, i)
        store(lanes.taken, i, taken)
        add_pair(x, i, -1.0 * taken * angle, -1.0 * taken * size)


@in_place
def solve_transposed(model: Model, slack: Places, lanes: Lanes, x: Floats) -> None:
    """Turn a gradient by (θ, ρ) into one by the power wanted at each bus, or by a held ρ."""
    clear(lanes.taken)
    for i in range(len(x)):
        (by_angle, by_size), (angle, size) = pair(x, i), pair(lanes.spread, i)
        along = by_size * size if slack[i] == i else by_angle * angle + by_size * size
        store(lanes.taken, slack[i], load(lanes.taken, slack[i]) - along)
    for i in range(len(x)):
        if slack[i] == i:
            store(x, 2 * i, load(lanes.taken, i) / load(lanes.spread, 2 * i))
    substitute_transposed(model.pattern, lanes.blocks, x)
