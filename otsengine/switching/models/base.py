"""What a run of `switch` needs from a model, beyond what the search does."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from otsengine.bounds.bound import Bound
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.search.model import Model, Moves, Topology, Trial


class Verified(NamedTuple):
    """A trial, the problem of its network, and the result that the independent check has seen."""

    trial: Trial
    problem: Problem
    result: Result


class GridModel(Model):
    """`formulation` is its power flow model. If it `is_global`, a trial's cost is the least."""

    formulation: ClassVar[str]
    is_global: ClassVar[bool] = False
    space: Actions

    def __init__(self, space: Actions) -> None:
        self.space = space

    def moves(self, trial: Trial) -> Moves:
        return self.space.moves(trial.topology, self.slopes(trial))

    @abstractmethod
    def slopes(self, trial: Trial) -> Floats:
        """By branch, the first-order change in cost from flipping its status."""

    @abstractmethod
    def real_flows(self, trial: Trial) -> Floats:
        """By branch, per unit, from its from end to its to end."""

    @abstractmethod
    def verify(self, trial: Trial) -> Verified:
        """Of an exact trial. The result has no objective if the check refuses it."""

    def bound(self) -> Bound:
        return Bound(self.space.network, self.space.options, self.formulation)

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
