"""Every single action that a remedy may take, as a port of the DC model.

A port carries a sum of branch flows, and acting on it makes that zero. A split is the opening of a
coupler that carries what its moved elements draw. The port of an open branch has the angle across
it in place of a flow, and closing makes that zero.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from otsengine.network import Network
from otsengine.network.actions import CLOSE, LEAST_BRANCHES, OPEN, SPLIT, BusSplit, Switching
from otsengine.network.network import service_of, unpriced_grid_of
from otsengine.network.tables import bus_rows
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.switching.actions import with_closed
from otsengine.switching.scope import Scope
from otsengine.switching.substations import Split, Substations

Choice = tuple[int, ...]  # candidates, in rising order
MOST_WAYS = 256  # to split one bus. One with more has a seeded sample of them


class Candidates:
    """First the branches that may be switched, then the splits.

    `whole` has every branch in service that may be closed, and `as_filed` their statuses. `ports`
    is by candidate and branch. `passed_over` has the listed rows that cannot be operated.
    """

    def __init__(self, network: Network, scope: Scope, switchable: Sequence[int] | None) -> None:
        self.network, service = network, service_of(network)
        rows = np.arange(len(network.branch))
        listed = rows if switchable is None else np.array(switchable, np.intp) - 1
        closable = np.intersect1d(scope.closable(network)[0], listed)
        ends = bus_rows(network.bus, [network.branch.from_bus, network.branch.to_bus])[:, closable]
        # Two islands would first have to be synchronised.
        closable = closable[np.equal(*service.island[np.searchsorted(service.bus, ends)])]
        self.whole = with_closed(network, closable.tolist()) if closable.size else network
        self.grid = grid = unpriced_grid_of(self.whole)
        self.as_filed: Mask = ~np.isin(grid.service.branch, closable)
        may_open = np.isin(grid.service.branch, listed) & (OPEN in scope.kinds)
        self.flips = np.flatnonzero(may_open | ~self.as_filed)
        usable = np.r_[grid.service.branch[self.flips], service.branch]
        self.passed_over = np.setdiff1d(listed, usable)[: 0 if switchable is None else None] + 1

        ids = network.bus.id[grid.service.bus]
        allowed = np.isin(ids, ids if scope.splittable is None else scope.splittable)
        self._substations = Substations(self.whole, grid, allowed & (SPLIT in scope.kinds))
        self.unsplittable = np.setdiff1d(scope.splittable or (), ids[self._substations.buses])
        self._splits, moves, self.is_complete = self._substations.ways(MOST_WAYS)
        self._ends = moves[:, : 2 * grid.branches].tocsr()
        self._others = moves[:, 2 * grid.branches :].tocsr()
        coupled = self._ends[:, : grid.branches] - self._ends[:, grid.branches :]
        single = sparse.eye_array(grid.branches, format="csr")[self.flips]
        closed = sparse.diags_array(1.0 * self.as_filed)
        self.ports = sparse.csr_array(sparse.vstack([single, coupled @ closed], format="csr"))
        # Two actions with one site exclude each other.
        self.site: Indices = np.r_[self.flips, grid.branches + self._splits[:, 0]]

    def __len__(self) -> int:
        return len(self.site)

    def drawn(self, p: Floats) -> Floats:
        """By candidate, what its moved generators, load and shunt add to its port, in p.u."""
        bus, generators = self.grid.bus, len(self.grid.service.gen)
        moved = self._others @ np.r_[-p[:generators], bus.pd, bus.gs]
        return np.pad(moved, (len(self.flips), 0))

    def usable(self, out: Mask) -> Mask:
        """By candidate, whether it can be taken while these branches are `out`."""
        return np.append(~out[self.flips], self._keeps_branches(self.as_filed & ~out))

    def closed(self, choice: Choice) -> Mask:
        closed, flipped = (
            self.as_filed.copy(),
            self.flips[[k for k in choice if k < len(self.flips)]],
        )
        closed[flipped] ^= True
        return closed

    def splits(self, choice: Choice) -> Choice:
        return tuple(k for k in choice if k >= len(self.flips))

    def is_sound(self, choice: Choice, out: Mask) -> bool:
        """Whether each side of each split keeps enough branches."""
        splits = [k - len(self.flips) for k in self.splits(choice)]
        return not splits or bool(self._keeps_branches(self.closed(choice) & ~out, splits).all())

    def actions(self, choice: Choice) -> tuple[Switching | BusSplit, ...]:
        rows, first = self.grid.service.branch + 1, int(self.network.bus.id.max()) + 1
        branches = self.flips[[k for k in choice if k < len(self.flips)]].tolist()
        splits = (Split(*self._splits[k - len(self.flips)].tolist()) for k in self.splits(choice))
        # Closing first keeps the grid together at every step.
        return (
            *(Switching(CLOSE, int(rows[b])) for b in branches if not self.as_filed[b]),
            *(Switching(OPEN, int(rows[b])) for b in branches if self.as_filed[b]),
            *(self._substations.record(split, bus) for bus, split in enumerate(splits, first)),
        )

    def effort(self, most: int) -> tuple[int, int]:
        """How many choices of up to so many actions there are, and how many sets of splits."""
        sizes, splits = range(1, most + 1), len(self._splits)
        return sum(comb(len(self), k) for k in sizes), sum(comb(splits, k) for k in sizes)

    def every_choice(self, size: int, out: Mask) -> Iterator[Choice]:
        pool = np.flatnonzero(np.r_[~out[self.flips], np.ones(len(self._splits), bool)]).tolist()
        choices = combinations(pool, size)
        return (one for one in choices if len(set(self.site[list(one)])) == size)

    def _keeps_branches(self, closed: Mask, splits: list[int] | slice = slice(None)) -> Mask:
        grid, both = self.grid, np.tile(closed, 2)
        degree = np.bincount(grid.service.branch_ends.ravel(), both, grid.buses)
        moved, there = self._ends[splits] @ both, self._substations.buses[self._splits[splits, 0]]
        return np.asarray(np.minimum(moved, degree[there] - moved) >= LEAST_BRANCHES)
