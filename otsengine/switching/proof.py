"""When the bound of a run is worked on: beside the search, after it, or not at all."""

import math
import threading

from otsengine.solvers.base import DEFAULT_GAP
from otsengine.support.budget import Budget
from otsengine.support.clock import now
from otsengine.support.workers import cores
from otsengine.switching.bounds.bound import Bound
from otsengine.switching.models.base import GridModel
from otsengine.switching.search.descent import all_topologies
from otsengine.switching.search.incumbent import Incumbent

MOST_SECONDS = 120.0
# Of the time limit: while the search still gains, and once it has gone quiet with a wide gap left.
SHARE, QUIET_SHARE, WIDE_GAP = 0.15, 0.6, 0.005
HEAD_START, MOST_HEAD_START = 0.1, 5.0  # of the time limit, and seconds, that the search has alone


class Proof:
    """`seconds` is the run's time limit, and `workers` is as the user gave it."""

    def __init__(self, model: GridModel, seconds: float, workers: int | None) -> None:
        self.bound, self._model = model.bound(), model
        self._seconds, self._workers = seconds, workers
        self._is_beside, self.search_ended = False, threading.Event()

    def seconds_to_keep(self, incumbent: Incumbent) -> float:
        """A search is quiet once its last real gain lies two thirds of its time back."""
        cost, last = incumbent.best.cost, incumbent.improved
        gap = (cost - incumbent.bound) / (abs(cost) or 1.0)
        if self._is_beside or gap <= DEFAULT_GAP:
            return 0.0
        is_quiet = now() - last > 2 * (last - incumbent.began)
        share = (
            QUIET_SHARE if is_quiet and gap > WIDE_GAP and not incumbent.rules.max_trials else SHARE
        )
        seconds = min(share * self._seconds, MOST_SECONDS)
        return seconds if self._can_gain(incumbent, seconds) else 0.0

    def beside(self, incumbent: Incumbent) -> None:
        """For a thread of its own. A DC bound is mostly a MILP, which needs no GIL.

        The search goes on for as long as that does, and gets the best plan that it finds. An AC
        bound and its search would each lose half their speed.
        """
        model, bound = self._model, self.bound
        is_alone = self._workers == 1 or cores() == 1 or incumbent.rules.max_trials
        if is_alone or not (model.is_global and isinstance(bound, Bound)):
            return
        if self.search_ended.wait(min(HEAD_START * self._seconds, MOST_HEAD_START)):
            return
        if not self._can_gain(incumbent, incumbent.available().remaining):
            return
        if all_topologies(incumbent, model.effort) is not None:  # that is proof enough
            return
        self._is_beside = incumbent.persists = True
        bound.pursue(
            lambda: incumbent.best.cost, incumbent.available().share(0.97, MOST_SECONDS), 1
        )
        if bound.plan is not None:
            incumbent.attempt(model.copy(), model.space.with_statuses(bound.plan), None)
        incumbent.raise_bound(bound.value)
        incumbent.persists = False

    def after(self, incumbent: Incumbent, cost: float, budget: Budget) -> None:
        """With the `cost` of the verified plan. With no time, the bound is only checked by it."""
        # With a cap on trials the user wants a short run.
        most = (
            SHARE * self._seconds
            if incumbent.rules.max_trials and not self._model.space.scope.radial
            else math.inf
        )
        budget = budget.share(0.97, min(most, MOST_SECONDS))
        if self._is_beside or not self._can_gain(incumbent, budget.remaining):
            budget = budget.share(0)
        self.bound.improve(cost, budget, self._workers)

    def _can_gain(self, incumbent: Incumbent, seconds: float) -> bool:
        """The relaxation knows no outages, so it cannot come near a plan with an overload."""
        own = self._model.assessment(incumbent.best)
        return not (own and own.overload) and self.bound.can_improve(seconds)
