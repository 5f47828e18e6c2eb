"""Iterated local search: kick a plan out of its single-move optimum, then descend again."""

import math
from functools import cache, lru_cache, partial

import numpy as np

from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.switching.search.anneal import anneal
from otsengine.switching.search.descent import RETRY_AT, graft, more_together
from otsengine.switching.search.incumbent import Incumbent
from otsengine.switching.search.model import UNCHANGED, Model, Moves, Topology, Trial
from otsengine.switching.search.neighbourhood import hubs, nearest, patches, rings

PATIENCE, SHORT_PATIENCE = 8, 2  # failed moves in a row that end a descent
FIRST_TOGETHER = 4  # moves
HEAT = 0.005  # how much worse a plan may be and still be walked to, as a share of the saving
FRESH_STARTS = 0.5  # the share of walks that do not begin at the best plan
# Annealing favours wide valleys. So this share of its plans first take a hotter and longer walk.
HOT_WALKS, HOT, LONG = 0.6, 0.05, 3
# A kick undoes a geometric number of actions with this parameter, and so often one less.
FEW_UNDONE, ONE_LESS = 0.4, 0.3
AT_AN_ACTION, ANYWHERE = 0.45, 0.15  # shares of the kicks. The rest aim at a promising move.
# With a screen, trials are dear. As shares of the saving: the most that a kick's move may be
# estimated to lose, and the most that the kick may.
SCREENED_MOVE, SCREENED_KICK = 0.03, 0.1
# A rebuild undoes between so many actions, and bars one of these shares of them at first. No
# action weighs more than this share of the saving in the choice of its centre.
RUINED, KEPT_UNDONE, HEAVIEST = (2, 50), (0.5, 1.0), 0.1
# Their share of the kicks fades by this factor with each that gains nothing, down to the second.
FADING, FEWEST_REBUILDS = 0.97, 0.1
STRIP_EVERY, HUB = 8, 7  # kicks, and the slots at a bus that is worth stripping
NEIGHBOURHOOD_EVERY = 120  # kicks
NEIGHBOURHOOD_SIZE, WIDEST_KICK = 20, 40  # slots


class LocalSearch:
    """One worker's walk. It learns which slots keep failing, and tries those less often."""

    def __init__(self, incumbent: Incumbent, model: Model, seed: np.random.SeedSequence) -> None:
        self._incumbent, self._model, self._space = incumbent, model, incumbent.space
        self._random = np.random.default_rng(seed)
        self._failures, self._disproved = np.zeros((2, len(self._space.usable)))
        self._walks, self._rings = 0, cache(partial(rings, self._space, size=WIDEST_KICK))
        self._hubs, self._until = hubs(self._space, HUB), math.inf
        self._idle_rebuilds = 0
        self._rank = lru_cache(5)(self._ranking)  # since a walk kicks one plan often

    def roam(self, attempts: float = math.inf) -> None:
        """Walk on from the best plan, or from a fresh one whose good parts then join the best.

        It kicks no more once the search has made so many further `attempts`.
        """
        self._until = self._incumbent.attempts + attempts
        if self._walks and self._random.random() < FRESH_STARTS:
            self._failures[:] = self._disproved[:] = 0
            fresh = self._fresh()
            if fresh is not self._incumbent.root and self._random.random() < HOT_WALKS:
                fresh = self.walk(fresh, HOT, LONG)
            self._cross(self.walk(fresh))
        else:
            self.walk(self._incumbent.best)
        self._walks += 1

    def _fresh(self) -> Trial:
        incumbent, root = self._incumbent, self._incumbent.root
        topology = anneal(incumbent, self._model, self._random)
        found = (
            root if topology == root.topology else incumbent.attempt(self._model, topology, root)
        )
        return found if found.solved else root

    def _cross(self, other: Trial) -> None:
        """Give the best plan each connected patch of actions in which `other` differs from it."""
        incumbent, theirs = self._incumbent, other.topology
        for patch in patches(self._space, theirs ^ incumbent.best.topology):
            incumbent.transplant(self._model, patch & theirs, patch - theirs, onto=incumbent.best)

    def walk(self, start: Trial, first_heat: float = HEAT, length: int = 1) -> Trial:
        """`length` kicks for each usable slot, cooling as it goes, and the best plan seen."""
        incumbent, kicks = self._incumbent, length * int(self._space.usable.sum())
        follows = start is incumbent.best
        here = best = self.descend(start)
        for kick in range(kicks):
            if incumbent.over or incumbent.stalled or incumbent.attempts >= self._until:
                break
            if kick % NEIGHBOURHOOD_EVERY == NEIGHBOURHOOD_EVERY - 1:
                here = self._solve_neighbourhood(here)
            if self._model.screens and self._rebuilds_next():
                here = min(here, incumbent.best if follows else best, key=incumbent.merit)
                there = self._rebuild(here)
            else:
                there = self._perturb(here, kick)
            if not there.solved:
                continue
            if incumbent.merit(there) < incumbent.to_beat(here):
                graft(incumbent, self._model, here, there)
            heat = first_heat * incumbent.scale / math.sqrt(1 + incumbent.best.count)
            rise = heat * (1 - kick / kicks) ** 2 * self._random.exponential()
            if incumbent.merit(there) < incumbent.merit(here) + rise:
                here = there
            best = min(best, here, key=incumbent.merit)
        return best

    def descend(
        self, trial: Trial, frozen: Topology = UNCHANGED, patience: int = PATIENCE
    ) -> Trial:
        """Take the first move that helps, again and again, but none in the slots of `frozen`.

        As in a `Descent`, those that should pay together share a trial.
        """
        incumbent, model, is_vetted = self._incumbent, self._model, self._space.allows_legal_moves
        barred, most = [self._space.slot(action) for action in frozen], FIRST_TOGETHER
        while not incumbent.over:
            (moves, gains), to_beat = self._rank(trial), incumbent.to_beat(trial)
            is_hopeful = gains > self._disproved
            is_hopeful[barred] = False
            order, failed = self._sample(gains, is_hopeful), 0
            while failed < min(patience, len(order)):
                slot, *others = slots = model.together(trial, order[failed:], most)
                topology = trial.topology ^ moves.at(slot)
                if others:
                    topology = incumbent.extended(topology, map(moves.at, others))
                better = incumbent.attempt(model, topology, trial, to_beat, is_allowed=is_vetted)
                if better.solved:
                    self._failures[slot] = self._disproved[slot] = 0
                    trial, most = better, more_together(most, slots)
                    break
                if others:
                    most = len(slots) // 2
                    continue
                self._failures[slot] += 1
                barred.append(slot)
                failed += 1
                if model.screens:
                    self._disproved[slot] = RETRY_AT * gains[slot]
            else:
                break
        return trial

    def _ranking(self, trial: Trial) -> tuple[Moves, Floats]:
        """Its moves and their gains."""
        moves = self._model.moves(trial)
        return moves, self._incumbent.gains(trial, moves)

    def _sample(self, gains: Floats, is_hopeful: Mask) -> Indices:
        """Those slots in a random order that favours large gains and few failures."""
        (slots,) = is_hopeful.nonzero()
        wait = self._random.standard_exponential(len(slots)) * (1 + self._failures.take(slots))
        weight = np.square if self._model.screens else np.sqrt
        return slots.take((wait / weight(gains.take(slots))).argsort())

    def _perturb(self, trial: Trial, kick: int) -> Trial:
        """Kick it, and descend without undoing that."""
        strips = kick % STRIP_EVERY == STRIP_EVERY - 1 and self._hubs.size > 0
        kicked = self._strip(trial) if strips else self._kick(trial)
        return self.descend(kicked, kicked.topology ^ trial.topology) if kicked.solved else kicked

    def _rebuilds_next(self) -> bool:
        """While rebuilding pays, and now and then after that."""
        share = max(FADING**self._idle_rebuilds, FEWEST_REBUILDS)
        return self._random.random() < share and self._incumbent.best.count >= RUINED[0]

    def _rebuild(self, trial: Trial) -> Trial:
        """Undo the actions around a weighty one, and descend without them, or without half.

        Other actions then relieve the same limits, and make way for more. This is ruin and
        recreate (Schrimpf and others, J. Comput. Phys. 159, 2000). A screen makes it cheap.
        """
        incumbent, random, (moves, _) = self._incumbent, self._random, self._rank(trial)
        self._idle_rebuilds += 1
        if not (slots := np.flatnonzero(moves.legal & (moves.growth < 0))).size:
            return Trial(trial.topology)
        weight = np.abs(moves.slopes[slots]).clip(max=HEAVIEST * incumbent.scale)
        centre = slots[(weight / random.exponential(size=len(slots))).argmax()]
        size = int(np.exp(random.uniform(*np.log(RUINED))))
        undone = [moves.at(slot) for slot in nearest(self._space, centre, slots)[:size].tolist()]
        there = incumbent.attempt(self._model, incumbent.extended(trial.topology, undone), trial)
        if not there.solved:
            return there
        share = random.choice(KEPT_UNDONE)
        frozen = undone[0].union(*(move for move in undone if random.random() < share))
        there = self.descend(there, frozen, SHORT_PATIENCE)
        if incumbent.merit(there) < incumbent.merit(trial) + SCREENED_MOVE * incumbent.scale:
            there = self.descend(there, patience=SHORT_PATIENCE)
        if incumbent.merit(there) < incumbent.merit(trial) - incumbent.rules.toll:
            self._idle_rebuilds = 0
        return there

    def _kick(self, trial: Trial) -> Trial:
        """Around one slot, undo a few actions and take up to two others, even at a loss."""
        incumbent, random, (moves, _) = self._incumbent, self._random, self._rank(trial)

        def after(topology: Topology, slots: Indices, most: int) -> Topology:
            return incumbent.extended(topology, map(moves.at, slots.tolist()), most)

        near = self._near(trial, int(random.integers(4, WIDEST_KICK)))
        undoes = moves.growth.take(near) < 0
        undone = random.geometric(FEW_UNDONE) - (random.random() < ONE_LESS)
        topology = after(trial.topology, near[undoes], undone)
        taken = int(random.integers(1 if topology == trial.topology else 0, 3))
        if (excess := len(topology) + max(taken, 1) - self._space.cap) > 0:  # make room elsewhere
            undoing = map(moves.at, random.permutation(np.flatnonzero(moves.growth < 0)).tolist())
            left = [move for move in undoing if move & topology]
            topology = incumbent.extended(topology, left, excess)
        others = near[~undoes & moves.legal.take(near)]
        if self._model.screens:
            others = others[moves.slopes.take(others) < SCREENED_MOVE * incumbent.scale]
        remoteness = random.random(len(others)) * np.arange(1, 1 + len(others))
        return self._jump(trial, after(topology, others.take(remoteness.argsort()), taken))

    def _jump(self, trial: Trial, topology: Topology) -> Trial:
        incumbent, share = self._incumbent, SCREENED_KICK if self._model.screens else 1.0
        ceiling = incumbent.merit(trial) + share * incumbent.scale
        return incumbent.attempt(self._model, topology, trial, ceiling)

    def _strip(self, trial: Trial) -> Trial:
        """Act on all but a few weighty slots at one bus: of many lines, no few matter alone."""
        incumbent, random, (moves, _) = self._incumbent, self._random, self._rank(trial)
        at_hub = (self._space.ends == random.choice(self._hubs)).sum(axis=0) == 1
        slots = np.flatnonzero(at_hub & self._space.usable & (moves.growth > 0))
        weight = np.sqrt(np.abs(moves.slopes[slots])) / random.exponential(size=len(slots))
        taken = slots[np.argsort(-weight)[random.geometric(0.6) :]]
        return self._jump(trial, incumbent.extended(trial.topology, map(moves.at, taken.tolist())))

    def _near(self, trial: Trial, size: int) -> Indices:
        """Slots around an action of the plan, a move that promises much, or anywhere."""
        moves, gains = self._rank(trial)
        kind, pick = self._random.random(2).tolist()
        (centres,) = (moves.growth < 0 if kind < AT_AN_ACTION else gains > 0).nonzero()
        if kind > 1 - ANYWHERE or not centres.size:
            (centres,) = self._space.usable.nonzero()
        near, distance = self._rings(int(centres[int(pick * len(centres))]))
        return near.take((distance + self._random.random(len(near))).argsort()[:size])

    def _solve_neighbourhood(self, trial: Trial) -> Trial:
        incumbent, third = self._incumbent, NEIGHBOURHOOD_SIZE // 3
        gains = self._rank(trial)[1]
        promising = self._sample(gains, gains > 0)[:third]
        slots = np.union1d(self._near(trial, NEIGHBOURHOOD_SIZE - third), promising)
        topology = self._model.best_nearby(trial, slots, incumbent.available())
        if topology == trial.topology:
            return trial
        better = incumbent.attempt(self._model, topology, trial, incumbent.to_beat(trial))
        return self.descend(better) if better.solved else trial
