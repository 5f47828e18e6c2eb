"""What the search needs to know: which topologies there are, and what each costs."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget

# A set of actions. A move is one too: `topology ^ move` takes those it lacks, and undoes the rest.
Topology = frozenset[Any]
UNCHANGED: Topology = frozenset()


@dataclass(frozen=True, eq=False)
class Trial:
    """`cost` is infinite if no solution was found. `state` is the model's own, for warm starts."""

    topology: Topology
    cost: float = math.inf
    state: Any = None

    @property
    def solved(self) -> bool:
        return self.cost < math.inf

    @property
    def count(self) -> int:
        return len(self.topology)


class Moves(NamedTuple):
    """The moves on offer from one topology, by slot.

    `slopes` estimates each one's change in cost, and `growth` is its change in the number of
    actions. One that is not `legal` is known to break a rule other than the cap.
    `at` gives the move in a slot. Where the slopes come from a screen, `unscreened` has those of
    first order.
    """

    slopes: Floats
    growth: Indices
    legal: Mask
    at: Callable[[int], Topology]
    unscreened: Floats | None = None


class Space(Protocol):
    """The topologies that the rules allow, with at most `cap` actions.

    A slot is a place on the grid where a move can be made. By slot, `ends` has its two buses, and
    `usable` says whether it ever offers one. Only if it `is_listable` can it list them all.
    If it `allows_legal_moves`, no legal move within the cap leads out of it.
    """

    cap: int
    ends: Indices
    usable: Mask
    is_listable: bool
    allows_legal_moves: bool

    def allows(self, topology: Topology) -> bool: ...

    def slot(self, action: Any) -> int: ...

    def topologies(self, budget: Budget) -> Iterator[Topology]:
        """With the fewest actions first, until time is up. Some may not be allowed."""

    def surely_exceeds(self, count: int) -> bool:
        """Whether a glance shows that it allows more topologies than that."""

    def narrowings(self) -> Sequence["Space"]:
        """Parts of it, on the same slots, whose own best plans are wanted too."""

    def widenings(self) -> Sequence["Space"]:
        """The same with higher caps, if it has any."""


class Model(ABC):
    """Prices a topology, and ranks the moves from it. One thread may use it at a time.

    `effort` is about how many plain optimal power flows one of its trials is worth. If it
    `can_hurry`, then `hurry` is quicker than `solve`.
    """

    space: Space
    effort, can_hurry = 1, False

    @property
    def screens(self) -> bool:
        """Whether its moves' estimates are of second order, and so mostly true."""
        return False

    def copy(self) -> Self:
        """For another thread."""
        return copy.copy(self)

    def refuses(self, topology: Topology) -> bool:
        """Whether it can tell with no solve that this is no plan."""
        return False

    @abstractmethod
    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        """It may give up once the cost will end above `cutoff`, and be rough unless `exact`."""

    def hurry(self, topology: Topology, warm: Trial, budget: Budget, cutoff: float) -> Trial:
        """As `solve`, but it may give up on a few topologies that would end below the cutoff."""
        return self.solve(topology, warm, budget, cutoff)

    @abstractmethod
    def moves(self, trial: Trial) -> Moves: ...

    def together(self, trial: Trial, slots: Indices, most: int) -> list[int]:
        """The first of these slots, and up to the `most` in all whose moves should pay as one."""
        return [int(slots[0])]

    def softenings(self, root: Trial, count: int) -> Iterator["Model"]:
        """`count` models whose limits may be broken at a rising price, if it has such."""
        return iter(())

    def best_nearby(self, trial: Trial, slots: Indices, budget: Budget) -> Topology:
        """The best topology that differs only in these slots, if it can search them at once."""
        return trial.topology
