"""The systematic parts of the search: a shared descent, short plans, and enumeration."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from otsengine.switching.search.incumbent import Incumbent
from otsengine.switching.search.model import Model, Moves, Topology, Trial

# Effort is counted in trials times slots, so that the same search runs on any machine.
ENUMERATION_EFFORT = 1_000_000
BEAM_EFFORT, BEAM_DEPTH = 250_000, 5
# The best short plans seldom extend the best shorter one, so few moves go to each of many plans.
FAN_OUT = 25
LEAST_PART = 0.1  # of the best gain at its size, which each action of a plan must bring


class Descent:
    """All workers try the best plan's most promising moves, until a whole pass gains nothing."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._pass_began = incumbent, incumbent.best
        self._tried = np.zeros_like(incumbent.space.usable)
        self._ranked: tuple[Trial, Moves] | None = None

    def run(self, model: Model) -> None:
        incumbent = self._incumbent
        while not incumbent.over and (task := self._next(model)):
            base, topology = task
            trial = incumbent.attempt(model, topology, base, incumbent.to_beat(base))
            if trial.solved:
                graft(incumbent, model, base, trial)

    def _next(self, model: Model) -> tuple[Trial, Topology] | None:
        with self._incumbent.lock:
            best = self._incumbent.best
            if self._ranked is None or self._ranked[0] is not best:
                self._ranked = best, model.moves(best)
            gains = self._incumbent.gains(*self._ranked)
            if (gains[~self._tried] <= 0).all() and self._pass_began is not best:
                self._pass_began, self._tried[:] = best, False
            gains[self._tried] = 0
            if (gains <= 0).all():
                return None
            slot = int(gains.argmax())
            self._tried[slot] = True
            return best, best.topology ^ self._ranked[1].at(slot)


def graft(incumbent: Incumbent, model: Model, base: Trial, better: Trial) -> None:
    """Where two workers improved on `base` at once, try both improvements together."""
    rival = incumbent.best if incumbent.best is not better else incumbent.records[-2]
    taken, undone = better.topology - base.topology, base.topology - better.topology
    if rival is not base and (taken - rival.topology or undone & rival.topology):
        incumbent.transplant(model, taken, undone, onto=rival)


def beam(incumbent: Incumbent, model: Model) -> None:
    """Good plans with one, two, up to five actions: extend the best of each size."""
    allowance = max(int(BEAM_EFFORT / (len(incumbent.space.usable) + 20) / model.effort**0.7), 4)
    level, depth = [incumbent.root], min(BEAM_DEPTH, incumbent.space.cap)
    for size in range(1, depth + 1):
        # Only so many will be extended in their turn, and a trial that is cut off ends sooner.
        wanted = 1 if size == depth else 2 * (1 + allowance // FAN_OUT)
        if not (level := _extend(incumbent, model, level, allowance, wanted)):
            return


def _extend(
    incumbent: Incumbent, model: Model, level: list[Trial], allowance: int, wanted: int
) -> list[Trial]:
    """The plans with one more action that `allowance` trials find, the most useful first."""
    costs = {trial.topology: trial.cost for trial in level}
    tried: set[Topology] = set()
    gains: dict[Trial, float] = {}
    useful: list[Trial] = []
    for base in level:
        moves, ceiling = model.moves(base), base.cost + 1e-3 * abs(base.cost)
        if len(useful) >= wanted:
            ceiling = min(ceiling, incumbent.merit(useful[wanted - 1]))
        promise = np.where(moves.growth > 0, incumbent.gains(base, moves), -np.inf)
        left = allowance - len(tried)
        most = min(left, int((promise > 0).sum()), FAN_OUT if base.count else left)
        for slot in np.argsort(-promise)[:most].tolist():
            if (topology := base.topology ^ moves.at(slot)) not in tried:
                tried.add(topology)
                if (trial := incumbent.attempt(model, topology, base, ceiling)).solved:
                    gains[trial] = _least_gain(trial, costs)
        solved = sorted(gains, key=incumbent.merit)
        least = LEAST_PART * (level[0].cost - solved[0].cost) if solved else 0.0
        useful = [trial for trial in solved if gains[trial] >= least]
        if len(tried) == allowance or incumbent.over:
            break
    return useful + [trial for trial in solved if gains[trial] < least]


def _least_gain(trial: Trial, costs: dict[Topology, float]) -> float:
    """From any one of its actions. A plan with an idle one is only a shorter plan in disguise."""
    shorter = (costs.get(trial.topology - {action}, np.inf) for action in trial.topology)
    return min(shorter, default=np.inf) - trial.cost


def all_topologies(incumbent: Incumbent, effort: int) -> list[Topology] | None:
    """Every topology that the rules allow, fewest actions first: None if there are too many."""
    space, slots = incumbent.space, len(incumbent.space.usable)
    if not space.is_listable:
        return None
    limit = ENUMERATION_EFFORT // (slots + 20)
    limit = max(limit // effort, min(limit, slots))
    if incumbent.rules.max_trials is not None:
        limit = min(limit, incumbent.rules.max_trials)
    found = list(islice(space.topologies(), limit + 2))
    return None if len(found) > limit + 1 else list(filter(space.allows, found))


def try_each(incumbent: Incumbent, model: Model, topologies: Iterator[Topology]) -> None:
    """Each from a cold start and with no cutoff, since either shortcut can miss a solution."""
    for topology in topologies:
        if incumbent.over:
            return
        incumbent.attempt(model, topology, None)
