"""Iterated local search: kick a plan out of its single-flip optimum, then descend again."""

import math

import numpy as np

from otsengine.network.topology import label_islands
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.switching.anneal import anneal
from otsengine.switching.board import Board
from otsengine.switching.dc_model import DcModel
from otsengine.switching.greedy import gains, graft
from otsengine.switching.trial import Model, Trial, flipped

PATIENCE = 8  # failed flips in a row that end a descent
HEAT = 0.005  # how much worse a plan may be and still be walked to, as a share of the saving
FRESH_STARTS = 0.5  # the share of walks that do not begin at the best plan
MILP_EVERY = 40  # kicks
MILP_SIZE = 20  # switchable branches
MILP_NODES = 300


class Wanderer:
    """One worker's walk. It learns which flips keep failing, and tries those less often."""

    def __init__(self, board: Board, model: Model, seed: np.random.SeedSequence) -> None:
        self._board, self._model = board, model
        self._random = np.random.default_rng(seed)
        self._failures = np.zeros(board.grid.branches)
        self._walks = 0

    def roam(self, root: Trial) -> None:
        """Walk on from the best plan, or from a fresh one whose good parts then join the best."""
        board = self._board
        if self._walks and self._random.random() < FRESH_STARTS:
            self._failures[:] = 0
            self._cross(self.walk(self._fresh(root)))
        else:
            self.walk(board.best)
        self._walks += 1

    def _fresh(self, root: Trial) -> Trial:
        if not isinstance(self._model, DcModel):
            return root
        closed = anneal(self._board, self._model, root, self._random)
        found = self._board.attempt(self._model, closed, root)
        return found if found.solved else root

    def _cross(self, other: Trial) -> None:
        """Give the best plan each connected patch of statuses in which `other` differs from it."""
        board, branch = self._board, self._board.grid.branch
        differs = other.closed != board.best.closed
        touched = np.zeros(board.grid.buses, bool)
        touched[branch.f[differs]] = touched[branch.t[differs]] = True
        joins = touched[branch.f] & touched[branch.t]
        patch = label_islands(board.grid.buses, branch.f[joins], branch.t[joins])[branch.f]
        for label in np.unique(patch[differs]):
            board.transplant(self._model, other, differs & (patch == label), onto=board.best)

    def walk(self, start: Trial) -> Trial:
        """One kick for each switchable branch, cooling as it goes, and the best plan seen."""
        board = self._board
        here = best = self.descend(start)
        kicks = int(board.allowed.sum())
        for kick in range(kicks):
            if board.over or board.stalled:
                break
            if isinstance(self._model, DcModel) and kick % MILP_EVERY == MILP_EVERY - 1:
                here = self._solve_neighbourhood(self._model, here)
            heat = HEAT * board.scale / math.sqrt(1 + board.best.count) * (1 - kick / kicks) ** 2
            kicked = self._kick(here)
            if not kicked.solved:
                continue
            there = self.descend(kicked, frozen=kicked.closed != here.closed)
            if board.merit(there) < board.to_beat(here):
                graft(board, self._model, here, there)
            if board.merit(there) < board.merit(here) + heat * self._random.exponential():
                here = there
            best = min(best, here, key=board.merit)
        return best

    def descend(self, trial: Trial, frozen: Mask | None = None) -> Trial:
        """Take the first flip that helps, again and again. `frozen` branches stay as they are."""
        board, failed = self._board, np.zeros_like(trial.closed)
        while not board.over:
            promise = gains(board, self._model, trial)
            promise[failed if frozen is None else failed | frozen] = 0
            for branch in self._sample(promise)[:PATIENCE]:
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
        weight = np.sqrt(promise[hopeful]) / (1 + self._failures[hopeful])
        return hopeful[np.argsort(self._random.exponential(size=len(hopeful)) / weight)]

    def _kick(self, trial: Trial) -> Trial:
        """Around one branch, reclose a few lines and open others, even at a loss."""
        board, random = self._board, self._random
        promise = gains(board, self._model, trial)
        near = self._around(self._centre(trial, promise), int(random.integers(4, 40)))
        opened = near[~trial.closed[near]]
        reclosed = opened[: random.geometric(0.4) - (random.random() < 0.3)]
        closed = flipped(trial.closed, reclosed)
        if trial.count - len(reclosed) >= board.cap:
            closed[random.choice(np.flatnonzero(~closed))] = True
        candidates = near[(trial.closed & board.can_open(closed))[near]]
        count = random.integers(0 if len(reclosed) else 1, 3)
        remoteness = random.random(len(candidates)) * (1 + np.arange(len(candidates)))
        closed = board.repaired(closed, candidates[np.argsort(remoteness)[:count]])
        return board.attempt(self._model, closed, trial, board.merit(trial) + board.scale)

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
        near: Indices = np.concatenate(rings)
        return np.compress(allowed[near], near)[:size]

    def _solve_neighbourhood(self, model: DcModel, trial: Trial) -> Trial:
        board = self._board
        promise = gains(board, model, trial)
        near = self._around(self._centre(trial, promise), MILP_SIZE * 2 // 3)
        free = np.union1d(near, self._sample(promise)[: MILP_SIZE // 3])
        closed = model.best_nearby(trial, free, board.available(), MILP_NODES)
        better = board.attempt(model, closed, trial, board.to_beat(trial))
        return self.descend(better) if better.solved else trial
