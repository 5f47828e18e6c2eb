"""The slacks s and multipliers z: Nesterov–Todd scaling, and their part of a Newton step.

Vectors are by row: first the inequalities, then a quad for each cone, its head in lane 0.
"""

import math
from typing import NamedTuple

from otsengine.kernels.blocks.quads import Quad, dot, in_place, load, quad, splat, store
from otsengine.support.arrays import Floats


class Scaling(NamedTuple):
    """The W with W z = W⁻¹ s, and the weight (W² + give)⁻¹ that a row has in the Hessian.

    `linear` is the weight by inequality. The rest are quads by cone: a unit `axis` with no head,
    and the eigenvalues of W (`spectrum`) and of the `weight`, in the order that `stretch` takes.
    """

    linear: Floats
    axis: Floats
    spectrum: Floats
    weight: Floats


@in_place
def stretch(axis: Quad, factors: Quad, v: Quad) -> Quad:
    """Scale v by factors[1] along (1, axis), by factors[2] along (1, -axis), else by factors[0]."""
    head, along = v[0], dot(axis, v)
    plus, minus = 0.5 * factors[1] * (head + along), 0.5 * factors[2] * (head - along)
    aside = quad(0.0, 1.0, 1.0, 1.0) * v - along * axis
    return factors[0] * aside + (plus - minus) * axis + quad(plus + minus, 0.0, 0.0, 0.0)


@in_place
def weigh(s: Floats, z: Floats, give: float, scaling: Scaling) -> None:
    linear = len(scaling.linear)
    for row in range(linear):
        scaling.linear[row] = z[row] / (s[row] + give * z[row])
    s, z, mirror = s[linear:], z[linear:], quad(1.0, -1.0, -1.0, -1.0)
    for cone in range(len(scaling.axis)):
        a, b = load(s, cone), load(z, cone)
        a_size, b_size = math.sqrt(dot(a, mirror * a)), math.sqrt(dot(b, mirror * b))
        a, b = (1 / a_size) * a, (1 / b_size) * b
        tail = quad(0.0, 1.0, 1.0, 1.0) * (a - b)
        length = math.sqrt(dot(tail, tail))
        skew = (a[0] + b[0] + length) / math.sqrt(2 + 2 * dot(a, b))
        spectrum = math.sqrt(a_size / b_size) * quad(1.0, skew, 1 / skew, 1.0)
        store(scaling.axis, cone, (1 / (length + 1e-300)) * tail)
        store(scaling.spectrum, cone, spectrum)
        store(scaling.weight, cone, splat(1.0) / (spectrum * spectrum + splat(give)))


@in_place
def aim(z: Floats, ds: Floats, dz: Floats, excess: Floats, mu: float, scaling: Scaling) -> None:
    """Overwrite `dz` with its value at du = 0, for a step towards s ∘ z = mu - ds ∘ dz.

    `excess` is G u - h. The predictor has mu = 0, and then the last step does not count.
    """
    linear = len(scaling.linear)
    for row in range(linear):
        push = (mu - ds[row] * dz[row]) / z[row] if mu > 0 else 0.0
        dz[row] = scaling.linear[row] * (excess[row] + push)
    z, ds, dz, excess = z[linear:], ds[linear:], dz[linear:], excess[linear:]
    mirror = quad(1.0, -1.0, -1.0, -1.0)
    for cone in range(len(scaling.axis)):
        axis, spectrum = load(scaling.axis, cone), load(scaling.spectrum, cone)
        wanted = load(excess, cone)
        if mu > 0:
            point = stretch(axis, spectrum, load(z, cone))
            a = stretch(axis, splat(-1.0) / spectrum, load(ds, cone))
            b = stretch(axis, spectrum, load(dz, cone))
            # The goal is mu + a ∘ b, and the quotient solves point ∘ quotient = goal.
            goal = a[0] * b + b[0] * a + quad(mu + dot(a, b) - 2 * a[0] * b[0], 0.0, 0.0, 0.0)
            head = dot(mirror * point, goal) / dot(mirror * point, point)
            tail = (1 / point[0]) * (goal - head * point)
            wanted = wanted + stretch(axis, spectrum, quad(head, tail[1], tail[2], tail[3]))
        store(dz, cone, stretch(axis, load(scaling.weight, cone), wanted))


@in_place
def complete(
    s: Floats, ds: Floats, dz: Floats, excess: Floats, moved: Floats, give: float, scaling: Scaling
) -> None:
    """Finish the `dz` that `aim` began, and write `ds`. `moved` is G du."""
    linear = len(scaling.linear)
    for row in range(linear):
        dz[row] += scaling.linear[row] * moved[row]
    cone_dz, cone_moved = dz[linear:], moved[linear:]
    for cone in range(len(scaling.axis)):
        axis, weight = load(scaling.axis, cone), load(scaling.weight, cone)
        store(cone_dz, cone, load(cone_dz, cone) + stretch(axis, weight, load(cone_moved, cone)))
    for row in range(len(s)):
        ds[row] = give * dz[row] - (excess[row] + s[row]) - moved[row]


@in_place
def room(v: Floats, step: Floats, linear: int) -> float:
    """How many times `step` takes v to the boundary, up to 2."""
    rate = 0.5
    for row in range(linear):
        if -step[row] > rate * v[row]:
            rate = -step[row] / v[row]
    v, step, mirror = v[linear:], step[linear:], quad(1.0, -1.0, -1.0, -1.0)
    for cone in range(len(v) // 4):
        at, by = load(v, cone), load(step, cone)
        a, b, c = dot(mirror * by, by), dot(mirror * at, by), dot(mirror * at, at)
        # The boundary is at the larger root of c rate² + 2 b rate + a. Few cones get that far.
        if (c * rate + 2 * b) * rate + a < 0 or c * rate + b < 0:
            square = b * b - a * c
            rate = ((math.sqrt(square) if square > 0 else 0.0) - b) / c
    return 1 / rate
