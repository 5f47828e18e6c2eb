"""The arrays of a solve with a border, and its first iterate."""

from functools import partial

import numpy as np

from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.newton.answer import Answer
from otsengine.kernels.newton.border import Border
from otsengine.kernels.newton.columns import Columns, values_of
from otsengine.kernels.newton.controls import Controls
from otsengine.kernels.newton.coupling import coupling_of
from otsengine.kernels.newton.iteration import iterate
from otsengine.kernels.newton.model import Model, P, in_units_of
from otsengine.kernels.newton.progress import Course, Goal
from otsengine.kernels.newton.state import Work, with_limits
from otsengine.kernels.newton.steps import Pace
from otsengine.kernels.newton.switches import set_switches
from otsengine.support.arrays import Floats

ROW_GIVE = 1e-9  # see barrier.py
DEAREST = 1e3  # scaled price of an overload. Beyond it, costs are scaled down further.
# A start's gap is this share of what its residuals are worth, with mu kept within these limits.
START_GAP, LEAST_MU, MOST_MU = 0.1, 1e-7, 1.0


class Bordered:
    """`iterate` runs the kernel's iteration on them. The border's limits follow the model's own.

    It borrows the kernel's `work`, with the statuses in that.
    """

    def __init__(
        self,
        model: Model,
        pattern: Pattern,
        work: Work,
        columns: Columns,
        controls: Controls,
        border: Border,
        warm: Answer,
    ) -> None:
        if (unit := border.price.max(initial=0.0) / DEAREST) > model.price:
            model = in_units_of(model, float(unit))
        added = len(border.flow) + len(border.rating)
        self.model = model = model._replace(
            finite=np.concatenate([model.finite, np.ones(added, bool)]),
            give=np.concatenate([model.give, np.full(added, ROW_GIVE)]),
            dearest=np.inf,
        )
        self.work = work = with_limits(work, len(model.finite))
        set_switches(model, pattern, work.switches)

        variables = np.concatenate([warm.point.p, warm.point.q, warm.point.vm])
        self._overload = border.least_overload(variables[border.controls])
        variables[border.controls] = border.anchor
        rest = np.concatenate([variables[-len(warm.point.vm) :], values_of(columns, variables)])
        self._border, self._warm = border.scaled(model.price), warm.memory
        self._coupling = coupling_of(self._border, controls, work, self._overload.copy(), rest)
        self.iterate = partial(iterate, model, pattern, work, self._coupling)

    @property
    def prices(self) -> Floats:
        """By row of the border, its multiplier in $/h."""
        dual = self.work.point.dual[self._coupling.first :]
        return self.model.price * dual[: len(self._border.flow)]

    @property
    def cost(self) -> float:
        """That of the border, in $/h."""
        return self.model.price * float(self._coupling.cost[0])

    def start(self, prices: Floats, least_mu: float, goal: Goal, pace: Pace) -> None:
        """From the warm answer and the rows' `prices`, moved off the limits by what is amiss."""
        (switches, point, step, values, _), border, (old, unit) = (
            self.work,
            self._border,
            self._warm,
        )
        rescale, prices = unit / self.model.price, prices / self.model.price
        point.bus[:], point.column[:] = old.bus, old.column
        point.bus[:, P:] *= rescale
        self._coupling.tangent.overload[:] = self._overload
        floors = (border.price - np.bincount(border.group, prices, len(border.price))).clip(min=0)
        own = rescale * old.dual[: self._coupling.first]
        point.dual[:] = switches.active * np.concatenate([own, prices, floors])
        step.slack[:] = step.dual[:] = 0.0  # a failed attempt may have left NaN
        self.iterate(goal, pace, Course(), 0)  # for the values alone
        amiss = (
            point.dual @ np.abs(values.limit) + np.abs(point.bus[:, P:] * values.bus[:, P:]).sum()
        )
        mu = START_GAP * amiss / max(switches.active.sum(), 1)
        mu = max(min(max(mu, least_mu), MOST_MU), LEAST_MU)
        lead = np.abs(values.limit) - point.dual
        larger = (np.abs(lead) + np.sqrt(lead * lead + 4 * mu)) / 2
        point.slack[:] = np.where(switches.active, np.where(lead > 0, larger, mu / larger), 1.0)
        point.dual[:] = switches.active * mu / point.slack
