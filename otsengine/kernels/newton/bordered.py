"""The interior-point iteration with a dense border, whose limits follow the kernel's own."""

import math

import numpy as np

from otsengine.kernels.blocks.factor import (
    LARGEST_SHIFT,
    SMALLEST_SHIFT,
    factorise,
    refine,
    substitute,
)
from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.newton.barrier import aim, complete, gap_after, match_slacks, recentre, weigh
from otsengine.kernels.newton.border import Border, Coupling, Tangent
from otsengine.kernels.newton.controls import Controls
from otsengine.kernels.newton.equations import evaluate_bounds, evaluate_flows, evaluate_gradient
from otsengine.kernels.newton.iteration import REFINE_BELOW
from otsengine.kernels.newton.model import Model, P
from otsengine.kernels.newton.progress import (
    BROKE_DOWN,
    RUNNING,
    Goal,
    Measures,
    judge,
    measure,
    wanted_gap,
)
from otsengine.kernels.newton.state import Iterate, empty_work
from otsengine.kernels.newton.steps import Pace, advance, next_mu, step_lengths, trusted_share
from otsengine.kernels.newton.switches import set_switches
from otsengine.kernels.newton.system import condense_branches, condense_buses, condense_rhs, expand
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget

# Proximal terms, above the kernel's own: the coupling multiplies a column's give by a row's weight.
ROW_GIVE, COLUMN_STIFFNESS = 1e-9, 1e-6
# A start's gap is this share of what its residuals are worth, with mu kept within these limits.
START_GAP, LEAST_MU, MOST_MU = 0.1, 1e-7, 1.0


class Bordered:
    """One solve. `border` is in scaled costs."""

    def __init__(
        self, model: Model, pattern: Pattern, controls: Controls, border: Border, closed: Mask
    ) -> None:
        added = len(border.flow) + len(border.rating)
        self._tail = slice(len(model.finite), None)
        self.model = model._replace(
            finite=np.r_[model.finite, np.ones(added, bool)],
            give=np.r_[model.give, np.full(added, ROW_GIVE)],
        )
        self._pattern, self._controls, self._border = pattern, controls, border
        self.work = empty_work(self.model, pattern)
        self.work.switches.closed[:] = closed
        set_switches(self.model, pattern, self.work.switches)
        self._overload = np.zeros(len(border.rating))
        self.iterations, self.extra_cost = 0, 0.0

    @property
    def prices(self) -> Floats:
        """By row of the border, its multiplier."""
        return self.work.point.dual[self._tail][: len(self._border.flow)]

    def start(self, old: Iterate, rescale: float, prices: Floats, least_mu: float) -> None:
        """From an iterate and its rows' multipliers, moved off the limits by what is amiss."""
        (switches, point, _, values, _), border, first = self.work, self._border, self._tail.start
        point.bus[:], point.column[:] = old.bus, old.column
        point.bus[:, P:] *= rescale
        move = self._controls.values(point.bus, point.column) - border.origin
        self._overload = border.least_overload(border.flow + border.gradient @ move)
        floors = (border.price - border.by_group(prices)).clip(min=0)
        point.dual[:] = switches.active * np.r_[rescale * old.dual[:first], prices, floors]
        now, _ = self._evaluate()
        amiss = (
            point.dual @ np.abs(values.limit) + np.abs(point.bus[:, P:] * values.bus[:, P:]).sum()
        )
        mu = min(max(START_GAP * amiss / now.limits, least_mu, LEAST_MU), MOST_MU)
        lead = np.abs(values.limit) - point.dual
        larger = (np.abs(lead) + np.sqrt(lead * lead + 4 * mu)) / 2
        point.slack[:] = np.where(switches.active, np.where(lead > 0, larger, mu / larger), 1.0)
        point.dual[:] = switches.active * mu / point.slack

    def run(self, goal: Goal, pace: Pace, budget: Budget) -> int:
        """The steps of `iterate`, to a verdict."""
        model, (switches, point, step, values, system) = self.model, self.work
        active, limit, give, shift, curved = switches.active, values.limit, model.give, 0.0, False
        while True:
            now, tangent = self._evaluate()
            verdict = judge(now, goal, math.inf, self.iterations)
            if verdict != RUNNING or budget.spent:
                return verdict
            shift, coupling = self._factorise_convex(tangent, shift)
            curved |= shift > 0
            if coupling is None or self.iterations == pace.patience:
                return BROKE_DOWN
            mu = cross = primal = dual = 0.0
            for correcting in range(2):
                if correcting:
                    predicted = gap_after(point, step, primal, dual)
                    mu = next_mu(now, predicted, wanted_gap(now, goal), pace, curved)
                    cross = math.sqrt(primal * dual)
                aim(point, step, active, limit, give, mu, cross, system.push)
                pressure = tangent.pressure(system.push[self._tail])
                move = self._coupled(
                    coupling, pressure, shift, correcting > 0 and mu < REFINE_BELOW
                )
                overload, system.change[self._tail] = tangent.follow(move)
                primal, dual = complete(point, active, limit, give, system, step)
            primal, dual = step_lengths(
                primal, dual, trusted_share(model.branch, point, step), mu, pace
            )
            advance(point, step, primal, dual)
            self._overload += primal * overload
            recentre(point, active, mu)
            self.iterations += 1

    def _evaluate(self) -> tuple[Measures, Tangent]:
        model, (switches, point, _, values, _) = self.model, self.work
        controls = self._controls.values(point.bus, point.column)
        tangent = Tangent(self._border, controls, self._overload, point.dual[self._tail])
        evaluate_flows(model, switches, point, values)
        evaluate_bounds(model, point, values)
        values.limit[self._tail], self.extra_cost = tangent.limit, tangent.cost
        match_slacks(point, switches.active, values.limit)
        cost = evaluate_gradient(model, point, values) + tangent.cost
        self._controls.push(tangent.force, values.bus, values.column)
        now = measure(model, switches, point, values, cost)
        unpaid = float(np.abs(tangent.unpaid).max(initial=0.0))
        return now._replace(
            stationarity=max(now.stationarity, unpaid) / max(now.price, 1.0)
        ), tangent

    def _factorise_convex(
        self, tangent: Tangent, last_shift: float
    ) -> tuple[float, Coupling | None]:
        """The kernel's part may lack the inertia of a minimum, if the border makes up for it."""
        model, (switches, point, _, values, system) = self.model, self.work
        weigh(point, model.give, system.weight)
        stiffness, held = tangent.stiffness(system.weight[self._tail]), system.weight.copy()
        held[self._tail.start - len(point.column) + self._controls.columns] += COLUMN_STIFFNESS
        condense_buses(model, switches, point, system._replace(weight=held))
        condense_branches(model, switches, point, values, system)
        shift = last_shift / 4 if last_shift > SMALLEST_SHIFT else 0.0
        while shift <= LARGEST_SHIFT:
            positive = factorise(self._pattern, system.matrix, shift, False, system.factor)
            coupling = Coupling(stiffness, self._controls.compliance(system))
            if positive + coupling.extra_positive == 2 * len(point.bus):
                return shift, coupling
            shift = max(8 * shift, SMALLEST_SHIFT)
        return shift, None

    def _coupled(self, coupling: Coupling, pressure: Floats, shift: float, polish: bool) -> Floats:
        """The kernel's step with the border attached. Returns the controls' part of it."""
        refine_at = shift if polish else None
        move, force = coupling.solve(pressure, self._direction(None, refine_at))
        self._direction(force, refine_at)
        # The kernel's own idea of that move has rounding that the rows' weights would magnify.
        return move

    def _direction(self, force: Floats | None, refine_at: float | None) -> Floats:
        """The kernel's step under a further force on the controls. Returns their part of it."""
        _, _, step, values, system = self.work
        if force is not None:
            values = values._replace(bus=values.bus.copy(), column=values.column.copy())
            self._controls.push(force, values.bus, values.column)
        condense_rhs(self.model, values, system, step)
        substitute(self._pattern, system.factor, step.bus)
        if refine_at is not None:
            refine(self._pattern, system.matrix, refine_at, system.factor, system.rhs, step.bus)
        expand(self.model, values, system, step)
        return self._controls.change(step.bus, step.column)
