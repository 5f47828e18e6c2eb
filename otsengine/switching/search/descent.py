"""The systematic parts of the search: a shared descent, short plans, and enumeration."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from otsengine.switching.search.incumbent import Incumbent
from otsengine.switching.search.model import Model, Moves, Space, Topology, Trial

# Effort is counted in trials times slots, so that the same search runs on any machine.
ENUMERATION_EFFORT = 1_000_000
BEAM_EFFORT, BEAM_DEPTH = 250_000, 5
# The best short plans seldom extend the best shorter one, so few moves go to each of many plans.
FAN_OUT = 25
MOST_TOGETHER = 32
# A move that passed a screen and then lost is tried again once it promises so many times as much.
RETRY_AT = 1.5
MUCH = 0.02  # of the saving so far
UNDOINGS = 8  # that are tried for each action that a plan must lose
LEAST_PART = 0.1  # of the best gain at its size, which each action of a plan must bring


class Descent:
    """All workers try the best plan's most promising moves, until a whole pass gains nothing.

    Moves that the model expects to pay together share a trial: twice as many after one that
    gained, and half as many after one that did not. If it is `sure`, the model does not hurry.
    """

    def __init__(self, incumbent: Incumbent, *, sure: bool = True) -> None:
        self._incumbent, self._pass_began, self._sure = incumbent, incumbent.best, sure
        self._tried, self._ever_tried = np.zeros((2, len(incumbent.space.usable)), bool)
        self._disproved, self._most = np.zeros(len(self._tried)), 1

    def run(self, model: Model) -> None:
        incumbent, base = self._incumbent, None
        while not incumbent.over:
            if base is not incumbent.best:
                base = incumbent.best
                moves = model.moves(base)
            assert base is not None
            if not (slots := self._next(model, base, moves)):
                return
            topology = incumbent.extended(base.topology, map(moves.at, slots))
            trial = incumbent.attempt(
                model, topology, base, incumbent.to_beat(base), sure=self._sure
            )
            if trial.solved:
                self._most = more_together(self._most, slots)
                if model.screens:  # if another worker gained more, they join a later trial
                    self._tried[slots] = False
                else:
                    graft(incumbent, model, base, trial)
            elif len(slots) > 1:
                self._tried[slots], self._most = False, len(slots) // 2
            elif model.screens and not self._sure:
                self._disproved[slots] = RETRY_AT * incumbent.gains(base, moves)[slots].clip(min=0)

    def _next(self, model: Model, base: Trial, moves: Moves) -> list[int]:
        gains = self._incumbent.gains(base, moves)
        is_hopeful = gains > self._disproved
        with self._incumbent.lock:
            if not is_hopeful[~self._tried].any() and self._pass_began is not base:
                self._pass_began, self._tried[:] = base, False
            hopeful = np.flatnonzero(is_hopeful & ~self._tried)
            if hopeful.size:
                slots = model.together(base, hopeful[np.argsort(-gains[hopeful])], self._most)
            else:
                slots = self._screened_out(base, moves)
            self._tried[slots] = self._ever_tried[slots] = True
            return slots

    def _screened_out(self, base: Trial, moves: Moves) -> list[int]:
        """A screen misses the moves that set a binding limit free. So each has one chance.

        Unless it must be sure, only those that promise much.
        """
        if moves.unscreened is None:
            return []
        gains = self._incumbent.gains(base, moves._replace(slopes=moves.unscreened))
        gains[self._ever_tried] = 0
        least = 0.0 if self._sure else MUCH * self._incumbent.scale
        return [int(gains.argmax())] if gains.max() > least else []


def more_together(most: int, gained: list[int]) -> int:
    return min(max(most, 2 * len(gained)), MOST_TOGETHER)


def graft(incumbent: Incumbent, model: Model, base: Trial, better: Trial) -> None:
    """Where two workers improved on `base` at once, try both improvements together."""
    rival = incumbent.best if incumbent.best is not better else incumbent.records[-2]
    taken, undone = better.topology - base.topology, base.topology - better.topology
    if rival is not base and (taken - rival.topology or undone & rival.topology):
        incumbent.transplant(model, taken, undone, onto=rival)


def beam_width(incumbent: Incumbent, model: Model) -> int:
    """The trials for each size of plan."""
    return max(int(BEAM_EFFORT / (len(incumbent.space.usable) + 20) / model.effort**0.7), 4)


def beam(incumbent: Incumbent, model: Model) -> None:
    """Good plans with one, two, up to five actions: extend the best of each size."""
    allowance = beam_width(incumbent, model)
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


def pruned(incumbent: Incumbent, model: Model, space: Space) -> Trial:
    """The best plan, less its least useful actions, until that `space` allows it."""
    trial = incumbent.best
    while trial.solved and not space.allows(trial.topology):
        moves, shorter = model.moves(trial), Trial(trial.topology)
        slots = np.flatnonzero(moves.legal & (moves.growth < 0))
        for slot in slots[np.argsort(moves.slopes[slots])][:UNDOINGS].tolist():
            topology = trial.topology ^ moves.at(slot)
            found = incumbent.attempt(model, topology, trial, incumbent.merit(shorter))
            shorter = found if found.solved else shorter
        trial = shorter
    return trial


def all_topologies(incumbent: Incumbent, effort: int) -> list[Topology] | None:
    """Every topology that the rules allow, fewest actions first: None if there are too many."""
    space, slots = incumbent.space, len(incumbent.space.usable)
    if not space.is_listable:
        return None
    limit = ENUMERATION_EFFORT // (slots + 20)
    limit = max(limit // effort, min(limit, slots))
    if incumbent.rules.max_trials is not None:
        limit = min(limit, incumbent.rules.max_trials)
    budget = incumbent.available().share(0.5)
    if space.surely_exceeds(limit + 1):
        return None
    found = list(islice(space.topologies(budget), limit + 2))
    return None if len(found) > limit + 1 or budget.spent else list(filter(space.allows, found))


def try_each(incumbent: Incumbent, model: Model, topologies: Iterator[Topology]) -> None:
    """Each from a cold start and with no cutoff, since either shortcut can miss a solution."""
    for topology in topologies:
        if incumbent.over:
            return
        incumbent.attempt(model, topology, None)
