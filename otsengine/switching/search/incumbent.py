"""What the workers of one search share: its rules, its limits, and the best plans so far."""

import logging
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.switching.search.model import Model, Moves, Space, Topology, Trial

_log = logging.getLogger(__name__)

# A rough solve knows its cost to about this share, so a smaller gain may be none.
NOISE = 1e-6
SAME = 1e-4  # two solves that differ by more have found different local optima
# The search has stalled after this many trials, times the square of the usable slots.
STALL = 20
MATTERS = 2e-3  # of the gap to the bound: a gain that counts as `improved`
LOOK_EVERY = 2e-3  # seconds: the time to keep takes a while to work out, and changes slowly
REFUSALS = 10  # for each of `max_trials`, which would else not end a search that solves nothing
FEWEST_TIMED = 20  # trials: the first few wait for kernels to load
REMEMBERED_BYTES, BYTES_AN_ACTION = 200_000_000, 64


@dataclass(frozen=True)
class Rules:
    """`toll` is what each action must save. `admits` is a further test of a plan.

    The search ends once the best plan is within the relative `gap` of the bound.
    """

    toll: float = 0.0
    max_trials: int | None = None
    admits: Callable[[Model, Trial], bool] | None = None
    gap: float | None = None


class Incumbent:
    """It starts as the solved `root`. `baseline` is only passed on with the progress."""

    def __init__(
        self, space: Space, root: Trial, rules: Rules, budget: Budget, baseline: float | None = None
    ) -> None:
        self.space, self.root, self.rules, self.budget = space, root, rules, budget
        self.baseline, self.bound = baseline, -math.inf
        self.records = [root]  # each better than the one before
        self.by_count = {root.count: root}
        self.trials = self.attempts = 0  # an attempt whose outcome is known is no trial
        self.finished = False
        self.persists = False  # then it does not stall for lack of gains
        self.seconds_to_keep: Callable[[], float] = lambda: 0.0
        self.lock = threading.RLock()
        self.began = self.improved = now()
        self._elsewhere = self._refusals = 0
        self._idle, self._looked_with = 0, math.inf
        self._patience = STALL * int(space.usable.sum()) ** min(space.cap, 2)
        self._at_least: dict[Topology, float] = {}
        self._doubted: set[Topology] = set()  # of those, the ones given up in a hurry
        self.unsolved: list[Topology] = []  # from a cold start
        self._announce()

    @property
    def best(self) -> Trial:
        return self.records[-1]

    @property
    def over(self) -> bool:
        """For good, although the time to keep may shrink: a worker may have dropped its task."""
        remaining = self.budget.remaining
        if self._looked_with - remaining > LOOK_EVERY or not remaining:
            self._looked_with = remaining
            if remaining <= self.seconds_to_keep():
                self.finished = True
        most = self.rules.max_trials or math.inf
        return self.finished or self.trials >= most or self._refusals >= REFUSALS * most

    def available(self) -> Budget:
        """The search's own time, which ends before the time kept for what follows."""
        return replace(self.budget, deadline=self.budget.deadline - self.seconds_to_keep()).silent()

    @property
    def stalled(self) -> bool:
        proven = abs(self.best.cost - self.bound) <= self.rules.toll
        return proven or (self._idle > self._patience and not self.persists)

    @property
    def seconds_a_trial(self) -> float:
        """So far, in this process."""
        return (now() - self.began) / max(self.trials - self._elsewhere, FEWEST_TIMED)

    @property
    def scale(self) -> float:
        """Of what switching can change: the saving so far, if there is any to speak of."""
        return max(self.root.cost - self.best.cost, 1e-3 * abs(self.best.cost))

    def merit(self, trial: Trial) -> float:
        return trial.cost + self.rules.toll * trial.count

    def to_beat(self, trial: Trial) -> float:
        return self.merit(trial) - NOISE * abs(trial.cost) if trial.solved else math.inf

    def gains(self, trial: Trial, moves: Moves) -> Floats:
        """By slot, the merit that its move promises to save: -inf where it is not allowed."""
        allowed = moves.legal & self.space.usable & (moves.growth <= self.space.cap - trial.count)
        return np.where(allowed, -moves.slopes - self.rules.toll * moves.growth, -np.inf)

    def extended(self, topology: Topology, moves: Iterable[Topology], most: int = -1) -> Topology:
        """After each move in turn that the rules allow, up to `most` of them."""
        for move in moves:
            if most == 0:
                break
            if self.space.allows(topology ^ move):
                topology, most = topology ^ move, most - 1
        return topology

    def attempt(
        self,
        model: Model,
        topology: Topology,
        warm: Trial | None,
        merit_below: float = math.inf,
        *,
        sure: bool = False,
        is_allowed: bool = False,
    ) -> Trial:
        """Solve a topology and post it. It comes back unsolved unless its merit is low enough.

        Unless it must be `sure`, the model may hurry. The caller may know that it `is_allowed`.
        """
        cutoff = merit_below - self.rules.toll * len(topology)
        self._idle, self.attempts = self._idle + 1, self.attempts + 1
        is_known = warm and self._at_least.get(topology, -math.inf) >= cutoff
        is_known = is_known and not (sure and topology in self._doubted)
        if is_known or self.over or not (is_allowed or self.space.allows(topology)):
            return Trial(topology)
        if model.refuses(topology):
            self.count_refusal()
            return Trial(topology)
        self.count_trial()
        return self._solve(model, topology, warm, cutoff, hurries=model.can_hurry and not sure)

    def adopt(self, model: Model, topology: Topology, cost: float) -> None:
        """Solve again what another search found at this cost, unless as short a plan is as good."""
        shorter = (one for count, one in self.by_count.copy().items() if count <= len(topology))
        if cost < min((one.cost for one in shorter), default=math.inf) - NOISE * abs(cost):
            for warm in (self.best, None):
                if self._solve(model, topology, warm, math.inf).cost < cost + SAME * abs(cost):
                    return

    def _solve(
        self,
        model: Model,
        topology: Topology,
        warm: Trial | None,
        cutoff: float,
        *,
        hurries: bool = False,
    ) -> Trial:
        if warm and hurries:
            trial = model.hurry(topology, warm, self.budget, cutoff)
        else:
            trial = model.solve(topology, warm, self.budget, cutoff)
        if hurries and not trial.solved:
            self._doubted.add(topology)
        else:
            self._doubted.discard(topology)
        if not (warm or trial.solved):
            self.unsolved.append(topology)
        if trial.cost < cutoff and self.rules.admits:
            trial = model.solve(topology, trial, self.budget, exact=True)
            if not (trial.solved and self.rules.admits(model, trial)):
                trial, cutoff = Trial(topology), math.inf
        if len(self._at_least) * (len(topology) + 5) * BYTES_AN_ACTION > REMEMBERED_BYTES:
            self._at_least.clear()
            self._doubted.clear()
        self._at_least[topology] = trial.cost if trial.solved else cutoff
        if trial.solved:
            self.post(trial)
        return trial if trial.cost < cutoff or not trial.solved else Trial(topology)

    def transplant(self, model: Model, taken: Topology, undone: Topology, onto: Trial) -> None:
        """Try on `onto` what helped another plan, or as much of it as the rules allow."""
        topology = (onto.topology - undone) | taken
        if not self.space.allows(topology):
            changes = (*(undone & onto.topology), *(taken - onto.topology))
            topology = self.extended(onto.topology, (frozenset([action]) for action in changes))
        self.attempt(model, topology, onto, self.to_beat(self.best))

    def count_trial(self) -> None:
        with self.lock:
            self.trials += 1

    def count_refusal(self) -> None:
        self._refusals += 1

    def count_elsewhere(self, trials: int) -> None:
        with self.lock:
            self.trials, self._idle = self.trials + trials, self._idle + trials
            self._elsewhere += trials

    def post(self, trial: Trial) -> None:
        with self.lock:
            if trial.count not in self.by_count or trial.cost < self.by_count[trial.count].cost:
                self.by_count[trial.count] = trial
            if self.merit(trial) < self.to_beat(self.best):
                gap = trial.cost - self.bound if self.bound > -math.inf else 0.0
                if self.best.cost - trial.cost > MATTERS * gap:
                    self.improved = now()
                # The root and the last few records are there to fall back on.
                self.records = [self.root, *self.records[1:][-8:], trial]
                self._idle = 0
                _log.debug("trial %d: %.2f with %d actions", self.trials, trial.cost, trial.count)
                self._announce()

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            with self.lock:
                self.bound = max(self.bound, bound)
            self._announce()

    def _announce(self) -> None:
        bound, cost = self.bound if self.bound > -math.inf else None, self.best.cost
        if self.rules.gap is not None and cost - self.bound <= self.rules.gap * abs(cost):
            self.finished = True
        self.budget.report(Progress("searching", self.best.cost, bound, self.baseline))


class Variant(Incumbent):
    """The best plan under other rules. The whole search learns of all that its own allow."""

    def __init__(self, whole: Incumbent, space: Space) -> None:
        super().__init__(space, whole.root, whole.rules, whole.budget.silent())
        self._whole, self._at_least, self._doubted = whole, whole._at_least, whole._doubted

    @property
    def over(self) -> bool:
        return self._whole.over

    def available(self) -> Budget:
        return self._whole.available()

    def catch_up(self) -> None:
        """With what the whole search has found that these rules allow."""
        for trial in list(self._whole.by_count.values()):
            if self.space.allows(trial.topology):
                super().post(trial)

    def count_trial(self) -> None:
        super().count_trial()
        self._whole.count_trial()

    def count_refusal(self) -> None:
        self._whole.count_refusal()

    def post(self, trial: Trial) -> None:
        super().post(trial)
        if self._whole.space.allows(trial.topology):
            self._whole.post(trial)
