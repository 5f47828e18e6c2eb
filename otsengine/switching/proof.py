"""When the bound of a run is worked on: beside the search, after it, or not at all."""

import math
import threading

from otsengine.support.budget import Budget
from otsengine.support.workers import cores
from otsengine.switching.bounds.bound import Bound
from otsengine.switching.models.base import GridModel
from otsengine.switching.search.descent import all_topologies
from otsengine.switching.search.incumbent import Incumbent
from otsengine.switching.terms import Effort
from otsengine.switching.timetable import BOUNDING, MOST_BOUNDING, for_bounding

HEAD_START, MOST_HEAD_START = 0.1, 5.0  # of the time limit, and seconds, that the search has alone


class Proof:
    """`seconds` is the run's time limit. The bound `may_go_beside` the search, on its own core."""

    def __init__(self, model: GridModel, seconds: float, effort: Effort) -> None:
        self.bound, self._model = model.bound(), model
        self.bound.gap, self._seconds, self._workers = effort.gap, seconds, effort.workers
        self._is_beside, self.search_ended = False, threading.Event()
        is_alone = effort.workers == 1 or cores() == 1 or effort.max_trials
        self.may_go_beside = model.is_global and isinstance(self.bound, Bound) and not is_alone

    def seconds_to_keep(self, incumbent: Incumbent) -> float:
        seconds = for_bounding(incumbent, self._seconds)
        return seconds if seconds and self.can_gain(incumbent, seconds) else 0.0

    def beside(self, incumbent: Incumbent) -> None:
        """For a thread of its own. A DC bound is mostly a MILP, which needs no GIL.

        The search goes on for as long as that does, and gets the best plan that it finds. An AC
        bound and its search would each lose half their speed.
        """
        model, bound = self._model, self.bound
        if not (self.may_go_beside and isinstance(bound, Bound)):
            return
        if self.search_ended.wait(min(HEAD_START * self._seconds, MOST_HEAD_START)):
            return
        if not self.can_gain(incumbent, incumbent.available().remaining):
            return
        if all_topologies(incumbent, model.effort) is not None:  # that is proof enough
            return
        self._is_beside = incumbent.persists = True
        bound.pursue(
            lambda: incumbent.best.cost, incumbent.available().share(0.97, MOST_BOUNDING), 1
        )
        if bound.plan is not None:
            incumbent.attempt(model.copy(), model.space.with_statuses(bound.plan), None)
        incumbent.raise_bound(bound.value)
        incumbent.persists = False

    def after(self, incumbent: Incumbent, cost: float, budget: Budget) -> None:
        """With the `cost` of the verified plan. With no time, the bound is only checked by it."""
        # With a cap on trials the user wants a short run.
        most = (
            BOUNDING * self._seconds
            if incumbent.rules.max_trials and not self._model.space.scope.radial
            else math.inf
        )
        budget = budget.share(0.97, min(most, MOST_BOUNDING))
        if not self.can_gain(incumbent, budget.remaining):
            budget = budget.share(0)
        self.bound.improve(cost, budget, self._workers)

    def can_gain(self, incumbent: Incumbent, seconds: float) -> bool:
        """The relaxation knows no outages, so it cannot come near a plan with an overload."""
        own = self._model.assessment(incumbent.best)
        return not (self._is_beside or (own and own.overload)) and self.bound.can_improve(seconds)
