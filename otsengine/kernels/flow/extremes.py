"""The worst that any of many outages does, in memory that is linear in the grid."""

import math
from typing import NamedTuple, Self

import numpy as np

from otsengine.support.arrays import Floats, Indices

SOLVED, UNSOLVED, ISLANDING, ALREADY_OUT, UNTRIED = range(5)
NO_CAUSE = -1
IN_MVA = np.zeros((0, 2, 3))


class Ratings(NamedTuple):
    """By branch, in p.u.: the `emergency` rating, which is infinite where it is not monitored,
    and the `excess` over the normal one before any outage.

    Where limits have their own units, `gauge` has the factors on |S|, |I| and |P| by branch, end
    and kind. The largest product is the flow that is held against the rating.
    """

    emergency: Floats
    excess: Floats
    gauge: Floats = IN_MVA

    def overload(self, flow: Floats) -> Floats:
        """By branch, its worst excess, given its largest `flow` at each end after an outage."""
        return np.asarray(np.maximum(flow.max(axis=0) - self.emergency, self.excess))


class Extremes(NamedTuple):
    """Per unit, over the outages that were solved.

    By outage: its `status`, and its own `severity`, the sum of its excesses. By end and branch:
    the largest `flow`, and the outage that is its `cause`. By bus: the `lowest` and `highest`
    voltage, and the most that its units must go `beyond` their reactive range.
    """

    status: Indices
    severity: Floats
    flow: Floats
    cause: Indices
    lowest: Floats
    highest: Floats
    beyond: Floats

    @classmethod
    def before_any(cls, status: Indices, buses: int, branches: int) -> Self:
        flows = np.zeros((2, branches)), np.full((2, branches), NO_CAUSE)
        by_bus = np.full(buses, math.inf), np.full(buses, -math.inf), np.zeros(buses)
        return cls(status, np.zeros(len(status)), *flows, *by_bus)

    def merged(self, other: "Extremes") -> "Extremes":
        """With those of other outages in the same list. Of equal flows, the earlier counts."""
        worse = (other.flow > self.flow) | ((other.flow == self.flow) & (other.cause < self.cause))
        return Extremes(
            np.minimum(self.status, other.status),
            self.severity + other.severity,
            np.maximum(self.flow, other.flow),
            np.where(worse, other.cause, self.cause),
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            np.maximum(self.beyond, other.beyond),
        )
