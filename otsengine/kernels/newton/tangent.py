"""A border's limits at one iterate, with their overloads eliminated.

They follow the kernel's own limits: first the rows, and then -overload ≤ 0 by group. Vectors are in
the border's coordinates, which `coupling.py` ties to the controls.
"""

import math
from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.quads import in_place, vectorised
from otsengine.kernels.newton.border import Border
from otsengine.support.arrays import Complexes, Floats, Indices

# Of the rating. |S| bends without limit at S = 0, where it never binds.
LEAST_RADIUS = 0.1


class Tangent(NamedTuple):
    """In p.u. and scaled costs. Group g has the rows first[g]:first[g + 1].

    By row: `flow` and the two parts of its `gradient`, as in the `Border`; the gradient of the
    flow's size, `normal`; that `across` it, and the size's curvature there, its `bend`.
    By group: `rating`, `price`, the `overload` and its `step`; the share of the price that is
    `unpaid`; the `total` of its weights, and the `mean` of its normals by weight.
    `roots` has a row for each square in the Hessian.
    """

    first: Indices
    flow: Complexes
    gradient: Floats
    normal: Floats
    across: Floats
    bend: Floats
    rating: Floats
    price: Floats
    overload: Floats
    step: Floats
    unpaid: Floats
    total: Floats
    mean: Floats
    roots: Floats


def tangent_of(border: Border, gradient: Complexes, overload: Floats) -> Tangent:
    (rows, width), groups = gradient.shape, len(border.rating)
    return Tangent(
        np.searchsorted(border.group, np.arange(groups + 1)),
        border.flow.astype(complex),
        np.hstack([gradient.real, gradient.imag]).reshape(rows, 2, width),
        np.zeros((rows, width)),
        np.zeros((rows, width)),
        np.zeros(rows),
        border.rating.copy(),
        border.price.copy(),
        overload,
        np.zeros(groups),
        np.zeros(groups),
        np.zeros(groups),
        np.zeros((groups, width)),
        np.zeros((2 * rows + groups, width)),
    )


@vectorised
def inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@in_place
def add(share: float, part: Floats, total: Floats) -> None:
    for k in range(len(part)):
        total[k] += share * part[k]


@in_place
def evaluate_rows(
    tangent: Tangent, move: Floats, dual: Floats, limit: Floats, force: Floats
) -> float:
    """Set each `limit`, and add its gradient times its `dual` to `force`. Returns their cost."""
    rows, cost = len(tangent.flow), 0.0
    for g in range(len(tangent.rating)):
        rating, overload = tangent.rating[g], tangent.overload[g]
        tangent.unpaid[g] = tangent.price[g] - dual[rows + g]
        for r in range(tangent.first[g], tangent.first[g + 1]):
            by_p, by_q = tangent.gradient[r, 0], tangent.gradient[r, 1]
            p, q = (
                tangent.flow[r].real + inner(by_p, move),
                tangent.flow[r].imag + inner(by_q, move),
            )
            size = math.hypot(p, q) + 1e-300
            cos, sin = p / size, q / size
            for k in range(len(move)):
                tangent.normal[r, k] = cos * by_p[k] + sin * by_q[k]
                tangent.across[r, k] = cos * by_q[k] - sin * by_p[k]
            tangent.bend[r] = dual[r] / max(size, LEAST_RADIUS * rating)
            limit[r] = size - rating - overload
            add(dual[r], tangent.normal[r], force)
            tangent.unpaid[g] -= dual[r]
        limit[rows + g] = -overload
        cost += tangent.price[g] * overload
    return cost


@in_place
def find_roots(tangent: Tangent, weight: Floats) -> None:
    """Of the limits' Hessian, rootsᵀ roots.

    A group's overload follows the weighted mean of its rows' normals. Written about that mean, the
    Hessian is a sum of squares, and no large weight cancels another.
    """
    rows, roots = len(tangent.flow), tangent.roots
    for g in range(len(tangent.rating)):
        total, mean = weight[rows + g], tangent.mean[g]
        for r in range(tangent.first[g], tangent.first[g + 1]):
            total += weight[r]
        tangent.total[g] = total
        for k in range(len(mean)):
            mean[k] = 0.0
        for r in range(tangent.first[g], tangent.first[g + 1]):
            add(weight[r] / total, tangent.normal[r], mean)
        for r in range(tangent.first[g], tangent.first[g + 1]):
            along, across = math.sqrt(weight[r]), math.sqrt(tangent.bend[r])
            for k in range(len(mean)):
                roots[r, k] = along * (tangent.normal[r, k] - mean[k])
                roots[rows + r, k] = across * tangent.across[r, k]
        for k in range(len(mean)):
            roots[2 * rows + g, k] = math.sqrt(weight[rows + g]) * mean[k]


@in_place
def add_pressure(tangent: Tangent, push: Floats, force: Floats) -> None:
    """Add what the limits' `push` does, and begin the overloads' step with their own move."""
    rows = len(tangent.flow)
    for g in range(len(tangent.rating)):
        excess, mean = push[rows + g] - tangent.unpaid[g], tangent.mean[g]
        add(-excess, mean, force)
        for r in range(tangent.first[g], tangent.first[g + 1]):
            excess += push[r]
            for k in range(len(mean)):
                force[k] += push[r] * (tangent.normal[r, k] - mean[k])
        tangent.step[g] = excess / tangent.total[g]


@in_place
def follow(tangent: Tangent, move: Floats, change: Floats) -> None:
    """Complete the overloads' step, and give the `change` of each limit."""
    for g in range(len(tangent.rating)):
        tangent.step[g] += inner(tangent.mean[g], move)
        for r in range(tangent.first[g], tangent.first[g + 1]):
            change[r] = inner(tangent.normal[r], move) - tangent.step[g]
        change[len(tangent.flow) + g] = -tangent.step[g]
