"""Dense limits on a few variables, which border the kernel's sparse system.

With u the controls' move from `origin`, the cost gains u' curvature u / 2 + price Σ overload, and

    |flow + gradient u| ≤ rating[group] + overload[group],     overload ≥ 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from otsengine.support.arrays import Complexes, Floats, Indices

# Of the rating. |S| bends without limit at S = 0, where it never binds.
LEAST_RADIUS = 0.1
FAR = 1e4  # p.u.: a real flow that is offset by this much keeps its sign


class Border(NamedTuple):
    """In p.u. and $/h. `controls` count the injections, and then the buses' magnitudes.

    `flow`, `gradient` and `group` are by row, with the groups in order. `rating` is by group.
    """

    controls: Indices
    origin: Floats
    curvature: Floats
    flow: Complexes
    gradient: Complexes
    group: Indices
    rating: Floats
    price: float

    def scaled(self, unit: float) -> "Border":
        return self._replace(curvature=self.curvature / unit, price=self.price / unit)

    def fenced(self, normals: Floats, room: Floats) -> "Border":
        """With the further rows normals · controls ≤ room, each a group of its own."""
        far = np.full(len(room), FAR)
        return self._replace(
            flow=np.r_[self.flow, far - room + normals @ self.origin],
            gradient=np.vstack([self.gradient, normals]),
            group=np.r_[self.group, len(self.rating) + np.arange(len(room))],
            rating=np.r_[self.rating, far],
        )

    def by_group(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, len(self.rating)).astype(float, copy=False)

    def least_overload(self, flow: Complexes) -> Floats:
        overload = np.zeros(len(self.rating))
        np.maximum.at(overload, self.group, np.abs(flow) - self.rating[self.group])
        return overload


class Tangent:
    """The border at one iterate. Its limits c ≤ 0 are the rows, and then -overload by group."""

    def __init__(self, border: Border, controls: Floats, overload: Floats, dual: Floats) -> None:
        self._border, move = border, controls - border.origin
        flow, pull = border.flow + border.gradient @ move, border.curvature @ move
        size, rating = np.abs(flow) + 1e-300, border.rating[border.group]
        turned = border.gradient * (flow.conj() / size)[:, None]
        self._normal, self._across = np.ascontiguousarray(turned.real), turned.imag
        on_rows, on_floors = dual[: len(size)], dual[len(size) :]
        self._bend = on_rows / np.maximum(size, LEAST_RADIUS * rating)
        self.limit = np.concatenate([size - rating - overload[border.group], -overload])
        self.cost = float(move @ pull / 2 + border.price * overload.sum())
        # The Lagrangian's gradient by the controls, and by the overloads.
        self.force: Floats = pull + on_rows @ self._normal
        self.unpaid = border.price - border.by_group(on_rows) - on_floors

    def stiffness(self, weight: Floats) -> Floats:
        """The Hessian by the controls, once the overloads are eliminated.

        A group's overload follows the weighted mean of its rows' normals. Written about that mean,
        the Hessian is a sum of squares, and no large weight cancels another.
        """
        border, count = self._border, len(self._normal)
        self._total = border.by_group(weight[:count]) + weight[count:]
        first = np.searchsorted(border.group, np.arange(len(border.rating)))
        self._mean = np.add.reduceat(weight[:count, None] * self._normal, first)
        self._mean /= self._total[:, None]
        self._rates = np.vstack([self._normal - self._mean[border.group], -self._mean])
        roots = np.vstack([self._rates, self._across]) * np.sqrt(np.r_[weight, self._bend])[:, None]
        return np.asarray(border.curvature + roots.T @ roots)

    def pressure(self, push: Floats) -> Floats:
        """What the limits' `push` adds to the force on the controls."""
        count = len(self._normal)
        self._own_move = (
            self._border.by_group(push[:count]) + push[count:] - self.unpaid
        ) / self._total
        return np.asarray(push @ self._rates + self.unpaid @ self._mean)

    def follow(self, move: Floats) -> tuple[Floats, Floats]:
        """The step of the overloads, and the change of each limit, as the controls move."""
        overload = self._mean @ move + self._own_move
        return overload, np.concatenate(
            [self._normal @ move - overload[self._border.group], -overload]
        )


class Coupling:
    """Solves  W d - y = -g,  d + C y = d₀  for the controls' step d and the force y on them.

    W is the border's `stiffness`, C the kernel's `compliance`, and d₀ the kernel's own step.
    """

    def __init__(self, stiffness: Floats, compliance: Floats) -> None:
        size = len(stiffness)
        matrix = np.zeros((2 * size, 2 * size), order="F")
        matrix[:size, :size], matrix[size:, size:] = stiffness, -compliance
        np.fill_diagonal(matrix[size:, :size], -1.0)
        self._factors, self._swaps, _ = lapack.dsytrf(
            matrix, lower=1, lwork=64 * size, overwrite_a=1
        )
        single = self._swaps > 0  # a 2×2 pivot has one eigenvalue of each sign
        positive = (self._factors.diagonal()[single] > 0).sum() + (~single).sum() // 2
        self.extra_positive = int(positive) - size

    def solve(self, pressure: Floats, own_step: Floats) -> tuple[Floats, Floats]:
        """d and y, from g and d₀."""
        both, _ = lapack.dsytrs(
            self._factors, self._swaps, -np.concatenate([pressure, own_step]), lower=1
        )
        return both[: len(own_step)], both[len(own_step) :]
