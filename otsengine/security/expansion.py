"""The flows after outages, to second order in the set points, as a border of the AC dispatch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otsengine.kernels.flow.extremes import SOLVED
from otsengine.kernels.flow.sensitivities import Sensitivities
from otsengine.kernels.newton.border import Border
from otsengine.network.grid import OperatingPoint
from otsengine.network.outages import NONE_WATCHED
from otsengine.security.assessors import AcAssessor
from otsengine.security.collapse import Cuts
from otsengine.security.dispatch import Dispatch, Step, set_points
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget

# Shares of its rating: a flow gets a row above the first, and keeps it above the second.
WATCH_ABOVE, KEEP_ABOVE = 0.95, 0.85
# Shares of the dearest price: a row's price counts above the first, and keeps it above the next.
PRICED_ABOVE, HELD_ABOVE = 1e-7, 1e-4
MAGNITUDE_WEIGHT = 400.0  # a magnitude is damped so much more than an output
# With more controls than the first, the curvature is kept along so many directions alone.
MOST_CONTROLS, DIRECTIONS = 300, 96
# Outages times buses between two looks at the budget: some tenths of a second.
SLICE = 100_000
CUT_PRICE = 30.0  # p.u. of overload that one p.u. across a cut counts as


class Expansion:
    """`usual_price` is one at which an overload outweighs any cost, in $/h for each p.u."""

    def __init__(self, assessor: AcAssessor, usual_price: float) -> None:
        self.assessor, self._usual_price = assessor, usual_price
        grid, regulates = assessor.grid, assessor.study.rules.regulates
        moves = np.r_[
            grid.unit.pmin < grid.unit.pmax, (grid.unit.qmin < grid.unit.qmax) & ~regulates
        ]
        self.controls: Indices = np.r_[np.flatnonzero(moves), len(moves) + assessor.flow.held]
        self._weights = np.where(self.controls < len(moves), 1.0, MAGNITUDE_WEIGHT)

    def distance(self, one: OperatingPoint, other: OperatingPoint) -> float:
        """The weighted sum of squares that a damping multiplies."""
        return float(self._weights @ self.move(one, other) ** 2)

    def move(self, old: OperatingPoint, new: OperatingPoint) -> Floats:
        return set_points(new, self.controls) - set_points(old, self.controls)

    def about(
        self,
        here: Dispatch,
        price: float,
        moves: Sequence[Floats],
        budget: Budget,
        lent: Border | None = None,
    ) -> tuple[Step, Border] | None:
        """The step with the flows to watch next, and their border. None if time runs out.

        The curvature is exact along these `moves`, unless it is that of a `lent` border.
        """
        step, rating = here.step, self.assessor.study.emergency
        step = step.watching(here.assessment.loaded_above(WATCH_ABOVE))
        is_solved = here.assessment.extremes.status[step.watched.outage] == SOLVED
        step = step.only(is_solved & step.point.closed[step.watched.branch])
        if lent is None:
            directions = self._directions(step, price, moves, budget)
            along = np.eye(len(self.controls)) if directions is None else directions / self._weights
            found = self.sensitivities(step, price, along, budget)
            curvature = found.curvature if directions is None else found.curvature @ along.T
        else:
            directions, curvature = lent.directions, lent.curvature
            found = self.sensitivities(step, price, np.eye(0), budget)
        if budget.spent:
            return None
        kept = np.abs(found.flow) > KEEP_ABOVE * rating[step.watched.branch]
        kept |= step.prices > HELD_ABOVE * self._dearest(step, price)
        step = step.only(kept)
        branches, group = np.unique(step.watched.branch, return_inverse=True)
        return step, self.without_flows(step)[1]._replace(
            directions=directions,
            curvature=(curvature + curvature.T) / 2,
            flow=found.flow[kept],
            gradient=found.gradient[kept],
            group=group,
            rating=rating[branches],
            price=np.full(len(branches), price),
        )

    def without_flows(self, step: Step) -> tuple[Step, Border]:
        origin, none = set_points(step.point, self.controls), np.zeros((0, len(self.controls)))
        rows = np.zeros(0, complex), none.astype(complex), np.zeros(0, np.intp)
        border = Border(
            self.controls, origin, origin, 0 * origin, none, np.eye(0), *rows, *np.zeros((2, 0))
        )
        return step._replace(watched=NONE_WATCHED, prices=np.zeros(0)), border

    def restrained(
        self, border: Border, anchor: OperatingPoint, damping: float, cuts: Cuts
    ) -> Border:
        """Drawn towards the set points of the `anchor`, and within the `cuts`."""
        price = CUT_PRICE * border.price.max(initial=self._usual_price)
        return border.with_planes(cuts.normals, cuts.room, price)._replace(
            anchor=set_points(anchor, self.controls), damping=damping * self._weights
        )

    def sensitivities(
        self, step: Step, price: float, directions: Floats, budget: Budget
    ) -> Sensitivities:
        """Of its watched flows, a few outages at a time. They are incomplete once time is up."""
        flow, outages = self.assessor.flow, self.assessor.outages(step.point.closed)
        prices = np.where(step.prices > PRICED_ABOVE * self._dearest(step, price), step.prices, 0)
        _, which = np.unique(step.watched.outage, return_inverse=True)
        # Those with a price go together, as only they need second derivatives.
        turn = np.argsort(np.argsort(-np.bincount(which, prices)))[which]
        part = turn // (4 * (1 + SLICE // (4 * flow.grid.buses)))
        flows = np.zeros(len(prices), complex)
        gradient = np.zeros((len(prices), len(self.controls)), complex)
        sums: list[Any] = []
        for number in range(part.max(initial=0) + 1):
            rows = np.flatnonzero(part == number)
            found = flow.differentiate(
                step.point,
                outages,
                step.watched.only(rows),
                prices[rows],
                self.controls,
                directions,
            )
            flows[rows], gradient[rows] = found.flow, found.gradient
            sums = list(map(np.add, sums, found[2:])) if number else list(found[2:])
            if budget.spent:
                break
        return Sensitivities(flows, gradient, *sums)

    def _dearest(self, step: Step, price: float) -> float:
        return float(step.prices.max(initial=min(price, self._usual_price)))

    def _directions(
        self, step: Step, price: float, moves: Sequence[Floats], budget: Budget
    ) -> Floats | None:
        """Rows that hold most of the curvature, or None for all the controls.

        An outage bends mostly the flows near it, so a random sketch finds their range (Halko,
        Martinsson and Tropp, SIAM Review 53, 2011). Divided by the weights, they are their own
        dual basis: in plain units the magnitudes would lend the outputs a false curvature.
        Steps go where the sketch misses some, so the last `moves` join it.
        """
        if len(self.controls) <= MOST_CONTROLS:
            return None
        priced = step.only(step.prices > PRICED_ABOVE * self._dearest(step, price))
        if not len(priced.prices):
            return np.zeros((0, len(self.controls)))
        probes = np.random.default_rng(0).standard_normal((DIRECTIONS, len(self.controls)))
        scale = np.sqrt(self._weights)
        probes = np.vstack([probes / scale, *moves])
        bent = self.sensitivities(priced, price, probes, budget).curvature / scale
        sketch = np.vstack([bent, probes[DIRECTIONS:] * scale])
        return np.ascontiguousarray(np.linalg.qr(sketch.T)[0].T * scale)
