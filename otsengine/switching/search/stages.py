"""The anytime search: its stages, and the threads that run them."""

import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from otsengine.support.workers import in_parallel
from otsengine.switching.search.descent import (
    BEAM_DEPTH,
    Descent,
    all_topologies,
    beam,
    beam_width,
    pruned,
    try_each,
)
from otsengine.switching.search.incumbent import Incumbent, Variant
from otsengine.switching.search.local_search import LocalSearch
from otsengine.switching.search.model import UNCHANGED, Model, Topology, Trial

# Work that one worker does on the side. It may suggest moves, the surest first.
Heuristic = Callable[[], Sequence[Topology]]
# Runs on a thread of its own, and returns once the event says that the search has ended.
Partner = Callable[[threading.Event], None]
# Of the attempts that the search makes itself: for the parts of its space, and beyond its caps.
NARROW_SHARE, WIDE_SHARE = 0.2, 0.5
LEAST_TURN = 200  # attempts
SURELY_QUICK = 500  # topologies: with more, a descent comes first in case time runs out


def search(
    incumbent: Incumbent,
    models: Sequence[Model],
    seed: int,
    heuristics: Sequence[Heuristic] = (),
    *,
    narrow: bool = True,
    partners: Sequence[Partner] = (),
) -> bool:
    """Improve on the incumbent, with a thread a model. True if every topology was tried.

    To `narrow` is to spend some of the trials on the best plans under other caps. `partners` take
    the place of all threads but one, unless the topologies can be listed.
    """
    descent = Descent(incumbent, sure=False)  # later ones take up what it misses
    topologies = all_topologies(incumbent, models[0].effort)
    remaining, ended = iter(topologies or ()), threading.Event()
    partners = partners if topologies is None else ()
    models = models[:1] if partners else models
    narrower = [Variant(incumbent, space) for space in incumbent.space.narrowings() if narrow]
    wider = [Variant(incumbent, space) for space in incumbent.space.widenings() if narrow]
    seeds = np.random.SeedSequence(seed).spawn(len(models))

    def work(number: int) -> None:
        model, is_first, is_last = models[number], number == 0, number == len(models) - 1
        if topologies is None or len(topologies) * model.effort > SURELY_QUICK:
            descent.run(model)
        suggestions = [heuristic() for heuristic in heuristics if is_last]
        if topologies is not None:
            try_each(incumbent, model, remaining)
            return
        walker = _Walker(incumbent, model, seeds[number], narrower, wider if is_first else [])
        if is_first:
            walker.seek_short_plans()
        walker.walk_on(suggestions)

    def work_together() -> None:
        try:
            in_parallel([partial(work, k) for k in range(len(models))], incumbent.budget)
        finally:
            ended.set()

    beside: list[Callable[[], None]] = [partial(partner, ended) for partner in partners]
    in_parallel([work_together, *beside], incumbent.budget)
    return topologies is not None and not incumbent.over


class _Walker:
    """One thread's walks, in the search's own space and in the variants of it."""

    def __init__(
        self,
        incumbent: Incumbent,
        model: Model,
        seed: np.random.SeedSequence,
        narrower: list[Variant],
        wider: list[Variant],
    ) -> None:
        self._incumbent, self._model = incumbent, model
        self._narrower, self._wider, variants = narrower, wider, narrower + wider
        self._own = LocalSearch(incumbent, model, seed)
        self._walks = {
            variant: LocalSearch(variant, model, own_seed)
            for variant, own_seed in zip(variants, seed.spawn(len(variants)), strict=True)
        }
        self._pruned: set[Topology] = set()

    def seek_short_plans(self) -> None:
        """A longer plan gets one walk first, or its share, since the beam may outlast the run."""
        incumbent, model = self._incumbent, self._model
        if incumbent.best.count > BEAM_DEPTH:
            self._own.roam(BEAM_DEPTH * beam_width(incumbent, model) / NARROW_SHARE)
        beam(incumbent, model)

    def walk_on(self, suggestions: list[Sequence[Topology]]) -> None:
        incumbent, model = self._incumbent, self._model
        while not (incumbent.over or incumbent.stalled):
            turn = max(incumbent.attempts, LEAST_TURN)
            if variant := self._neglected(self._wider, WIDE_SHARE):
                self._go_beyond(variant, turn * WIDE_SHARE)
            elif variant := self._neglected(self._open_narrowings(), NARROW_SHARE):
                self._walks[variant].roam(turn * NARROW_SHARE)
                self._polish(variant)
            elif suggestions:
                self._own.descend(_suggested(incumbent, model, suggestions.pop()))
            elif self._wider:
                self._own.roam(turn)
            else:
                self._own.roam()
            self._polish(incumbent)

    def _polish(self, incumbent: Incumbent) -> None:
        """A sure descent tries all that a screen rules out, which a short run cannot afford."""
        is_long = self._incumbent.attempts > len(incumbent.space.usable)
        Descent(incumbent, sure=is_long or not self._model.screens).run(self._model)

    def _go_beyond(self, variant: Variant, attempts: float) -> None:
        """Actions that pay only together are found among others, and then those are undone."""
        self._polish(variant)
        self._walks[variant].roam(attempts)
        if variant.best.topology not in self._pruned:
            self._pruned.add(variant.best.topology)
            if (within := pruned(variant, self._model, self._incumbent.space)).solved:
                self._own.descend(within)

    def _open_narrowings(self) -> list[Variant]:
        """Those that the best plan is not in."""
        root, best = self._incumbent.root.topology, self._incumbent.best.topology
        return [
            one for one in self._narrower if one.space.allows(root) and not one.space.allows(best)
        ]

    def _neglected(self, variants: list[Variant], share: float) -> Variant | None:
        """The most so, while they are short of their share. More actions take more trials."""
        if sum(one.attempts for one in variants) >= share * self._incumbent.attempts:
            return None
        wanted = (one for one in variants if not one.stalled)
        found = min(wanted, key=lambda one: one.attempts / min(one.space.cap, 8) ** 2, default=None)
        if found:
            found.catch_up()
        return found


def _suggested(incumbent: Incumbent, model: Model, moves: Sequence[Topology]) -> Trial:
    """As much of a suggestion as pays: one from another model is often infeasible as a whole."""
    root = incumbent.root
    while moves and not incumbent.over:
        topology = incumbent.extended(UNCHANGED, moves)
        if (
            topology
            and (trial := incumbent.attempt(model, topology, root, incumbent.merit(root))).solved
        ):
            return trial
        moves = moves[: len(moves) // 2]
    return root
