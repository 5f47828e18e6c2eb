"""The primal-dual interior-point iteration."""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.cone.cones import Scaling, aim, complete, room, weigh
from otsengine.kernels.cone.reduction import Data, Reduction
from otsengine.kernels.cone.start import first_point
from otsengine.kernels.cone.system import GIVE, System
from otsengine.support.arrays import Floats

TO_BOUNDARY = 0.98
LEAST_CENTRING = 1e-4  # of the present mu


class Errors(NamedTuple):
    """The largest residual of a row, in p.u., and of the gradient, in typical marginal costs.

    `gap` is the duality gap plus the worth of the residuals, as a share of the cost.
    """

    primal: float
    dual: float
    gap: float


class Iteration:
    """The point is `u` by unknown, with slacks `s` and multipliers `z` by row of G.

    `overshoot` is by how many times the cost the Lagrangian lies above the cost.
    """

    def __init__(self, reduction: Reduction, system: System, data: Data) -> None:
        self._reduction, self._system, self._data = reduction, system, data
        rows, linear = len(data.h), reduction.linear
        cones = (rows - linear) // 4
        self._degree = max(linear + cones, 1)
        self._scaling = Scaling(np.empty(linear), *np.empty((3, cones, 4)))
        self._ds, self._dz = np.zeros(rows), np.zeros(rows)
        system.take(data)
        self.u, self.s, self.z = first_point(reduction, system, data, self._scaling)
        self.overshoot = 0.0

    def measure(self) -> Errors:
        """Evaluate the residuals, which the next `step` needs."""
        reduction, data, u = self._reduction, self._data, self.u
        self._excess = reduction.G @ u - data.h
        slope = data.constant + data.curvature * u
        # In the place of an equality's multiplier, the gradient is that equality's residual.
        self._gradient = slope + reduction.equations @ u + reduction.transposed @ self.z
        self._gradient[data.pinned] = 0
        self._gap = float(self.s @ self.z)

        equal, broken = reduction.multipliers, self._excess + self.s
        cost = (data.constant + slope) @ u / 2 - data.constant[equal] @ u[equal] + data.offset
        worth, size = self._gradient[equal] @ u[equal] + broken @ self.z, max(abs(cost), 1.0)
        self.overshoot = (worth - self._gap) / size
        residuals = np.abs(self._gradient)
        primal = max(residuals[equal].max(initial=0), np.abs(broken, out=broken).max(initial=0))
        residuals[equal] = 0
        return Errors(primal, residuals.max(), (self._gap + abs(worth)) / size)

    def step(self) -> None:
        """Mehrotra's predictor and corrector. `u` and `z` become new arrays."""
        s, z, ds, dz = self.s, self.z, self._ds, self._dz
        weigh(s, z, GIVE, self._scaling)
        self._system.factorise(self._scaling)

        # The predictor aims at mu = 0, and how far it gets sets the corrector's aim.
        _, primal, dual = self._direction(0.0, 1.0)
        left = self._gap + primal * (ds @ z) + dual * (s @ dz) + primal * dual * (ds @ dz)
        mu = max((left / self._gap) ** 3, LEAST_CENTRING) * self._gap / self._degree
        du, primal, dual = self._direction(mu, TO_BOUNDARY)

        du[self._reduction.multipliers] *= np.divide(dual, primal)
        self.u, self.z = self.u + primal * du, z + dual * dz
        s += primal * ds

    def _direction(self, mu: float, share: float) -> tuple[Floats, float, float]:
        """du, and the primal and dual step lengths that go this `share` of the way out."""
        reduction, ds, dz = self._reduction, self._ds, self._dz
        aim(self.z, ds, dz, self._excess, mu, self._scaling)
        du = self._system.solve(-self._gradient - reduction.transposed @ dz)
        complete(self.s, ds, dz, self._excess, reduction.G @ du, GIVE, self._scaling)
        primal, dual = room(self.s, ds, reduction.linear), room(self.z, dz, reduction.linear)
        return du, min(share * primal, 1.0), min(share * dual, 1.0)
