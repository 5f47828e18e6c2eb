"""Iterated local search: kick a plan out of its single-flip optimum, then descend again."""

import math
import os

import numpy as np

from otsengine.arrays import Floats, Indices, Mask
from otsengine.switching.board import Board
from otsengine.switching.dc_model import DcModel
from otsengine.switching.greedy import gains, graft
from otsengine.switching.trial import Model, Trial, flipped

P = lambda k, d: float(os.environ.get(k, d))
PATIENCE = P("PAT", 12)  # failed flips in a row that end a descent
HEAT = P(
    "HEAT", 0.02
)  # of the saving so far: how much worse a plan may typically be and still be walked to
COOLING = P("COOL", 2)  # kicks for each switchable branch, from hot to cold
MILP_EVERY = P("MILP", 40)
MILP_SIZE = int(P("MSIZE", 20))
MILP_NODES = int(P("MNODES", 300))


class Wanderer:
    """One worker's walk. It learns which flips keep failing, and tries those less often."""

    def __init__(self, board: Board, model: Model, seed: np.random.SeedSequence) -> None:
        self._board, self._model = board, model
        self._random = np.random.default_rng(seed)
        self._failures = np.zeros(board.grid.branches)

    def walk(self, start: Trial) -> None:
        """One cooling cycle."""
        board = self._board
        here = self.descend(start)
        kicks = int(COOLING * board.allowed.sum()) + 1
        for kick in range(kicks):
            if board.over or board.stalled:
                return
            if isinstance(self._model, DcModel) and kick % MILP_EVERY == MILP_EVERY - 1:
                here = self._solve_neighbourhood(self._model, here)
            heat = HEAT * self._saving() / math.sqrt(1 + board.best.count) * (1 - kick / kicks) ** 2
            kicked = self._kick(here)
            if not kicked.solved:
                continue
            there = self.descend(kicked, frozen=kicked.closed != here.closed)
            if board.merit(there) < board.to_beat(here):
                graft(board, self._model, here, there)
            if board.merit(there) < board.merit(here) + heat * self._random.exponential():
                here = there

    def descend(self, trial: Trial, frozen: Mask | None = None) -> Trial:
        """Take the first flip that helps, again and again. `frozen` ones wait for another to."""
        board, failed = self._board, np.zeros_like(trial.closed)
        while not board.over:
            promise = gains(board, self._model, trial)
            promise[failed if frozen is None else failed | frozen] = 0
            for branch in self._sample(promise)[: int(PATIENCE)]:
                closed = flipped(trial.closed, branch)
                better = board.attempt(self._model, closed, trial, board.to_beat(trial))
                if better.solved:
                    self._failures[branch] = 0
                    trial = better
                    break
                self._failures[branch] += 1
                failed[branch] = True
            else:
                break
        return trial

    def _sample(self, promise: Floats) -> Indices:
        """The promising flips in a random order that favours large promise and few failures."""
        hopeful = np.flatnonzero(promise > 0)
        weight = promise[hopeful] ** P("POW", 0.5) / (1 + self._failures[hopeful]) ** P("FAIL", 1)
        return hopeful[np.argsort(self._random.exponential(size=len(hopeful)) / weight)]

    def _kick(self, trial: Trial) -> Trial:
        """Around one branch, reclose a few lines and open others, whatever it costs."""
        board, random = self._board, self._random
        promise = gains(board, self._model, trial)
        near = self._around(self._centre(trial, promise), random.integers(4, 40))
        opened = near[~trial.closed[near]]
        reclosed = opened[: random.geometric(0.4) - (random.random() < 0.3)]
        closed = flipped(trial.closed, reclosed)
        if trial.count - len(reclosed) >= board.cap:
            closed[random.choice(np.flatnonzero(~closed))] = True
        candidates = near[(trial.closed & board.can_open(closed))[near]]
        count = random.integers(0 if len(reclosed) else 1, 3)
        first = candidates[
            np.argsort(random.random(len(candidates)) * (1 + np.arange(len(candidates))))
        ]
        closed = board.repaired(closed, first[:count])
        ceiling = board.merit(trial) + P("CEIL", 1) * self._saving()
        return board.attempt(self._model, closed, trial, ceiling)

    def _centre(self, trial: Trial, promise: Floats) -> int:
        """An open line, a flip that promises much, or any branch that may open."""
        pools = [~trial.closed, promise > 0, self._board.allowed]
        pool = pools[self._random.choice(3, p=[0.45, 0.4, 0.15])]
        return int(self._random.choice(np.flatnonzero(pool if pool.any() else pools[-1])))

    def _around(self, centre: int, size: int) -> Indices:
        """About `size` branches that may open, by their distance from `centre`."""
        branch, allowed = self._board.grid.branch, self._board.allowed
        reached = np.zeros(self._board.grid.buses, bool)
        seen = np.zeros_like(allowed)
        rings = [np.array([centre])]
        while len(rings[-1]) and (seen & allowed).sum() < size:
            seen[rings[-1]] = reached[branch.f[rings[-1]]] = reached[branch.t[rings[-1]]] = True
            ring = np.flatnonzero((reached[branch.f] | reached[branch.t]) & ~seen)
            rings.append(self._random.permutation(ring))
        near = np.concatenate(rings)
        return near[allowed[near]][:size]

    def _solve_neighbourhood(self, model: DcModel, trial: Trial) -> Trial:
        board = self._board
        promise = gains(board, model, trial)
        near = self._around(self._centre(trial, promise), MILP_SIZE * 2 // 3)
        free = np.union1d(near, self._sample(promise)[: MILP_SIZE // 3])
        closed = model.best_nearby(trial, free, board.budget, MILP_NODES)
        better = board.attempt(model, closed, trial, board.to_beat(trial))
        return self.descend(better) if better.solved else trial

    def _saving(self) -> float:
        """The scale of what switching can change, in $/h."""
        first, best = self._board.records[0].cost, self._board.best.cost
        return max(first - best, 1e-3 * abs(best))
