"""A secure dispatch on its way: a solver's point, and what the outages make of it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from otsengine.kernels.newton.border import Border
from otsengine.network.grid import OperatingPoint
from otsengine.network.outages import NONE_WATCHED, Watched
from otsengine.security.assessment import Assessment
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget


class Step(NamedTuple):
    """A dispatch that keeps every ordinary limit. `state` is its solver's own.

    In $/h: its `cost`, and what the outages add in the `model` that it was solved under. By
    watched flow, `prices` are the saving from one more p.u. of rating. It keeps that
    model's `border`, whose curvature will do for a rough round nearby.
    """

    point: OperatingPoint
    cost: float
    state: Any
    model: float = 0.0
    watched: Watched = NONE_WATCHED
    prices: Floats = np.zeros(0)
    border: Border | None = None

    def watching(self, more: Watched) -> "Step":
        """With these flows too, as yet at no price."""
        keys = np.union1d(self.watched.keys, more.keys)
        prices = np.zeros(len(keys))
        prices[np.searchsorted(keys, self.watched.keys)] = self.prices
        return self._replace(watched=Watched.of(keys), prices=prices)

    def only(self, chosen: Mask) -> "Step":
        return self._replace(watched=self.watched.only(chosen), prices=self.prices[chosen])


class Dispatch(NamedTuple):
    """A step with its outages solved. `objective` is in $/h.

    It is `held_by` the outages that would have had no solution, had it gone further. On a kink,
    `by_load` has what the flows add to each bus's prices, from all the sides that meet there.
    """

    step: Step
    assessment: Assessment
    objective: float
    converged: bool = False
    held_by: tuple[int, ...] = ()
    by_load: Complexes | None = None

    @classmethod
    def priced(cls, step: Step, found: Assessment, price: float) -> Self:
        """At this price of an overload, in $/h for each p.u."""
        excess = (found.extremes.flow.max(axis=0) - found.ratings.emergency).clip(min=0).sum()
        return cls(step, found, step.cost + price * float(excess))

    @property
    def rank(self) -> tuple[int, float]:
        """One more outage with a solution is worth any overload that it brings to light."""
        return int(self.assessment.unsolved.sum()), self.objective


# From the border, the step to start from and a cutoff in $/h. None if it fails or loses.
Subproblem = Callable[[Border, Step, float, Budget], Step | None]


def set_points(point: OperatingPoint, controls: Indices) -> Floats:
    """`controls` count the injections, and then the buses' magnitudes."""
    return np.concatenate([point.p, point.q, point.vm])[controls]
