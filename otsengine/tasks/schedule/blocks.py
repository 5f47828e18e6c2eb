"""The search for topologies that are good over a block of periods.

It takes a block of the best schedule so far, undoes some actions of a good topology for it, and
takes others. The moves race by successive halving: all are priced in a few periods, and only the
best in more. What comes out well is priced in every period, and may then move the blocks' ends.

The moves are those that the prices of a few periods favour, and actions from the pool. The best are
extended to pairs, since an opening that loses alone may pay once a parallel path is opened too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from otsengine.solvers.claims import is_proven
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget, Progress
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.tasks.schedule.choice import runs
from otsengine.tasks.schedule.table import Pricer, Table, Way

ENTRANTS, FIRST_HEAT, THINNING = 27, 2, 3  # moves, periods, and the factor from round to round
SCOUTS = 3  # periods whose slopes name the entrants
LEADERS, FOLLOWERS = 8, 2  # entrants that also run with a second move, and such moves for each
BORROWED = 8  # entrants
SPREAD = 0.7  # slopes rank moves only roughly, so each is scaled by a log-normal factor this wide
# Shares of the turns: for any run of periods, for one that has an end of a block of the best
# schedule, and for a block of one with fewer changes. The rest are for the best one's blocks.
ANY_RUN, ONE_END, FEWER_CHANGES = 0.1, 0.25, 0.3
MOST_PARTS = 5
RUNNERS_UP = 3  # of a block, which join the pool as its best does
GOLDEN = (math.sqrt(5) - 1) / 2


class Standing:
    """The best schedules in the pool, by number of changes, and the turns since one improved.

    The best `is_near` once it is within the gap that was asked for of the `bound`.
    """

    def __init__(
        self, table: Table, most_changes: int | None, bound: float | None, budget: Budget
    ) -> None:
        self._table, self._most, self._bound, self._budget = table, most_changes, bound, budget
        self.ways: list[Way] = []
        self.turns = self.idle = 0
        self.update()

    def update(self) -> None:
        table = self._table
        ways = table.best_ways(table.pool, self._most)
        if ways != self.ways:
            self.ways, self.idle = ways, 0
        cost = table.total(table.costs(table.pool, ways[-1]))
        self.is_near = is_proven(cost, self._bound, table.effort.gap or 0.0)
        self._budget.report(Progress("searching", cost, self._bound, table.total(table.baselines)))


class BlockSearch:
    """One thread's turns."""

    def __init__(self, pricer: Pricer, standing: Standing, seed: np.random.SeedSequence) -> None:
        self._pricer, self._table, self._standing = pricer, pricer.table, standing
        self._random = np.random.default_rng(seed)

    def run(self, patience: int) -> None:
        """Until so many turns for each block have gained nothing."""
        standing = self._standing
        while standing.idle < patience * len(runs(standing.ways[-1])):
            if self._pricer.over or standing.is_near:
                return
            standing.turns, standing.idle = standing.turns + 1, standing.idle + 1
            self._improve(self._next_block())

    def _next_block(self) -> range:
        """At first the whole and a coarse division, so that the pool soon has something for all."""
        random, (*fewer, best), count = self._random, self._standing.ways, len(self._table.periods)
        parts, turn = min(2 * len(fewer) + 1, MOST_PARTS, count), self._standing.turns - 2
        if turn < 0:
            return range(count)
        if turn < parts:
            return range(turn * count // parts, (turn + 1) * count // parts)
        if (draw := random.random()) < ANY_RUN:
            length = round(count ** random.random())
            first = random.integers(count - length + 1)
            return range(first, first + length)
        if draw < ANY_RUN + ONE_END:
            end = int(random.choice([0, *(block.stop for block in runs(best))]))
            other = int(random.integers(count))
            return range(other, end) if other < end else range(end, other + 1)
        if fewer and draw < ANY_RUN + ONE_END + FEWER_CHANGES:
            best = fewer[(random.geometric(0.5) - 1) % len(fewer)]  # the first changes matter most
        blocks = runs(best)
        return blocks[random.integers(len(blocks))]

    def _improve(self, block: range) -> None:
        pool, periods = dict(self._table.pool), np.array(block)
        merits = self._table.merits(pool)[:, periods].sum(axis=1)
        ranked = np.argsort(merits, kind="stable")
        start = list(pool)[ranked[min(self._random.geometric(0.6), len(ranked)) - 1]]
        found = self._descend(periods, *self._partly_undone(start))
        to_beat = merits[ranked[:RUNNERS_UP][-1]]
        if found not in pool and self._merits([found], periods, found)[0] < to_beat:
            self._pricer.join(found)
            self._standing.update()

    def _partly_undone(self, topology: Topology) -> tuple[Topology, Topology]:
        """And the actions that are not to be taken again at once, if any."""
        random, actions, space = self._random, sorted(topology, key=repr), self._table.space
        count = min(random.geometric(0.6), len(actions))
        undone = frozenset(actions[k] for k in random.permutation(len(actions))[:count])
        if not space.allows(topology - undone):
            return (topology if space.allows(topology) else space.start()), UNCHANGED
        return topology - undone, undone if random.random() < 0.5 else UNCHANGED

    def _descend(self, periods: Indices, topology: Topology, barred: Topology) -> Topology:
        """Take the winner of a race, and each runner-up that adds to it, until none gains."""
        while not self._pricer.over:
            base, order = topology, self._in_order(periods, topology)
            entrants = [one for one in self._entrants(order, base) if barred.isdisjoint(one)]
            least = self._merits([base], order, base)[0]
            for finisher in self._race(entrants, order, base):
                together = topology ^ finisher ^ base
                is_apart = (finisher ^ base).isdisjoint(topology ^ base)
                if is_apart and self._table.space.allows(together):
                    merit = self._merits([together], order, topology)[0]
                    topology, least = (together, merit) if merit < least else (topology, least)
            if topology == base:
                break
            barred = UNCHANGED
        return topology

    def _in_order(self, periods: Indices, topology: Topology) -> Indices:
        """Those where it has no solution, then the rest so that the first few span the block."""
        self._pricer.price(periods.tolist(), topology)
        spread = (periods * GOLDEN + self._random.random()) % 1
        return periods[np.lexsort((spread, np.isfinite(self._table.rough[topology][periods])))]

    def _entrants(self, order: Indices, base: Topology) -> list[Topology]:
        """Topologies near it: those that the slopes of a few periods favour, and a few others."""
        table, space = self._table, self._table.space
        scouts = order[np.isfinite(table.rough[base][order])][:SCOUTS].tolist()
        promise: dict[Topology, float] = defaultdict(float)
        for period in scouts:
            trial = self._pricer.state(period, base)
            for moved, slope in self._steepest(period, base, trial, 3 * ENTRANTS):
                promise[moved] -= table.weights[period] * slope
        luck = self._random.lognormal(0, SPREAD, len(promise))
        ranked = np.argsort(-luck * np.array(list(promise.values())))[:ENTRANTS]
        nearest = list(filter(space.allows, map(list(promise).__getitem__, ranked)))
        pairs = (pair for one in nearest[:LEADERS] for pair in self._followed(scouts[0], base, one))
        return list(filter(space.allows, dict.fromkeys([*nearest, *pairs, *self._borrowed(base)])))

    def _followed(self, period: int, base: Topology, leader: Topology) -> list[Topology]:
        """A move may lose by overloading a parallel path, and pay once that is opened too."""
        if len(leader) >= self._table.space.cap:
            return []
        trial = self._pricer.solve(period, leader, self._pricer.state(period, base))
        further = self._steepest(period, leader, trial, FOLLOWERS + 1)
        return [moved for moved, _ in further if moved != base][:FOLLOWERS]

    def _borrowed(self, base: Topology) -> list[Topology]:
        """With an action of the pool's, since what pays in one period often does in others."""
        actions = sorted(frozenset().union(*dict(self._table.pool)) - base, key=repr)
        return [base | {actions[k]} for k in self._random.permutation(len(actions))[:BORROWED]]

    def _steepest(
        self, period: int, topology: Topology, trial: Trial, most: int
    ) -> Iterator[tuple[Topology, float]]:
        """Where the steepest moves from the topology lead, and their slopes in its trial."""
        if not trial.solved:
            return
        model, terms = self._pricer.model(period), self._table.periods[period].terms
        moves, room = model.moves(trial), self._table.space.cap - len(topology)
        fits = moves.legal & model.space.usable & (moves.growth <= room)
        slots = np.flatnonzero(fits)
        for slot in slots[np.argsort(moves.slopes[slots])[:most]].tolist():
            yield terms.after(topology, moves.at(slot)), moves.slopes[slot]

    def _race(self, entrants: list[Topology], order: Indices, base: Topology) -> list[Topology]:
        """Those that beat the base for as long as they ran, the longest running first."""
        heat, beaten = FIRST_HEAT, list[Topology]()
        while entrants:
            is_first = heat == FIRST_HEAT
            own, *merits = self._merits([base, *entrants], order[:heat], base, glancing=is_first)
            gaining = [entrants[k] for k in np.argsort(merits, kind="stable") if merits[k] < own]
            if not is_first and entrants[0] not in gaining:
                self._keep_for_a_part(entrants[0])
            kept = 0 if heat >= len(order) else math.ceil(len(entrants) / THINNING)
            beaten = beaten if is_first and kept else [*gaining[kept:], *beaten]
            entrants, heat = gaining[:kept], heat * (THINNING + 1)
        return beaten

    def _keep_for_a_part(self, leader: Topology) -> None:
        """One that led until it had no solution in some period may still suit a shorter block."""
        may_change = len(self._standing.ways) > 1
        if may_change and leader not in self._table.pool and math.inf in self._table.rough[leader]:
            self._pricer.join(leader)
            self._standing.update()

    def _merits(
        self,
        topologies: list[Topology],
        periods: Indices,
        near: Topology,
        *,
        glancing: bool = False,
    ) -> list[float]:
        price = partial(self._pricer.against, periods.tolist(), rival=near, glancing=glancing)
        rows = {topology: price(topology) for topology in topologies}
        merits = dict(zip(rows, self._table.merits(rows)[:, periods].sum(axis=1), strict=True))
        return [float(merits[topology]) for topology in topologies]
