"""Solve a formulation in pieces: starts from AC solutions, branch and bound, a priced re-solve.

SCIP starts from the pieces that hold the AC solution's angles, for formulation 9 also on the
topology of a short AC search. While it lowers the cost, an angle at the edge of its piece moves on
to the next.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from otsengine.assembly.angles import acute_range
from otsengine.assembly.mccormick import piece_edges
from otsengine.errors import OtsError
from otsengine.formulations import FORMULATIONS, build
from otsengine.network.network import grid_of
from otsengine.opf.candidate import Candidate
from otsengine.opf.continuous import best_continuous
from otsengine.opf.settle import settle
from otsengine.problem import Problem
from otsengine.solvers.base import Request
from otsengine.solvers.retry import solve_relaxation
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.switching.starts import suggest_topology
from otsengine.tasks.solve.mixed import (
    Fixed,
    at_least_as_good,
    branch_and_bound,
    root_of,
    with_bounds_fixed,
)

AT_EDGE = 1e-4  # of a piece's width
LEAST_GAIN = 1e-6  # of the cost, for the descent to go on


def best_piecewise(
    problem: Problem, solver: str | None, request: Request
) -> tuple[Candidate, Candidate | None]:
    """The answer, and for a switching formulation the best that was found with nothing opened."""
    budget, fixed = request.budget, FORMULATIONS[problem.formulation].fixed
    before = None
    if fixed and problem.as_assembled:
        closed = build(problem.network, fixed, problem.options)
        before, _ = best_piecewise(closed, None, Request(budget.share(0.3), gap=request.gap))
    # With a solver named, the paper's rows must do without a bound from outside.
    bound = None if solver else _bound(problem, budget.share(0.2))

    budget.report(Progress("searching for a start", None, bound))
    pieces = Pieces(problem)
    starts = filter(None, _starts(pieces, before, budget.share(0.6), request.seed))
    best = min(starts, key=lambda start: start.solved.cost, default=None)

    kept = min(2 * pieces.seconds, budget.remaining / 2)
    search = replace(request, budget=replace(budget, deadline=budget.deadline - kept))
    solution = branch_and_bound(problem, solver, replace(search, start=best.x if best else None))
    solution = at_least_as_good(problem, solution.knowing(bound), best)
    if solution.x is None:
        return Candidate(problem, solution), before
    whole = solution.x[problem.integer].round()
    if not (best and np.array_equal(whole, best.whole)):
        best = pieces.solve(whole, budget.extended(0.7))
    x = solution.x if best.x is None else best.x
    return settle(problem, solution, best.solved, x, request.gap), before


class Pieces:
    """Solves with every binary fixed. `seconds` is the longest that one has taken."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.seconds = problem, 0.0
        self._angles = acute_range(grid_of(problem.network), problem.options)
        self._edges = piece_edges((self._angles.low, self._angles.high), problem.options.pieces)

    def solve(self, whole: Floats, budget: Budget) -> Fixed:
        started = now()
        solved = best_continuous(with_bounds_fixed(self.problem, whole), None, Request(budget))
        self.seconds = max(self.seconds, now() - started)
        return Fixed(whole, solved, solved.solution.x)

    def descend(self, closed: Mask, va: Floats, budget: Budget) -> Fixed | None:
        """From the pieces that hold these bus angles, while it pays to cross their edges.

        On an edge both envelopes are exact, so a point there is also one of the next piece.
        """
        branch, best = grid_of(self.problem.network).branch, None
        angle = np.where(closed, va[branch.f] - va[branch.t], self._angles.centre)
        chosen = self._holding(angle)
        while not budget.spent:
            found = self.solve(self._binaries(closed, chosen), budget.silent())
            cost = found.solved.cost
            if found.x is None or (best and cost > best.solved.cost - LEAST_GAIN * abs(cost)):
                break
            best, angle = found, found.x[self.problem.columns["angle"]]
            margin = AT_EDGE * (self._edges[:, 1] - self._edges[:, 0])
            above, below = self._holding(angle + margin), self._holding(angle - margin)
            if (above == below).all():
                break
            chosen = np.where(above != chosen, above, below)
        return best

    def _holding(self, angle: Floats) -> Indices:
        return np.asarray((angle[:, None] > self._edges[:, 1:-1]).sum(axis=1))

    def _binaries(self, closed: Mask, chosen: Indices) -> Floats:
        problem = self.problem
        x = np.zeros(len(problem.cost))
        x[problem.columns["piece"]] = np.eye(problem.options.pieces)[chosen].ravel()
        if "z" in problem.columns:
            x[problem.columns["z"]] = closed
        return x.clip(problem.lower, problem.upper)[problem.integer]


def _bound(problem: Problem, budget: Budget) -> float | None:
    """That of one piece, which holds them all."""
    if FORMULATIONS[problem.formulation].fixed or not problem.as_assembled:
        return root.value if (root := root_of(problem, budget)) else None
    whole = build(problem.network, problem.formulation, replace(problem.options, pieces=1))
    return solve_relaxation(whole, Request(budget, wants_bound=True)).bound


def _starts(
    pieces: Pieces, before: Candidate | None, budget: Budget, seed: int
) -> Iterator[Fixed | None]:
    """With nothing opened, and for a switching formulation after the plan of an AC search."""
    problem = pieces.problem
    closed = np.ones(grid_of(problem.network).branches, bool)
    if before and before.solution.x is not None:
        yield pieces.descend(closed, before.solution.x[before.problem.columns["va"]], budget)
    else:
        yield _start_on(pieces, closed, budget)
    if before and not (planned := suggest_topology(problem, budget.share(0.4, 15), seed)).all():
        yield _start_on(pieces, planned, budget)


def _start_on(pieces: Pieces, closed: Mask, budget: Budget) -> Fixed | None:
    """From the angles of the AC model, which many pieces come near to, or else of one piece."""
    network, options = pieces.problem.network, replace(pieces.problem.options, pieces=1)
    network = network.open(grid_of(network).service.branch[~closed] + 1)
    for name in ("ac", "soc-mccormick"):
        with suppress(OtsError):
            simpler = build(network, name, options)
            x = best_continuous(simpler, None, Request(budget.share(0.5).silent())).solution.x
            if x is not None and (
                start := pieces.descend(closed, x[simpler.columns["va"]], budget)
            ):
                return start
    return None
