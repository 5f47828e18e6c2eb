"""What each topology costs in each period, as far as that is known, and who works it out."""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from otsengine.opf.settle import cost_of
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.feasibility import solve_baseline
from otsengine.switching.models.base import GridModel
from otsengine.switching.safety import Safety
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.terms import Effort
from otsengine.tasks.schedule.choice import cheapest_ways
from otsengine.tasks.schedule.spaces import Translation

Way = tuple[Topology, ...]  # by period

LEAST_TOLL = 1e-9  # as `min_saving`: so that rounding alone never makes an action or a change
UNSOLVED = 1e6  # times the mean baseline of all periods together: the merit of having no solution
AGREEMENT = 1e-5  # the share by which a rough cost may miss the exact one
CLEAR_LOSS = 1e-3  # of the cost
STATES = 8  # that a worker keeps for each period, to start from


@dataclass(frozen=True, eq=False)
class Period:
    """`root` is the trial with nothing switched, and `baseline` its checked cost, or infinity."""

    model: GridModel
    terms: Translation
    root: Trial
    baseline: float
    safety: Safety

    @staticmethod
    def solved(model: GridModel, common: Actions, effort: Effort, budget: Budget) -> "Period":
        baseline, (model, root, _) = solve_baseline(model, budget)
        safety = Safety(model, 1)
        if root.solved:
            model.compare_with(root)
            if effort.secure:
                safety.look_before(root, budget, must_screen=True)
        terms = Translation(common, model.space)
        return Period(model, terms, root, cost_of(baseline.result), safety)


class Table:
    """By topology and period, a cost that is NaN if unknown, and infinite with no solution.

    The `pool` has the topologies that are known in every period, and `checked` the costs that have
    passed the final check. By period and topology, `above` has the cutoff that a trial ran into.
    A merit is a cost with a toll for each action, times its weight.
    """

    def __init__(
        self, space: Actions, periods: Sequence[Period], weights: Floats, effort: Effort
    ) -> None:
        self.space, self.periods, self.weights, self.effort = space, periods, weights, effort
        self.baselines = np.array([period.baseline for period in periods])
        solved = np.isfinite(self.baselines)
        usual = float(weights[solved] @ np.abs(self.baselines[solved]) / weights.sum())
        self._toll = max(effort.min_saving, LEAST_TOLL) * usual
        self._unsolved = UNSOLVED * (1 + usual) * weights.sum()
        first = self.baselines if space.allows(UNCHANGED) else self.baselines + np.inf
        self.rough, self.checked = {UNCHANGED: first.copy()}, {UNCHANGED: first.copy()}
        self.above: dict[tuple[int, Topology], float] = {}
        self.exact: dict[tuple[int, Topology], Trial] = {}
        self.pool: dict[Topology, Floats] = {UNCHANGED: self.rough[UNCHANGED]}
        self.trials, self.lock = 0, threading.Lock()

    def row(self, table: dict[Topology, Floats], topology: Topology) -> Floats:
        if topology not in table:
            table.setdefault(topology, np.full(len(self.periods), np.nan))
        return table[topology]

    def merits(self, rows: Mapping[Topology, Floats]) -> Floats:
        """By row and period. A cost that is unknown is worse than having no solution."""
        costs, counts = np.array(list(rows.values())), np.array(list(map(len, rows)))
        known = np.where(np.isfinite(costs), costs + self._toll * counts[:, None], 0.0)
        lacking = np.isinf(costs) + 2 * np.isnan(costs)
        return np.asarray(known * self.weights + lacking * self._unsolved)

    def best_ways(self, rows: Mapping[Topology, Floats], most: int | None) -> list[Way]:
        """As `cheapest_ways`. A change must save what an action must in one period."""
        rows = dict(sorted(dict(rows).items(), key=lambda item: len(item[0])))
        topologies, fee = list(rows), self._toll * float(self.weights.mean())
        ways = cheapest_ways(self.merits(rows), fee, most).tolist()
        return [tuple(topologies[row] for row in way) for way in ways]

    def least_total(self, most: int | None) -> float | None:
        """In the pool, with no toll on an action or a change."""
        costs = np.array(list(self.pool.values()))
        is_solved = np.isfinite(costs)
        merits = np.where(is_solved, np.where(is_solved, costs, 0) * self.weights, self._unsolved)
        way = cheapest_ways(merits, 0.0, most)[-1]
        return self.total(costs[way, np.arange(len(way))])

    def costs(self, rows: Mapping[Topology, Floats], way: Way) -> Floats:
        return np.array([rows[topology][period] for period, topology in enumerate(way)])

    def total(self, costs: Floats, periods: slice = slice(None)) -> float | None:
        is_solved = np.isfinite(costs[periods]).all()
        return float(self.weights[periods] @ costs[periods]) if is_solved else None


class Pricer:
    """One thread's models. What it solves goes into the table, unless time ran out meanwhile."""

    def __init__(self, table: Table, budget: Budget, *, is_first: bool) -> None:
        self.table, self.budget = table, budget
        models = [period.model for period in table.periods]
        self.model = cache(lambda period: models[period] if is_first else models[period].copy())
        self._states: list[dict[Topology, Trial]] = [{} for _ in models]

    @property
    def over(self) -> bool:
        return self.budget.spent or self.table.trials >= (self.table.effort.max_trials or math.inf)

    def price(self, periods: Iterable[int], topology: Topology) -> Floats:
        """Its row, once it is solved in these periods."""
        row = self.table.row(self.table.rough, topology)
        for period in periods:
            if math.isnan(row[period]):
                self.solve(period, topology, self.state(period, UNCHANGED))
        return row

    def against(
        self, periods: Iterable[int], topology: Topology, rival: Topology, *, glancing: bool
    ) -> Floats:
        """As `price`, but only until it lacks a solution that the rival has.

        When `glancing`, a trial ends once it clearly loses, and its cutoff stands in for its cost.
        """
        table, theirs = self.table, self.table.rough[rival]
        ours, row = table.row(table.rough, topology), table.rough[topology].copy()
        for period in periods:
            if math.isnan(ours[period]):
                warm = self.state(period, rival)
                cutoff = warm.cost + CLEAR_LOSS * abs(warm.cost) if glancing else math.inf
                if table.above.get((period, topology), -math.inf) < cutoff:
                    self.solve(period, topology, warm, cutoff)
                row[period] = cutoff
            row[period] = row[period] if math.isnan(ours[period]) else ours[period]
            if row[period] == math.inf > theirs[period]:
                break
        return row

    def join(self, topology: Topology) -> None:
        """Price it in every period, for the pool."""
        self.table.pool[topology] = self.price(range(len(self.table.periods)), topology)

    def state(self, period: int, topology: Topology) -> Trial:
        """Its trial in the period's own terms, which is solved again if it has been forgotten."""
        states, root = self._states[period], self.table.periods[period].root
        if (trial := states.pop(topology, None)) is None:
            is_hopeless = self.table.row(self.table.rough, topology)[period] == math.inf
            warm = states.get(UNCHANGED, root)
            trial = Trial(topology) if is_hopeless else self.solve(period, topology, warm)
        states[topology] = trial
        if len(states) > STATES:
            del states[next(iter(states))]
        return trial

    def solve(
        self, period: int, topology: Topology, warm: Trial | None, cutoff: float = math.inf
    ) -> Trial:
        """Roughly. The table keeps the least cost that any start has led to."""
        if self.over:
            return Trial(topology)
        with self.table.lock:
            self.table.trials += 1
        trial = self._trial(period, topology, warm, cutoff, exact=self.table.effort.secure)
        if cutoff < math.inf and not trial.solved:
            self.table.above[period, topology] = cutoff
        elif topology and not self.budget.spent:
            row = self.table.row(self.table.rough, topology)
            row[period] = np.fmin(row[period], trial.cost)
        return trial

    def check(self, period: int, topology: Topology) -> None:
        """Solve it exactly, and give it to the independent check. The table then has that cost."""
        table, own = self.table, self.table.periods[period]
        rough = table.rough[topology][period]
        trial = self._trial(period, topology, None, exact=True)
        if trial.cost > rough + AGREEMENT * abs(rough):  # the search met a better local optimum
            again = self._trial(period, topology, own.root, exact=True)
            trial = min(trial, again, key=lambda one: one.cost)
        cost = cost_of(self.model(period).verify(trial).result) if trial.solved else math.inf
        if not self.budget.spent:
            table.row(table.checked, topology)[period] = table.rough[topology][period] = cost
            table.exact[period, topology] = trial

    def _trial(
        self,
        period: int,
        topology: Topology,
        warm: Trial | None,
        cutoff: float = math.inf,
        *,
        exact: bool,
    ) -> Trial:
        """Under `outages` the model itself refuses what is less safe than the period's baseline."""
        own = self.table.periods[period]
        actions, is_screened = own.terms.own(topology), self.table.effort.secure
        is_guarded = is_screened or own.model.space.options.outages is not None
        cannot_compare = own.baseline < math.inf and not own.root.solved
        if actions is None or (actions and is_guarded and cannot_compare):
            return Trial(topology)
        warm = warm if warm and warm.solved else None
        trial = self.model(period).solve(actions, warm, self.budget, cutoff, exact=exact)
        if not actions:  # rounding must not make it less safe than itself
            return trial if trial.solved else own.root
        if is_screened and trial.solved and own.root.solved:
            return trial if own.safety.passes_screen(trial, self.budget) else Trial(actions)
        return trial
