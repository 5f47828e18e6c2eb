"""Restoring load through dead buses: those with no load, no unit and no closed way to either.

A dead bus has no voltage, so it is in no model. Each choice of dead islands to energise therefore
has a space of its own, whose topologies all energise them, and a search of its own.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np

from otsengine.network.network import unpriced_grid_of
from otsengine.network.tables import ISOLATED, bus_rows
from otsengine.network.topology import label_islands
from otsengine.opf.settle import cost_of, with_bound
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers.base import DEFAULT_GAP, FEASIBLE, INFEASIBLE, LOCALLY_INFEASIBLE, OPTIMAL
from otsengine.solvers.claims import is_proven
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions

MOST_SEARCHED, MOST_LISTED = 8, 2000  # choices, and routes or sets of them
LEFT_OUT = "there is no lower bound, since some routes through dead buses were not searched"

Found = tuple[Result, Problem | None]
Choice = frozenset[int]  # of dead islands


def spaces_that_restore(space: Actions) -> list[Actions]:
    """The shortest first. There are none if no load is cut off, or no dead bus leads to it."""
    if not space.dead_ties:
        return []
    islands = _Islands(space)
    routes = list(dict.fromkeys(islands.routes()))
    if not routes:
        return []

    def energising(choice: Choice) -> Actions:
        ids = space.network.bus.id[np.isin(islands.label, [*choice])]
        scope = replace(space.scope, energised=tuple(ids.tolist()))
        return Actions(space.network, space.options, scope)

    every = Choice().union(*routes)
    sets = chain.from_iterable(combinations(routes, size) for size in range(len(routes) + 1))
    choices = dict.fromkeys([*(Choice().union(*one) for one in islice(sets, MOST_LISTED)), every])
    enough = (one for one in sorted(choices, key=len) if islands.supplies_all(one))
    spaces = (one for one in map(energising, enough) if one.can_start())
    found, spurs = list(islice(spaces, MOST_SEARCHED)), energising(every).dead_ties
    for one in found:
        one.dead_ties = spurs
    return found


def best_of(
    spaces: list[Actions], search: Callable[[Actions, Budget], Found], budget: Budget
) -> Found:
    """The best plan in any of them, with a bound on all. Each gets an equal share of the time."""
    found: list[Found] = []
    for left, space in zip(range(len(spaces), 0, -1), spaces, strict=True):
        if not (found and budget.spent):
            found.append(search(space, budget.share(1 / left)))
    results = [result for result, _ in found]
    best, problem = min(found, key=lambda one: (cost_of(one[0]), one[0].status == INFEASIBLE))
    is_whole, plans = len(spaces) == len(found) < MOST_SEARCHED, [one.plan for one in results]
    assert best.plan is not None
    plan = replace(
        best.plan,
        trials=sum(one.trials for one in plans if one),
        exhaustive=is_whole and all(one and one.exhaustive for one in plans),
    )
    bound = min(map(_bound_of, results)) if is_whole else -math.inf
    notes = best.notes if is_whole else (*best.notes, LEFT_OUT)
    best = replace(best, plan=plan, notes=notes, bound=None, gap=None)
    best = with_bound(best, bound if math.isfinite(bound) else None)
    if best.status == OPTIMAL and not is_proven(best.objective, best.bound, DEFAULT_GAP):
        best = replace(best, status=FEASIBLE)
    if best.status == INFEASIBLE and not is_whole:
        best = replace(best, status=LOCALLY_INFEASIBLE)
    return best, problem


def _bound_of(result: Result) -> float:
    if result.status == INFEASIBLE:
        return math.inf
    return -math.inf if result.bound is None else result.bound


class _Islands:
    """Those of the file, live or dead, and the ties that a plan may close between them.

    `label` is by bus row. An island's `shortage` is its load less its capacity.
    """

    def __init__(self, space: Actions) -> None:
        bus, branch, grid = space.network.bus, space.network.branch, unpriced_grid_of(space.network)
        ends = bus_rows(bus, [branch.from_bus, branch.to_bus])
        is_usable = (bus.kind != ISOLATED)[ends].all(axis=0)
        self.label: Indices = label_islands(len(bus), *ends[:, is_usable & (branch.status > 0)])
        live = self.label[grid.service.bus]
        ties = np.r_[space.grid.service.branch[~space.as_filed], np.subtract(space.dead_ties, 1)]
        self._ties = self.label[ends[:, ties[is_usable[ties]]]]
        self._is_live = np.bincount(live, minlength=len(bus)) > 0
        self._shortage = np.bincount(live, grid.bus.pd, len(bus))
        self._shortage -= np.bincount(live[grid.unit.bus], grid.unit.pmax, len(bus))

    def routes(self) -> Iterator[Choice]:
        """The dead islands on each path from one that is short to a live one, shortest first."""
        near = defaultdict(set)
        for one, other in np.hstack([self._ties, self._ties[::-1]]).T.tolist():
            near[one].add(other)
        paths = deque([island] for island in np.flatnonzero(self._shortage > 0).tolist())
        for _ in range(MOST_LISTED):
            if not paths:
                return
            path = paths.popleft()
            for island in sorted(near[path[-1]].difference(path)):
                if not self._is_live[island]:
                    paths.append([*path, island])
                elif len(path) > 1:
                    yield Choice(path[1:])

    def supplies_all(self, choice: Choice) -> bool:
        """Whether no load lacks capacity once every tie among these and the live ones is closed."""
        takes_part = self._is_live.copy()
        takes_part[[*choice]] = True
        joined = label_islands(len(takes_part), *self._ties[:, takes_part[self._ties].all(axis=0)])
        return bool((np.bincount(joined, self._shortage) <= 0).all())
