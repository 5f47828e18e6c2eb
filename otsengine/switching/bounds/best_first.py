"""The loop of branch and bound. What a node is, and how to split it, is the caller's."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Generic, Protocol, TypeVar

from otsengine.support.budget import Budget


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Node = TypeVar("Node", bound=Bounded)


class BestFirst(Generic[Node]):
    """Nodes that between them hold every plan. Of those with equal bounds, the oldest is first."""

    def __init__(self, root: Node) -> None:
        self._order = count()
        self._waiting = [(root.bound, next(self._order), root)]

    @property
    def bound(self) -> float:
        """On every plan. It is infinite once no node is left."""
        return self._waiting[0][0] if self._waiting else math.inf

    def bounds(
        self, branch: Callable[[Node], Iterable[Node] | None], ceiling: float, budget: Budget
    ) -> Iterator[float]:
        """Replace the lowest node by its children, and yield the bound, up to the `ceiling`.

        It ends sooner at a node for which `branch` gives None.
        """
        while self.bound < ceiling and not budget.spent:
            if (children := branch(self._waiting[0][-1])) is None:
                return
            heapq.heappop(self._waiting)
            for child in children:
                heapq.heappush(self._waiting, (child.bound, next(self._order), child))
            yield self.bound
