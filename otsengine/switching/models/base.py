"""What a run of `switch` needs from a model, beyond what the search does."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from otsengine.formulations import build
from otsengine.network import Network
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import service_of
from otsengine.opf.continuous import solve_continuous
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.security.assessment import Assessment
from otsengine.solvers.base import Request
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.bounding import LowerBound, bound_on
from otsengine.switching.marginals import PricedFlows
from otsengine.switching.search.model import Model, Moves, Topology, Trial
from otsengine.switching.wiring import Wiring

# Gives a network the costs that stand for the objective.
Pricing = Callable[[Network], Network]


class Verified(NamedTuple):
    """A trial, the result that the independent check has seen, and its problem if it has one."""

    trial: Trial
    problem: Problem | None
    result: Result


def as_it_is(network: Network) -> Network:
    return network


class GridModel(Model):
    """`formulation` is its power flow model. If it `is_global`, a trial's cost is the least."""

    formulation: str
    is_global: ClassVar[bool] = False
    at_set_points: ClassVar[bool] = False  # the file's, where it has no dispatch of its own
    space: Actions

    def __init__(self, space: Actions, pricing: Pricing = as_it_is) -> None:
        self.space, self.pricing = space, pricing
        self._solvers = lru_cache(8)(self._new_solver)

    def copy(self) -> Self:
        twin = super().copy()
        twin._solvers = lru_cache(8)(twin._new_solver)
        return twin

    def solver(self, topology: Topology) -> Any:
        """What it keeps for each wiring of the buses."""
        return self._solvers(self.space.wiring(topology))

    def moves(self, trial: Trial) -> Moves:
        def states() -> tuple[Any, Sequence[PricedFlows]]:
            point, generators = self.point(trial), len(self.space.grid.service.gen)
            return (point.p + 1j * np.nan_to_num(point.q))[:generators], self.priced_flows(trial)

        return self.space.moves(trial.topology, self.estimates(trial), states)

    def problem(self, topology: Topology) -> Problem:
        """Of the network as the actions leave it."""
        return build(self.pricing(self.space.apply(topology)), self.formulation, self.space.options)

    def _new_solver(self, wiring: Wiring) -> Any:
        raise NotImplementedError

    @abstractmethod
    def slopes(self, trial: Trial) -> Floats:
        """By branch, the first-order change in cost from flipping its status."""

    def estimates(self, trial: Trial) -> Floats:
        """The slopes, or better estimates of the same changes."""
        return self.slopes(trial)

    @abstractmethod
    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        """The intact grid's, and then those after the outages that matter most."""

    @abstractmethod
    def point(self, trial: Trial) -> OperatingPoint:
        """On the grid of its wiring."""

    @abstractmethod
    def real_flows(self, trial: Trial) -> Floats:
        """By branch, per unit, from its from end to its to end."""

    @abstractmethod
    def verify(self, trial: Trial) -> Verified:
        """Of an exact trial. The result has no objective if the check refuses it."""

    def solve_whole(self, topology: Topology, budget: Budget) -> Verified:
        """As `solve` would, with its fall-backs, and its reasons if there is no solution."""
        problem = self.problem(topology)
        return Verified(Trial(topology), problem, solve_continuous(problem, None, Request(budget)))

    def assessment(self, trial: Trial) -> Assessment | None:
        """Of the outages that it takes into account, if there are any."""
        return None

    def compare_with(self, baseline: Trial) -> None:
        """From now on, it and its copies may refuse a topology as less safe than this one."""

    def lenient(self) -> Self:
        """A copy for the same thread that refuses nothing as less safe."""
        return self

    def disproves(self, topology: Topology, cost: float, budget: Budget) -> bool:
        """Whether it can prove that a topology that it left unsolved is no plan below `cost`."""
        return False

    def bound(self) -> LowerBound:
        return bound_on(self.space, self.pricing(self.space.whole), self.formulation)

    def suggestion(self, budget: Budget) -> Sequence[Topology]:
        """Moves that a cheaper model favours, the surest first."""
        return ()

    def elastic(self) -> "GridModel | None":
        """A model that costs 1 plus a measure of how far a topology is from having a solution."""
        return None

    def fall_back(self) -> "GridModel | None":
        """A slower model for a grid that this one cannot solve."""
        return None

    def resumed(self, solved: Verified, budget: Budget) -> Trial:
        """A trial of its own, from the result that another solver found."""
        return Trial(solved.trial.topology)


def referenced(va: Floats, network: Network) -> Floats:
    """With 0 at the reference of each island, since actions may have changed those."""
    service = service_of(network)
    return va - va[service.reference[service.island]]
