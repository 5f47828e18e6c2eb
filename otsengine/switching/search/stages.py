"""The anytime search: its stages, and the threads that run them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from otsengine.support.workers import in_parallel
from otsengine.switching.search.descent import BEAM_DEPTH, Descent, all_topologies, beam, try_each
from otsengine.switching.search.incumbent import Incumbent, Narrowed
from otsengine.switching.search.local_search import LocalSearch
from otsengine.switching.search.model import UNCHANGED, Model, Topology, Trial

# Work that one worker does on the side. It may suggest moves, the surest first.
Heuristic = Callable[[], Sequence[Topology]]
NARROW_SHARE = 0.2  # of the attempts that the whole search makes itself
SURELY_QUICK = 500  # topologies: with more, a descent comes first in case time runs out


def search(
    incumbent: Incumbent,
    models: Sequence[Model],
    seed: int,
    heuristics: Sequence[Heuristic] = (),
    *,
    narrow: bool = True,
) -> bool:
    """Improve on the incumbent, with a thread a model. True if every topology was tried.

    To `narrow` is to spend some of the trials on the best plans in parts of the space.
    """
    descent, topologies = Descent(incumbent), all_topologies(incumbent, models[0].effort)
    remaining = iter(topologies or ())
    parts = [Narrowed(incumbent, space) for space in incumbent.space.narrowings() if narrow]
    seeds = np.random.SeedSequence(seed).spawn(len(models))

    def work(number: int) -> None:
        model, own = models[number], heuristics if number == len(models) - 1 else ()
        # A lone worker descends first, so that it has a plan if time runs out.
        suggestions = [heuristic() for heuristic in own if number]
        if topologies is None or len(topologies) * model.effort > SURELY_QUICK:
            descent.run(model)
        suggestions += [heuristic() for heuristic in own if not number]
        if topologies is not None:
            try_each(incumbent, model, remaining)
            return
        local = LocalSearch(incumbent, model, seeds[number])
        if len(models) == 1 and incumbent.best.count > BEAM_DEPTH:
            local.roam()  # the beam seeks only shorter plans, and may outlast a short run
        if not number:
            beam(incumbent, model)
        walks = {
            part: LocalSearch(part, model, seed)
            for part, seed in zip(parts, seeds[number].spawn(len(parts)), strict=True)
        }
        while not (incumbent.over or incumbent.stalled):
            if part := _most_neglected(incumbent, parts):
                walks[part].roam()
                Descent(part).run(model)
            elif suggestions:
                local.descend(_suggested(incumbent, model, suggestions.pop()))
            else:
                local.roam()
            Descent(incumbent).run(model)

    in_parallel([partial(work, number) for number in range(len(models))], incumbent.budget)
    return topologies is not None and not incumbent.over


def _most_neglected(incumbent: Incumbent, parts: Sequence[Narrowed]) -> Narrowed | None:
    """Of the parts that the best plan is not in, while they are short of their share."""
    if sum(part.attempts for part in parts) >= NARROW_SHARE * incumbent.attempts:
        return None
    root, best = incumbent.root.topology, incumbent.best.topology
    wanted = [
        part
        for part in parts
        if part.space.allows(root) and not (part.space.allows(best) or part.stalled)
    ]
    # A plan with more actions takes more trials to find.
    part = min(wanted, key=lambda one: one.attempts / min(one.space.cap, 8) ** 2, default=None)
    if part:
        part.catch_up()
    return part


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
