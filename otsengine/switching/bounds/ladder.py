"""Ever higher bounds below the cost of a plan. Whenever time runs out, the last one stands."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from otsengine.solvers import choose_solver, run
from otsengine.solvers.base import DEFAULT_GAP, Request
from otsengine.solvers.claims import gap_to_prove, is_proven
from otsengine.support.arrays import Mask
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.switching.bounds.region import Region
from otsengine.switching.bounds.regional import AcRelaxation, DcRelaxation, Relaxation
from otsengine.switching.bounds.tightening import Tightener, shrinkage
from otsengine.switching.bounds.tree import Tree, relaxed

# At the root, another round follows within this share of the time, if the last gained this much.
AC_ROOT, DC_ROOT = (0.4, 0.1), (0.2, 0.15)
NEARLY = 0.9  # of the gap that counts as proof, which leaves room for rounding
# A rung closes this share of the gap: the second if the last took a tiny share of the time left.
CAUTIOUS, BOLD, TINY = 0.6, 0.9, 0.02
PATIENCE, LEAST_RISE = 40, 0.02  # nodes, in which a rung must close this share of its own gap
# A general solver's branch and bound works to tolerances, so its bound is lowered by this share.
SAFETY = 1e-5


class Ladder:
    """`cost` gives that of the best plan, which may fall while `in_dc` runs beside a search.

    `plan` has the statuses of a cheap plan, if branching has come upon one. A bound within the
    relative `gap` of the cost is enough.
    """

    plan: Mask | None = None

    def __init__(
        self,
        cost: Callable[[], float],
        budget: Budget,
        workers: int | None = None,
        gap: float | None = None,
    ) -> None:
        self._cost, self._budget, self._workers = cost, budget, workers
        self._gap, self._close = gap, gap_to_prove(gap) * abs(cost())

    def in_ac(self, relaxation: AcRelaxation) -> Iterator[float]:
        """Tightening bites harder the lower its ceiling is, so lower ones are proven first."""
        top = self._cost() - NEARLY * self._close
        share, least_gain = AC_ROOT
        if not relaxation.rules.may_open.any():  # then the tree's first step is mostly enough
            share = 0.0
        region, bound = yield from self._at_root(relaxation, lambda: top, share, least_gain)
        tree, step = Tree(relaxation, self._workers), CAUTIOUS
        while region and -math.inf < bound < top:
            started, left = now(), (1 - step) * (top - bound)
            ceiling, history = top - (left if left > self._close else 0.0), [bound]
            for bound in tree.bounds(region, history[0], ceiling, self._budget):
                yield bound
                history.append(bound)
                risen = bound - history[-PATIENCE] if len(history) > PATIENCE else math.inf
                if risen < LEAST_RISE * (ceiling - bound) or bound >= top:
                    return
            if bound < ceiling:
                return
            step = BOLD if now() - started < TINY * self._budget.remaining else CAUTIOUS

    def in_dc(self, relaxation: DcRelaxation) -> Iterator[float]:
        """With whole statuses the model is exact, and a general solver branches on it far faster.

        The ceiling lets the known plan in, so the solver's word on infeasibility is never needed.
        """

        def top() -> float:
            return self._cost() + DEFAULT_GAP * abs(self._cost())

        region, bound = yield from self._at_root(relaxation, top, *DC_ROOT)
        if region is None or self._budget.spent or is_proven(self._cost(), bound, 2 * SAFETY):
            return
        problem = relaxation.model(region).problem
        z, integer = problem.columns["z"], np.zeros_like(problem.integer)
        integer[z] = True
        problem = replace(problem, integer=integer)
        solver = choose_solver(problem, None)
        ceiling = top()
        cutoff = {"objective_bound": ceiling} if solver == "highs" else {}
        gap = max(NEARLY * (self._gap or 0.0) - SAFETY, SAFETY)
        found = run(solver, problem, Request(self._budget.silent(), gap=gap, options=cutoff))
        if found.x is not None:
            self.plan = found.x[z] > 0.5
        if found.bound is not None:
            yield min(found.bound - SAFETY * abs(found.bound), ceiling)

    def _at_root(
        self, relaxation: Relaxation, top: Callable[[], float], share: float, least_gain: float
    ) -> Generator[float, None, tuple[Region | None, float]]:
        """Rounds of tightening under the `top` ceiling. Returns what is left, and its bound."""
        region, bound, gain, ceiling = relaxation.whole, -math.inf, 1.0, top()
        early = self._budget.share(share)
        while region:
            bound = min(max(bound, relaxed(relaxation, region, self._budget)[0]), ceiling)
            yield bound
            if bound >= top() or gain < least_gain or early.spent:
                return region, bound
            wider, ceiling = region, top()
            region = Tightener(relaxation, ceiling, self._workers).round(
                region, self._budget.share(0.95)
            )
            gain = shrinkage(wider, region) if region else 1.0
        yield ceiling
        return None, ceiling
