"""Bound tightening: narrow a region to what a plan under a ceiling on the cost could use.

Each new limit is a bound from the dual, so no such plan is lost however inexact the solves are.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget
from otsengine.support.workers import cores, in_parallel
from otsengine.switching.bounds.extremes import Extremes
from otsengine.switching.bounds.region import Region
from otsengine.switching.bounds.regional import ABSENT, Model, Relaxation

# Limits stay this far from what is proven, which keeps the relaxation's interior open.
MARGIN = 5e-5
# A range holds under one status. Rewarding that status in the objective bounds it as validly as
# fixing it would, and leaves the matrices as they are.
REWARD = 20.0
CONDITIONS = {"angle": 1.0, "apart": 0.0}
SOLVES_A_MODEL = 12  # by each thread, before the model is built again on the narrower ranges
ATTAINED = 0.01  # of a range: a limit that some point has come this near is not worth a solve
# On fewer buses a solve is mostly Python, and threads only trade the GIL.
THREADS_FROM, MOST_THREADS = 150, 4
SIDES = (1.0, -1.0)


class Goal(NamedTuple):
    """To raise the low end of a range (end 0), or to lower its high end (end 1)."""

    field: str
    element: int
    end: int


class Tightener:
    """`workers` are threads: by default a few, where the grid is large enough to gain by them."""

    def __init__(
        self, relaxation: Relaxation, ceiling: float | None, workers: int | None = None
    ) -> None:
        self._relaxation, self._ceiling = relaxation, ceiling
        several = min(cores(), MOST_THREADS)
        self._threads = workers or (several if relaxation.grid.buses >= THREADS_FROM else 1)

    def rounds(self, region: Region, budget: Budget, least_gain: float) -> Region | None:
        """Until a round takes less than `least_gain` off the ranges. None if nothing is left."""
        while not budget.spent:
            narrower = self.round(region, budget)
            if narrower is None or shrinkage(region, narrower) < least_gain:
                return narrower
            region = narrower
        return region

    def round(self, start: Region, budget: Budget) -> Region | None:
        """Each end of each range once, the statuses first."""
        region: Region | None = start
        model = self._relaxation.model(start, self._ceiling)
        wanted = {field: np.ones_like(getattr(start, field), bool) for field in model.readings}
        goals = deque(
            Goal(field, element, end)
            for field, ends in wanted.items()
            for element, end in np.ndindex(ends.T.shape)
        )
        while region is not None and goals and not budget.spent:
            work = partial(_work, region, model, goals, wanted, budget)
            for limits in in_parallel([work] * self._threads, budget):
                if limits is None:
                    return None
                for goal, limit in limits.items():
                    region = region.narrowed(*goal, limit)
            region = self._relaxation.settled(region)
            if region is not None and goals:
                model = self._relaxation.model(region, self._ceiling)
        return region


def shrinkage(wide: Region, narrow: Region) -> float:
    """The mean share that the ranges which could shrink have lost."""
    before, after = (np.concatenate([high - low for low, high in one]) for one in (wide, narrow))
    counted = np.isfinite(before) & (before > 0)
    return float((1 - after[counted].clip(min=0) / before[counted]).mean()) if counted.any() else 0


def _work(
    region: Region, model: Model, goals: deque[Goal], wanted: dict[str, Mask], budget: Budget
) -> dict[Goal, float] | None:
    """New limits for the next few goals, or None if the region is empty.

    All threads share `goals` and `wanted`.
    """
    extremes, found = Extremes(model.problem), dict[Goal, float]()
    while len(found) < SOLVES_A_MODEL and not budget.spent:
        try:
            goal = field, element, end = goals.popleft()
        except IndexError:
            break
        low, high = getattr(region, field)[:, element]
        is_wide = high - low > 4 * MARGIN and model.readings[field].column[element] != ABSENT
        if is_wide and wanted[field][end, element]:
            found[goal], x = _limit(extremes, region, model, goal, budget)
            if x is None:
                return None
            _strike_attained(region, model, x, wanted)
    return found


def _limit(
    extremes: Extremes, region: Region, model: Model, goal: Goal, budget: Budget
) -> tuple[float, Floats | None]:
    """The proven limit, and the point that comes nearest it: None if there is provably none."""
    (field, element, end), objective = goal, np.zeros(len(model.problem.cost))
    column, centre, scale = (part[element] for part in model.readings[field])
    # In half-widths, so that every solve is equally sharp.
    weight = scale / (np.ptp(getattr(region, field)[:, element]) / 2)
    objective[column], rewarded = SIDES[end] * weight, 0.0
    if field in CONDITIONS and region.undecided[element]:
        reward = REWARD * (2 * CONDITIONS[field] - 1)
        objective[model.readings["status"].column[element]] = -reward
        rewarded = reward * CONDITIONS[field]
    least, x = extremes.least(budget, objective)
    limit = centre + SIDES[end] * (scale * (least + rewarded) / weight - MARGIN)
    if field == "status":
        limit = SIDES[end] * np.ceil(SIDES[end] * limit)
    return limit, x if least < np.inf else None


def _strike_attained(region: Region, model: Model, x: Floats, wanted: dict[str, Mask]) -> None:
    for field, (column, centre, scale) in model.readings.items():
        (low, high), value = getattr(region, field), centre + scale * x[column]
        near = (high - low) * (10 * MARGIN if field == "status" else ATTAINED)
        reached = np.array([value < low + near, value > high - near])
        if field in CONDITIONS:
            reached &= np.abs(x[model.readings["status"].column] - CONDITIONS[field]) < ATTAINED
        wanted[field] &= ~reached
