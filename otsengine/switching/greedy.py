"""The systematic parts of the search: a shared descent, short plans, and enumeration."""

from collections.abc import Iterator

import numpy as np

from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.switching.board import Board
from otsengine.switching.trial import Model, Trial, flipped

# Effort is counted in trials times branches, so that the same search runs on any machine.
ENUMERATION_EFFORT = 1_000_000
BEAM_EFFORT = 150_000
BEAM_DEPTH = 3


def gains(board: Board, model: Model, trial: Trial) -> Floats:
    """By branch, the merit that a flip promises to save: -inf where it is not allowed."""
    toll = np.where(trial.closed, board.rules.toll, -board.rules.toll)
    legal = board.can_open(trial.closed) | ~trial.closed
    return np.where(legal, -model.slopes(trial) - toll, -np.inf)


class Climb:
    """All workers try the best plan's most promising flips, until a whole pass gains nothing."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._tried = np.zeros(board.grid.branches, bool)
        self._pass_began = self._ranked_for = board.best
        self._gains: Floats | None = None

    def run(self, model: Model) -> None:
        board = self._board
        while not board.over and (task := self._next(model)):
            base, branch = task
            trial = board.attempt(model, flipped(base.closed, branch), base, board.to_beat(base))
            if trial.solved:
                graft(board, model, base, trial)

    def _next(self, model: Model) -> tuple[Trial, int] | None:
        with self._board.lock:
            best = self._board.best
            if self._gains is None or self._ranked_for is not best:
                self._ranked_for, self._gains = best, gains(self._board, model, best)
            if (self._gains[~self._tried] <= 0).all() and self._pass_began is not best:
                self._pass_began, self._tried[:] = best, False
            waiting = np.where(self._tried, -np.inf, self._gains)
            if (waiting <= 0).all():
                return None
            branch = int(waiting.argmax())
            self._tried[branch] = True
            return best, branch


def graft(board: Board, model: Model, base: Trial, better: Trial) -> None:
    """Where two workers improved on `base` at once, try both improvements together."""
    rival = board.best if board.best is not better else board.records[-2]
    changed = base.closed != better.closed
    if rival is base or (rival.closed == better.closed)[changed].all():
        return
    board.transplant(model, better, changed, onto=rival)


def beam(board: Board, model: Model, root: Trial) -> None:
    """Good plans with one, two and three openings: extend the best few of each size."""
    allowance = max(BEAM_EFFORT // (board.grid.branches + 20), 4)
    level = [root]
    for _ in range(min(BEAM_DEPTH, board.cap)):
        found: dict[bytes, Trial] = {}
        left = allowance
        for base in level:
            promise = np.where(base.closed, gains(board, model, base), -np.inf)
            for branch in np.argsort(-promise)[: min(left, int((promise > 0).sum()))]:
                trial = board.attempt(model, flipped(base.closed, branch), base, _above(base))
                found[trial.closed.tobytes()] = trial
                left -= 1
            if not left or board.over:
                break
        level = sorted((trial for trial in found.values() if trial.solved), key=board.merit)


def _above(trial: Trial) -> float:
    return trial.cost + 1e-3 * abs(trial.cost)


def all_topologies(board: Board) -> list[Mask] | None:
    """Every topology that the rules allow, fewest openings first: None if there are too many."""
    limit = ENUMERATION_EFFORT // (board.grid.branches + 20)
    if board.rules.max_trials is not None:
        limit = min(limit, board.rules.max_trials)
    found = [(np.ones(board.grid.branches, bool), 0)]
    for closed, first in found:
        later: Indices = first + np.flatnonzero(board.can_open(closed)[first:])
        if len(found) + len(later) > limit + 1:
            return None
        found += [(flipped(closed, branch), branch + 1) for branch in later]
    return [closed for closed, _ in found]


def try_each(board: Board, model: Model, topologies: Iterator[Mask]) -> None:
    """Each from a cold start and with no cutoff, since either shortcut can miss a solution."""
    for closed in topologies:
        if board.over:
            return
        board.attempt(model, closed, None)
