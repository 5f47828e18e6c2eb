"""The actions that a plan may take, and the topologies that they lead to."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from otsengine.assembly.switches import may_open
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.network.topology import count_islands, find_bridges
from otsengine.problem import Options
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.switching.search.model import UNCHANGED, Moves, Topology


class Flip(NamedTuple):
    """Changes the status of a branch in service."""

    branch: int


class Actions:
    """Openings that make no island, within the mask and the cap. Each branch is a slot."""

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options, self.grid = network, options, grid_of(network)
        self.usable, self.ends = may_open(network, options), self.grid.service.branch_ends
        self.cap = self.grid.branches if options.max_open is None else options.max_open
        self._flips = [frozenset([Flip(branch)]) for branch in range(self.grid.branches)]

    def closed(self, topology: Topology) -> Mask:
        closed = np.ones(self.grid.branches, bool)
        closed[[flip.branch for flip in topology]] = False
        return closed

    def flips(self, branches: Iterable[int]) -> list[Topology]:
        return [self._flips[branch] for branch in branches]

    def with_statuses(self, closed: Mask) -> Topology:
        return UNCHANGED.union(*self.flips(np.flatnonzero(~closed)))

    def opened(self, topology: Topology) -> Indices:
        """The 1-based rows."""
        return self.grid.service.branch[~self.closed(topology)] + 1

    def apply(self, topology: Topology) -> Network:
        return self.network.open(self.opened(topology)) if topology else self.network

    def slot(self, action: Flip) -> int:
        return action.branch

    def allows(self, topology: Topology) -> bool:
        closed = self.closed(topology)
        return (
            len(topology) <= self.cap
            and bool((closed | self.usable).all())
            and count_islands(self.grid.buses, self.ends, closed)
            == len(self.grid.service.reference)
        )

    def moves(self, topology: Topology, slopes: Floats) -> Moves:
        """`slopes` is, by branch, the first-order change in cost from flipping its status."""
        closed = self.closed(topology)
        return Moves(
            slopes, np.where(closed, 1, -1), self._can_flip(closed), self._flips.__getitem__
        )

    def topologies(self) -> Iterator[Topology]:
        waiting = deque([(UNCHANGED, 0)])
        yield UNCHANGED
        while waiting and len(waiting[0][0]) < self.cap:
            topology, first = waiting.popleft()
            later = first + np.flatnonzero(self._can_flip(self.closed(topology))[first:])
            for branch in later.tolist():
                waiting.append((topology | self._flips[branch], branch + 1))
                yield waiting[-1][0]

    def _can_flip(self, closed: Mask) -> Mask:
        return self.usable & ~find_bridges(self.grid.adjacency, closed)
