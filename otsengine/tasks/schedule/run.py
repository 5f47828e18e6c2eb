"""One run of `schedule`, stage by stage, within one time limit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from otsengine.support.budget import Budget, Progress
from otsengine.support.workers import in_parallel, share_out
from otsengine.switching.feasibility import find_feasible
from otsengine.switching.search.descent import all_topologies
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.tasks.schedule.blocks import BlockSearch, Standing
from otsengine.tasks.schedule.table import Pricer, Table, Way

# The most that a stage may take, as shares of the time that is left.
BOUND_SHARE, FEASIBILITY_SHARE, CHECK_SHARE, SAFETY_SHARE = 0.5, 0.5, 0.4, 0.1
# Times the baselines' seconds: to check one schedule, and to check those with fewer changes too.
ONE_CHECK, ALL_CHECKS = 1.5, 3.0
LEAST_SECONDS, MOST_OVERTIME, PROOF_SECONDS = 0.5, 5.0, 5.0
SURELY_QUICK = 2000  # trials: with more to list, a short search comes first in case time runs out
SHORT_PATIENCE, LEAST_PATIENCE = 4, 30  # turns for each block


class Run:
    """`ways` has the best checked schedule for each number of changes, as `cheapest_ways`.

    If it `is_settled`, the table has the least cost of every topology in every period.
    """

    def __init__(
        self, table: Table, most_changes: int | None, threads: int, seconds: float, budget: Budget
    ) -> None:
        """`seconds` is what the baselines took."""
        self._table, self._most, self._budget, self._seconds = table, most_changes, budget, seconds
        self._pricers = [Pricer(table, budget, is_first=not k) for k in range(threads)]
        self.ways: list[Way] = []
        self.exhaustive = self.is_settled = self.timed_out = False
        self.bound: float | None = None
        self.notes: list[str] = []
        self.less_safe: dict[int, tuple[str, ...]] = {}

    def run(self) -> None:
        table, budget = self._table, self._budget
        one_check = ONE_CHECK * self._seconds
        kept = min(ALL_CHECKS * self._seconds + LEAST_SECONDS, CHECK_SHARE * budget.remaining)
        kept = max(kept, one_check)
        share = 1 - SAFETY_SHARE * (table.space.options.outages is None)
        self._search(replace(budget, deadline=budget.deadline - kept).share(share))
        self.timed_out = self._pricers[0].over
        if self.timed_out and len(table.pool) == 1 and not self.exhaustive:
            self.notes.append(
                "the search reached its limit before it found a topology that saves anything. "
                f"The baselines alone took {self._seconds:.3g} s"
            )
        budget.report(Progress("verifying"))
        self._check(-1, budget.extended(min(one_check + LEAST_SECONDS, MOST_OVERTIME)))
        for changes in range(len(table.best_ways(table.checked, self._most)) - 1):
            self._check(changes, budget)
        self.ways = table.best_ways(table.checked, self._most)
        self._judge_safety()
        self.is_settled = self.exhaustive and self._disproves_the_rest()
        if self.is_settled:
            self.bound = table.least_total(self._most)

    def _search(self, budget: Budget) -> None:
        table, effort = self._table, self._table.effort
        trials = len(table.periods) * table.periods[0].model.effort
        most = effort.max_trials and max(effort.max_trials // len(table.periods), 1)
        lister = Incumbent(table.space, Trial(UNCHANGED), Rules(0.0, most), budget.silent())
        listed = all_topologies(lister, trials)
        self._give(budget)
        if effort.gap is not None:
            self._relax(budget.share(BOUND_SHARE))
        if listed is None or len(listed) * trials > SURELY_QUICK:
            self._find_feasible(budget.share(FEASIBILITY_SHARE))
            standing = Standing(table, self._most, self.bound, budget)
            patience = SHORT_PATIENCE if listed else max(table.space.usable.sum(), LEAST_PATIENCE)
            seeds = np.random.SeedSequence(effort.seed).spawn(len(self._pricers))
            searches = map(BlockSearch, self._pricers, [standing] * len(seeds), seeds)
            in_parallel([partial(search.run, patience) for search in searches], budget)
            if standing.is_near:
                return
        if listed is not None:
            budget.report(Progress(f"trying all {len(listed):,} topologies"))
            self._try_each([topology for topology in listed if topology], budget)

    def _relax(self, budget: Budget) -> None:
        """Each period's relaxation of switching, which together bound any number of changes."""
        budget.report(Progress("bounding"))
        bounds = [period.model.bound() for period in self._table.periods]
        share_out(
            lambda _, k: bounds[k].solve_root(budget.silent()),
            self._pricers,
            range(len(bounds)),
            budget,
        )
        self.bound = self._table.total(np.array([one.value for one in bounds], float))
        obstacles = [one.obstacle for one in bounds if one.value is None]
        self.notes += obstacles[:1] or dict.fromkeys(note for one in bounds for note in one.notes)

    def _find_feasible(self, budget: Budget) -> None:
        """A topology for each period that none in the pool can serve."""
        table, effort, pricer = self._table, self._table.effort, self._pricers[0]
        if first := table.space.start():
            pricer.join(first)
        for period, own in enumerate(table.periods):
            if not (budget.spent or any(row[period] < math.inf for row in table.pool.values())):
                start = find_feasible(
                    [own.model], effort.seed, effort.max_trials, budget.share(0.5)
                )
                if start.root.solved:
                    pricer.join(own.terms.after(UNCHANGED, start.root.topology))

    def _try_each(self, topologies: Sequence[Topology], budget: Budget) -> None:
        """Each from a cold start, since a warm one can miss a solution."""
        table = self._table
        entries = list(product(topologies, range(len(table.periods))))

        def solve(pricer: Pricer, entry: tuple[Topology, int]) -> bool:
            is_in_time = not pricer.over
            pricer.solve(entry[1], entry[0], None)
            return is_in_time

        done = share_out(solve, self._pricers, entries, budget)
        self.exhaustive = sum(done.values()) == len(entries)
        table.pool |= {one: table.rough[one] for one in topologies if one in table.rough}

    def _check(self, changes: int, budget: Budget) -> None:
        """Until the best schedule with so many is all checked, as a check may change a cost."""
        table = self._table
        self._give(budget)
        while not budget.spent:
            way = table.best_ways(table.pool, self._most)[changes]
            unchecked = [
                (period, topology)
                for period, topology in enumerate(way)
                if math.isnan(table.row(table.checked, topology)[period])
                and table.rough[topology][period] < math.inf
            ]
            if not unchecked:
                return
            share_out(lambda pricer, entry: pricer.check(*entry), self._pricers, unchecked, budget)

    def _judge_safety(self) -> None:
        """On the listed outages, or else on all, in the periods that there is time for."""
        table, budget, way = self._table, self._budget, self.ways[-1]

        def judge(_: Pricer, period: int) -> tuple[str, ...] | None:
            own, trial = table.periods[period], table.exact.get((period, way[period]))
            if trial is None or not trial.topology:
                return ()
            if own.root.solved and not own.safety.before:
                own.safety.look_before(own.root, budget, must_screen=False)
            own.safety.is_less_safe(trial, budget)
            return own.safety.verdicts.get(trial.topology)

        if table.space.options.outages is not None:  # each period then has its assessments
            budget = budget.extended(LEAST_SECONDS)
        solved = np.flatnonzero(np.isfinite(table.costs(table.checked, way))).tolist()
        self.less_safe = {period: () for period in solved if not way[period]}
        for _ in range(2):  # a first look, which loads kernels, may seem too slow to finish
            unknown = [period for period in solved if period not in self.less_safe]
            found = share_out(judge, self._pricers, unknown, budget)
            self.less_safe |= {period: ways for period, ways in found.items() if ways is not None}

    def _disproves_the_rest(self) -> bool:
        """Enumeration proves a DC optimum, once all that is unsolved is shown to be infeasible."""
        table, budget = self._table, self._budget.share(1, PROOF_SECONDS).silent()
        if table.effort.secure or not all(own.model.is_global for own in table.periods):
            return False
        return not budget.spent and all(
            (actions := own.terms.own(topology)) is None
            or (not budget.spent and own.model.disproves(actions, math.inf, budget))
            for topology, row in table.pool.items()
            for own, cost in zip(table.periods, row, strict=True)
            if cost == math.inf
        )

    def _give(self, budget: Budget) -> None:
        for pricer in self._pricers:
            pricer.budget = budget.silent()
