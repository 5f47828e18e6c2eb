"""The lower bound that fits the actions which a plan may take."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.bounds.bound import Bound
from otsengine.switching.bounds.feeders import Feeders
from otsengine.switching.bounds.radial import RadialBound
from otsengine.switching.bounds.region import Rules


class LowerBound(Protocol):
    """As `Bound` describes it."""

    value: float | None
    infeasible: bool
    obstacle: str
    notes: list[str]
    gap: float | None

    def solve_root(self, budget: Budget) -> Indices | None: ...

    def can_improve(self, seconds: float) -> bool: ...

    def improve(self, cost: float, budget: Budget, workers: int | None = None) -> None: ...


@dataclass
class KnownBound:
    """One that takes no solve, or the lack of one."""

    value: float | None
    obstacle: str = ""
    infeasible: bool = False
    notes: list[str] = field(default_factory=list)
    gap: float | None = None

    def solve_root(self, budget: Budget) -> None:
        return None

    def can_improve(self, seconds: float) -> bool:
        return False

    def improve(self, cost: float, budget: Budget, workers: int | None = None) -> None:
        return None


def bound_on(space: Actions, whole: Network, model: str) -> LowerBound:
    """`whole` has the closable branches in service, so a plan is one that only opens some of it."""
    if len(space.substations.buses) and space.cap:
        return KnownBound(
            None, "there is no lower bound, since no relaxation here covers bus splits"
        )
    rows = tuple((space.grid.service.branch[space.flippable] + 1).tolist())
    closable, max_open = int((~space.as_filed).sum()), space.options.max_open
    most = closable + min(space.cap, len(rows) if max_open is None else max_open)
    ties_join_islands = len(service_of(space.network).reference) > len(space.grid.service.reference)
    apart = space.scope.radial or ties_join_islands
    every = np.array_equal(space.flippable, ~space.grid.bridges) and not apart
    options = replace(
        space.options,
        switchable=None if every else rows,
        max_open=most if most < len(rows) else None,
        allow_islands=apart,
    )
    if space.scope.radial and model == "ac":
        return RadialBound(
            whole,
            Feeders(space.references, space.joined, space.flippable, space.as_filed, space.cap),
        )
    rules = Rules(space.as_filed, space.flippable, space.cap, max_open, apart)
    return Bound(whole, options, model, rules)
