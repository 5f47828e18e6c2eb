"""The anytime search: its stages, and the threads that run them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from otsengine.support.arrays import Indices
from otsengine.switching.board import Board
from otsengine.switching.greedy import Climb, all_topologies, beam, try_each
from otsengine.switching.trial import Model, Trial
from otsengine.switching.wander import Wanderer

# Work that one worker does on the side. It may suggest branches to open, the surest first.
Errand = Callable[[], Indices | None]
SURELY_QUICK = 500  # topologies: with more, a descent comes first in case time runs out


def in_parallel(board: Board, tasks: Sequence[Callable[[], object]]) -> None:
    """A failure or Ctrl-C in one thread ends the others too."""

    def guarded(task: Callable[[], object]) -> None:
        try:
            task()
        except BaseException:
            board.budget.stop.set()
            raise

    with ThreadPoolExecutor(max(len(tasks) - 1, 1), "otsengine-search") as pool:
        others = [pool.submit(guarded, task) for task in tasks[1:]]
        guarded(tasks[0])
        guarded(lambda: [other.result() for other in others])


def search(
    board: Board, models: Sequence[Model], seed: int, errands: Sequence[Errand] = ()
) -> bool:
    """Improve on the board's best plan, with a thread a model. True if every topology was tried."""
    root, climb, topologies = board.best, Climb(board), all_topologies(board)
    remaining = iter(topologies or ())
    seeds = np.random.SeedSequence(seed).spawn(len(models))
    starts: list[Indices] = []

    def run_errands() -> None:
        starts.extend(order for errand in errands if (order := errand()) is not None)

    def work(number: int) -> None:
        model, last = models[number], number == len(models) - 1
        if last and number:
            run_errands()
        if topologies is None or len(topologies) > SURELY_QUICK:
            climb.run(model)
        if last and not number:
            run_errands()
        if topologies is not None:
            return try_each(board, model, remaining)
        if not number:
            beam(board, model, root)
        wanderer = Wanderer(board, model, seeds[number])
        while not (board.over or board.stalled):
            start = _suggested(board, model, root, starts.pop()) if last and starts else None
            if start is None:
                wanderer.roam(root)
            else:
                wanderer.descend(start)
            Climb(board).run(model)
        return None

    in_parallel(board, [partial(work, number) for number in range(len(models))])
    return topologies is not None and not board.over


def _suggested(board: Board, model: Model, root: Trial, order: Indices) -> Trial:
    """As much of a suggestion as pays: one from another model is often infeasible as a whole."""
    while len(order) and not board.over:
        closed = board.repaired(np.ones_like(root.closed), order)
        trial = board.attempt(model, closed, root, board.merit(root))
        if trial.solved:
            return trial
        order = order[: len(order) // 2]
    return root
