"""Planes that keep a dispatch from set points at which an outage has no power flow solution.

Such an outage is left out of the overload, so without them a collapse would pass for relief.
"""

from typing import NamedTuple

import numpy as np

from otsengine.network.grid import OperatingPoint
from otsengine.network.outages import Watched
from otsengine.security.assessors import AcAssessor
from otsengine.support.arrays import Complexes, Floats, Indices

HALVINGS = 6
MARGIN = 0.2  # of the way to the collapse, which the plane keeps clear
STEEPNESS = 30.0  # p.u. of overload that one p.u. across a plane counts as


class Fences(NamedTuple):
    """By plane: normals · controls ≤ room, and the outage that it guards."""

    normals: Floats
    room: Floats
    outage: Indices

    def between(
        self,
        assessor: AcAssessor,
        safe: OperatingPoint,
        unsafe: OperatingPoint,
        outage: int,
        controls: Indices,
    ) -> "Fences":
        """With one more, across the way from a point where the outage has a solution.

        Near the collapse every flow's gradient turns towards the normal of that boundary.
        """
        only, reached = np.array([outage]), 0.0

        def at(share: float) -> OperatingPoint:
            mixed = (
                old + share * (new - old) for old, new in zip(safe[:4], unsafe[:4], strict=True)
            )
            return OperatingPoint._make([*mixed, safe.closed])

        def flows(share: float) -> Complexes:
            voltage = assessor.states(at(share), only)[0][0]
            return np.array(assessor.grid.end_powers(np.abs(voltage), np.angle(voltage)))

        for width in 0.5 ** np.arange(1, HALVINGS + 1):
            reached += width if np.isfinite(flows(reached + width)).all() else 0
        carries = safe.closed.copy()
        failed = assessor.outages(safe.closed).only(only).element
        carries[failed[failed < len(carries)]] = False
        change = np.nan_to_num(flows(reached) - flows(reached - width)) * carries
        end, branch = np.divmod([np.abs(change).argmax()], len(carries))
        found = assessor.flow.differentiate(
            at(reached),
            assessor.outages(safe.closed),
            Watched(only, branch, end),
            np.zeros(1),
            controls,
        )
        normal = (change[end, branch].conj() * found.gradient[0]).real
        normal *= STEEPNESS / (np.linalg.norm(normal) or 1.0)
        room = normal @ values_of(at((1 - MARGIN) * reached), controls)
        return Fences(
            np.vstack([self.normals, normal]), np.r_[self.room, room], np.r_[self.outage, outage]
        )


def values_of(point: OperatingPoint, controls: Indices) -> Floats:
    return np.concatenate([point.p, point.q, point.vm])[controls]
