"""Tangents of the flows after outages, kept from earlier rounds of the secure AC dispatch.

A flow has a kink in the set points where a unit reaches a limit after an outage, and the optimum
often lies on some. One tangent sees one side alone, so steps would zigzag across. With those from
the other sides, the model has the kink too (Kiwiel, Methods of Descent for Nondifferentiable
Optimization, 1985).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otsengine.kernels.newton.border import Border
from otsengine.network.outages import Watched
from otsengine.security.dispatch import Step
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

PRICED_ABOVE = 1e-4  # of the dearest price
MOST_IDLE = 3  # rounds for which a tangent is kept with no price
DIFFERENT = 1e-3  # of its size, by which a gradient differs from the present one


class Tangents(NamedTuple):
    """By tangent, in p.u.: the key of its watched flow, which is `level` + `gradient` · controls,
    the round in which it was `made`, its last price, and the rounds since it had one."""

    keys: Indices
    level: Complexes
    gradient: Complexes
    made: Indices
    prices: Floats
    idle: Indices

    def only(self, chosen: Indices | Mask) -> "Tangents":
        return Tangents._make(part[chosen] for part in self)


class Bundle:
    """A round calls `added_to` before its solve, and `taken_from` after it."""

    def __init__(self, controls: int) -> None:
        none, level = np.zeros(0, np.intp), np.zeros(0, complex)
        gradient = np.zeros((0, controls), complex)
        self._kept = self._in_use = Tangents(none, level, gradient, none, np.zeros(0), none)
        self._steps: list[Step] = []  # by round, where its tangents touch

    def added_to(self, step: Step, border: Border) -> tuple[Step, Border]:
        """A flow is then watched once for each of its tangents."""
        keys, origin = step.watched.keys, border.origin
        old, same = self._unlike(keys, border.gradient)
        level = border.flow - border.gradient @ origin
        prices = (step.prices - np.bincount(same, old.prices, len(keys))).clip(min=0)
        new = Tangents(keys, level, border.gradient, 0 * keys + len(self._steps), prices, 0 * keys)
        self._steps.append(step._replace(state=None))

        # One that overstates the flow here is lowered to understate it by as much.
        foretold = old.level + old.gradient @ origin
        over = (np.abs(foretold) - np.abs(border.flow[same])).clip(min=0)
        flow = np.r_[border.flow, foretold - 2 * over * np.exp(1j * np.angle(foretold))]
        group = np.r_[border.group, border.group[same]]
        order = np.argsort(group, kind="stable")
        rows = Tangents._make(map(np.concatenate, zip(new, old, strict=True))).only(order)
        self._in_use = rows
        return (
            step._replace(watched=Watched.of(rows.keys), prices=rows.prices),
            border._replace(flow=flow[order], gradient=rows.gradient, group=group[order]),
        )

    def taken_from(self, step: Step) -> Step:
        """With each flow watched once again, at the sum of its prices."""
        keys, flow = np.unique(self._in_use.keys, return_inverse=True)
        prices = np.bincount(flow, step.prices, len(keys)).astype(float)
        least = PRICED_ABOVE * prices.max(initial=0.0)
        idle = np.where(step.prices > least, 0, self._in_use.idle + 1)
        self._in_use = self._in_use._replace(prices=step.prices, idle=idle)
        self._kept = self._in_use.only((idle <= MOST_IDLE) & (prices[flow] > least))
        return step._replace(watched=Watched.of(keys), prices=prices)

    def sides(self) -> Iterator[Step]:
        """Each point whose tangents the last round used, with their flows and prices."""
        for made in np.unique(self._in_use.made).tolist():
            own = self._in_use.only(self._in_use.made == made)
            yield self._steps[made]._replace(watched=Watched.of(own.keys), prices=own.prices)

    def _unlike(self, keys: Indices, gradient: Complexes) -> tuple[Tangents, Indices]:
        """Those kept of these flows that have another gradient, and the position of each's flow."""
        old = self._kept.only(np.isin(self._kept.keys, keys))
        same = np.searchsorted(keys, old.keys)
        apart = np.linalg.norm(old.gradient - gradient[same], axis=1)
        differs = apart > DIFFERENT * np.linalg.norm(old.gradient, axis=1)
        return old.only(differs), same[differs]
