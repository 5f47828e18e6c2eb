"""A secure dispatch on its way: a solver's point, and what the outages make of it."""

from typing import Any, NamedTuple

import numpy as np

from otsengine.network.grid import OperatingPoint
from otsengine.network.outages import NONE_WATCHED, Watched
from otsengine.security.assessment import Assessment
from otsengine.support.arrays import Floats, Mask


class Step(NamedTuple):
    """A dispatch that keeps every ordinary limit. `state` is its solver's own.

    In $/h: its `cost`, and what the outages add in the `model` that it was solved under. By
    watched flow, `prices` are the saving from one more p.u. of rating. Those of fences follow.
    """

    point: OperatingPoint
    cost: float
    state: Any
    model: float = 0.0
    watched: Watched = NONE_WATCHED
    prices: Floats = np.zeros(0)

    @property
    def flow_prices(self) -> Floats:
        return self.prices[: len(self.watched.end)]

    def watching(self, more: Watched) -> "Step":
        """With these flows too, as yet at no price."""
        keys = np.union1d(self.watched.keys, more.keys)
        prices = np.zeros(len(keys))
        prices[np.searchsorted(keys, self.watched.keys)] = self.flow_prices
        return self._replace(watched=Watched.of(keys), prices=prices)

    def only(self, chosen: Mask) -> "Step":
        return self._replace(watched=self.watched.only(chosen), prices=self.flow_prices[chosen])


class Dispatch(NamedTuple):
    """A step with its outages solved. `objective` is in $/h.

    It is `fenced` by the outages that would have had no solution, had it gone further.
    """

    step: Step
    assessment: Assessment
    objective: float
    converged: bool = False
    fenced: tuple[int, ...] = ()

    @property
    def rank(self) -> tuple[int, float]:
        """One more outage with a solution is worth any overload that it brings to light."""
        return int(self.assessment.unsolved.sum()), self.objective
