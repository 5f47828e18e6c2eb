"""What the workers of one search share: its rules, its limits, and the best plans so far."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otsengine.assembly.switches import may_open
from otsengine.network.network import grid_of
from otsengine.network.topology import find_bridges
from otsengine.support.arrays import Indices, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.switching.trial import Model, Trial

_log = logging.getLogger(__name__)

# A rough solve knows its cost to about this share, so a smaller gain may be none.
NOISE = 1e-6
# The search has stalled after this many trials, times the square of the switchable branches.
STALL = 20
REMEMBERED_BYTES = 200_000_000


@dataclass(frozen=True)
class Rules:
    """`toll` is what each opening must save, in $/h. `admits` is a further test of a plan."""

    toll: float = 0.0
    max_trials: int | None = None
    admits: Callable[[Model, Trial], bool] | None = None


class Board:
    def __init__(self, model: Model, rules: Rules, budget: Budget, baseline: float | None) -> None:
        self.grid, self.rules, self.budget = grid_of(model.network), rules, budget
        self.allowed = may_open(model.network, model.options)
        self.cap = self.grid.branches if model.options.max_open is None else model.options.max_open
        self.baseline, self.bound = baseline, -math.inf
        self.records: list[Trial] = []  # each better than the one before
        self.by_count: dict[int, Trial] = {}
        self.trials = 0
        self.finished = False
        self.seconds_to_keep: Callable[[], float] = lambda: 0.0
        self.lock = threading.RLock()
        self._idle = 0
        self._patience = STALL * int(self.allowed.sum()) ** 2
        self._at_least: dict[bytes, float] = {}

    @property
    def best(self) -> Trial:
        return self.records[-1]

    @property
    def over(self) -> bool:
        return (
            self.finished
            or self.budget.remaining <= self.seconds_to_keep()
            or self.trials >= (self.rules.max_trials or math.inf)
        )

    def available(self) -> Budget:
        """The search's own time, which ends before the time kept for what follows."""
        return replace(self.budget, deadline=self.budget.deadline - self.seconds_to_keep()).silent()

    @property
    def stalled(self) -> bool:
        proven = self.best.cost - self.bound <= self.rules.toll
        return proven or self._idle > self._patience

    @property
    def scale(self) -> float:
        """Of what switching can change, in $/h: the saving so far, if there is any to speak of."""
        return max(self.records[0].cost - self.best.cost, 1e-3 * abs(self.best.cost))

    def merit(self, trial: Trial) -> float:
        return trial.cost + self.rules.toll * trial.count

    def to_beat(self, trial: Trial) -> float:
        return self.merit(trial) - NOISE * abs(trial.cost) if trial.solved else math.inf

    def can_open(self, closed: Mask) -> Mask:
        """The closed branches that may open next, without an island and within the cap."""
        if len(closed) - np.count_nonzero(closed) >= self.cap:
            return np.zeros_like(closed)
        return closed & self.allowed & ~find_bridges(self.grid.adjacency, closed)

    def repaired(self, closed: Mask, order: Indices) -> Mask:
        """`closed`, with each branch of `order` opened in turn where the rules allow it."""
        closed = closed.copy()
        for branch in order:
            closed[branch] &= not self.can_open(closed)[branch]
        return closed

    def attempt(
        self, model: Model, closed: Mask, warm: Trial | None, merit_below: float = math.inf
    ) -> Trial:
        """Solve a topology and post it. It comes back unsolved unless its merit is low enough."""
        missed, key = Trial(closed), np.packbits(closed).tobytes()
        cutoff = merit_below - self.rules.toll * missed.count
        self._idle += 1
        if self.over or (warm and self._at_least.get(key, -math.inf) >= cutoff):
            return missed
        self.count_trial()
        trial = model.solve(closed, warm, self.budget, cutoff)
        if trial.cost < cutoff and self.rules.admits:
            trial = model.solve(closed, trial, self.budget, exact=True)
            if not (trial.solved and self.rules.admits(model, trial)):
                trial, cutoff = missed, math.inf
        if len(self._at_least) * (len(key) + 100) > REMEMBERED_BYTES:
            self._at_least.clear()
        self._at_least[key] = trial.cost if trial.solved else cutoff
        if trial.solved:
            self.post(trial)
        return trial if trial.cost < cutoff else missed

    def transplant(self, model: Model, donor: Trial, branches: Mask, onto: Trial) -> None:
        """Try `onto` with the donor's statuses for these branches, in the hope of a new best."""
        reclosed = onto.closed | (branches & donor.closed)
        closed = self.repaired(reclosed, np.flatnonzero(branches & ~donor.closed))
        self.attempt(model, closed, onto, self.to_beat(self.best))

    def count_trial(self) -> None:
        with self.lock:
            self.trials += 1

    def post(self, trial: Trial) -> None:
        with self.lock:
            if trial.cost < self.by_count.get(trial.count, Trial(trial.closed)).cost:
                self.by_count[trial.count] = trial
            if not self.records or self.merit(trial) < self.to_beat(self.best):
                # The first record and the last few are there to fall back on.
                self.records = [*self.records[:1], *self.records[1:][-8:], trial]
                self._idle = 0
                _log.debug("trial %d: %.2f $/h with %d open", self.trials, trial.cost, trial.count)
                self.announce()

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            with self.lock:
                self.bound = max(self.bound, bound)
            self.announce()

    def announce(self) -> None:
        bound = self.bound if self.bound > -math.inf else None
        self.budget.report(Progress("searching", self.best.cost, bound, self.baseline))
