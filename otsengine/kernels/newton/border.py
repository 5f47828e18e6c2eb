"""Dense limits on a few variables, which border the kernel's sparse system.

With u the controls' move from `origin`, d = directions · u, and a their move from `anchor`, the
cost gains (d' curvature d + Σ damping a²) / 2 + Σ price · overload, and

    |flow + gradient u| ≤ rating[group] + overload[group],     overload ≥ 0.
"""

from typing import NamedTuple

import numpy as np

from otsengine.support.arrays import Complexes, Floats, Indices

FAR = 1e4  # p.u.: a real flow that is offset by this much keeps its sign


class Border(NamedTuple):
    """In p.u. and $/h. `controls` count the injections, and then the buses' magnitudes.

    With no `directions`, the `curvature` is by the controls themselves. `flow`, `gradient` and
    `group` are by row, with the groups in order. `rating` and `price` are by group.
    """

    controls: Indices
    origin: Floats
    anchor: Floats
    damping: Floats
    directions: Floats | None
    curvature: Floats
    flow: Complexes
    gradient: Complexes
    group: Indices
    rating: Floats
    price: Floats

    def scaled(self, unit: float) -> "Border":
        return self._replace(
            damping=self.damping / unit, curvature=self.curvature / unit, price=self.price / unit
        )

    def with_planes(self, normals: Floats, room: Floats, price: float) -> "Border":
        """With the further rows normals · controls ≤ room, each a group of its own."""
        if not len(room):
            return self
        far = np.full(len(room), FAR)
        return self._replace(
            flow=np.r_[self.flow, far - room + normals @ self.origin],
            gradient=np.vstack([self.gradient, normals]),
            group=np.r_[self.group, len(self.rating) + np.arange(len(room))],
            rating=np.r_[self.rating, far],
            price=np.r_[self.price, np.full(len(room), price)],
        )

    def curvature_by_controls(self) -> Floats:
        if self.directions is None:
            return self.curvature
        return self.directions.T @ self.curvature @ self.directions

    def least_overload(self, controls: Floats) -> Floats:
        flow, overload = self.flow + self.gradient @ (controls - self.origin), 0 * self.rating
        np.maximum.at(overload, self.group, np.abs(flow) - self.rating[self.group])
        return overload
