"""The topologies that a plan's actions may lead to, and the moves between them."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import count
from math import comb
from typing import Any, NamedTuple

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.actions import CLOSE, LEAST_BRANCHES, OPEN, SPLIT, BusSplit, Switching
from otsengine.network.end_shunts import declared, while_closed, while_open
from otsengine.network.network import unpriced_grid_of
from otsengine.network.tables import REFERENCE
from otsengine.network.topology import adjacency, find_bridges, find_root, island_roots
from otsengine.problem import Options
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.switching.exchanges import best_exchanges
from otsengine.switching.marginals import PricedFlows
from otsengine.switching.scope import Scope
from otsengine.switching.search.model import UNCHANGED, Moves, Topology
from otsengine.switching.substations import OFFERS, Split, Substations
from otsengine.switching.wiring import Wiring

MOST_SPLITS_LISTED = 3000
STIFF = 1e4  # p.u. of admittance: above it, a branch is as good as a breaker
SHORT_PLANS = 5  # actions: the best plan of each size up to this gets a search of its own
# The generators' outputs, and the priced states with the intact one first. Few moves need them.
States = Callable[[], tuple[Complexes, Sequence[PricedFlows]]]


class Flip(NamedTuple):
    """Opens a branch that the file has closed, or closes one that it has open."""

    branch: int


def with_closed(network: Network, rows: list[int]) -> Network:
    """A branch that hangs from one end draws there again whenever a model opens it.

    So that shunt is left to the bus, and the closed branch cancels it.
    """
    whole = network.apply(Switching(CLOSE, row + 1) for row in rows)
    hanging = while_open(whole) * np.isin(np.arange(len(whole.branch)), rows)
    if not hanging.any():
        return whole
    return whole.replace(
        **declared(whole, while_closed(whole) - hanging, while_open(whole) - hanging)
    )


def _none(_: Topology) -> tuple[Split, ...]:
    return ()


class Actions:
    """A slot for each branch, and then a few for each substation.

    `whole` is the network with every branch in service that may be closed. Branches count its
    own, and `as_filed` has their statuses with nothing switched. `dead_ties` are the rows that it
    cannot close, as they lead to a bus that nothing feeds.
    """

    def __init__(self, network: Network, options: Options, scope: Scope = Scope()) -> None:  # noqa: B008
        self.network, self.options, self.scope = network, options, scope
        listed = np.ones(len(network.branch), bool)
        if options.switchable is not None:
            listed = np.isin(np.arange(len(listed)) + 1, options.switchable)
        closable, dead = (rows[listed[rows]].tolist() for rows in scope.closable(network))
        self.dead_ties = [row + 1 for row in dead]
        self.whole = with_closed(network, closable) if closable else network
        self.grid = grid = unpriced_grid_of(self.whole)
        self.as_filed = network.branch.status[grid.service.branch] > 0
        self.stiff = np.flatnonzero(np.abs(grid.admittances.ft) > STIFF)
        self._filed_bytes = self.as_filed.tobytes()
        self.only_opens = not (closable or scope.radial or SPLIT in scope.kinds)
        self.allows_legal_moves = self.only_opens and not scope.energised
        ids = network.bus.id[grid.service.bus]
        splittable = np.isin(ids, ids if scope.splittable is None else scope.splittable)
        self.substations = Substations(self.whole, grid, splittable & (SPLIT in scope.kinds))
        self._was_dead = np.isin(ids, scope.energised)
        self.references, self.joined = self._merged_references()
        self._anchors = island_roots(grid.buses, self.joined, self.as_filed)
        may_open = listed[grid.service.branch] & (OPEN in scope.kinds) & (options.max_open != 0)
        may_open &= ~find_bridges(adjacency(grid.buses, *self.joined), np.ones(grid.branches, bool))
        self.flippable = may_open | ~self.as_filed
        at_substations = np.tile(np.repeat(self.substations.buses, OFFERS), (2, 1))
        self.ends = np.hstack([grid.service.branch_ends, at_substations])
        self.usable = np.r_[self.flippable, np.ones(at_substations.shape[1], bool)]
        self._may_split = True
        self._max_open = len(self.usable) if options.max_open is None else options.max_open
        caps = scope.max_actions, options.max_open if self.only_opens else None, len(self.usable)
        self.cap = min(cap for cap in caps if cap is not None)
        # A DC line stays on the old bus, so there the mirror image of each split is left out.
        is_whole = not np.isin(grid.unit.bus[len(grid.service.gen) :], self.substations.buses).any()
        self.is_listable = is_whole and self.substations.count <= MOST_SPLITS_LISTED
        self._flips = [frozenset([Flip(branch)]) for branch in range(grid.branches)]
        self._barred = frozenset(map(Flip, np.flatnonzero(~self.flippable).tolist()))
        self.closed, self._sound = lru_cache(64)(self._closed), lru_cache(4096)(self._is_sound)
        self._splits = lru_cache(64)(self._splits_in) if len(self.substations.buses) else _none
        self._wirings, self._rankings = lru_cache(64)(self._wire), count()

    def __reduce__(self) -> tuple[Any, ...]:
        return Actions, (self.network, self.options, self.scope)

    def __copy__(self) -> "Actions":
        twin = object.__new__(Actions)
        vars(twin).update(vars(self))
        return twin

    def wiring(self, topology: Topology) -> Wiring:
        return self._wirings(self._splits(topology))

    def shorted(self, before: Topology, after: Topology) -> Indices:
        """The `stiff` branches that then join two buses whose voltages were free to differ."""
        if not self.stiff.size:
            return self.stiff
        old, new = (self.wiring(one).ends[:, self.stiff] for one in (before, after))
        was, now = (self.closed(one)[self.stiff] for one in (before, after))
        origins = self.wiring(after).origins(self.wiring(before))
        return self.stiff.compress(now & (~was | (origins[new] != old).any(axis=0)))

    def origins(self, before: Topology, after: Topology, shorted: Indices) -> Indices | None:
        """By bus `after`, the one `before` to take a warm start from. None if that is itself.

        Those that the `shorted` branches join take after one of them. Between two voltages, the
        flow of such a branch would be too vast to recover from.
        """
        if not shorted.size and self._splits(before) == self._splits(after):
            return None
        wiring = self.wiring(after)
        origins = wiring.origins(self.wiring(before))
        if not shorted.size:
            return origins
        ties = wiring.ends.take(self.stiff, axis=1), self.closed(after)[self.stiff]
        root = island_roots(wiring.buses, *ties)
        return np.where(np.isin(root, root[wiring.ends[0, shorted]]), origins[root], origins)

    def with_statuses(self, closed: Mask) -> Topology:
        return frozenset(map(Flip, np.flatnonzero(closed != self.as_filed).tolist()))

    def towards(self, opened: Indices) -> list[Topology]:
        """Moves that leave just these branches open, in that order."""
        closings = np.setdiff1d(np.flatnonzero(~self.as_filed), opened)
        return [self._flips[branch] for branch in (*closings, *opened[self.as_filed[opened]])]

    def records(self, topology: Topology) -> dict[Flip | Split, Switching | BusSplit]:
        """Each action in the terms of the file."""
        rows, first = self.grid.service.branch, int(self.network.bus.id.max()) + 1
        records: dict[Flip | Split, Switching | BusSplit] = {
            flip: Switching(
                OPEN if self.as_filed[flip.branch] else CLOSE, int(rows[flip.branch]) + 1
            )
            for flip in sorted(topology)
            if type(flip) is Flip
        }
        for new_bus, split in enumerate(self._splits(topology), first):
            records[split] = self.substations.record(split, new_bus)
        return records

    def opened(self, topology: Topology) -> Indices:
        """The 1-based rows."""
        return self.grid.service.branch[self.as_filed & ~self.closed(topology)] + 1

    def apply(self, topology: Topology) -> Network:
        return self.network.apply(self.records(topology).values()) if topology else self.network

    def slot(self, action: Flip | Split) -> int:
        return (
            action.branch
            if isinstance(action, Flip)
            else self.grid.branches + OFFERS * action.substation
        )

    def allows(self, topology: Topology) -> bool:
        return (
            len(topology) <= self.cap
            and topology.isdisjoint(self._barred)
            and (not self._splits(topology) or self._may_split)
            and (len(topology) <= self._max_open or self._opens(topology) <= self._max_open)
            and self._sound(topology)
        )

    def can_pass(self, topology: Topology) -> bool:
        """Whether it may stand for a moment, on the way to a plan. Then it may have loops."""
        return self._is_whole(topology) and self._energises(self.closed(topology))

    def start(self) -> Topology:
        """Nothing switched, or else the least that makes it radial, or energises what it must."""
        if not self.allows(topology := self._least()):
            raise UsageError(
                f"{self.network.name} is not radial, and the allowed actions cannot make it so: "
                f"that takes {len(topology)} switchings or more"
            )
        return topology

    def can_start(self) -> bool:
        return self.allows(self._least())

    def narrowings(self) -> list["Actions"]:
        """Short plans, which people choose from, and those with no split, which are quick."""
        twins = [self._narrowed(cap) for cap in range(1, min(self.cap, SHORT_PLANS + 1))]
        if len(self.substations.buses) and self.flippable.any():
            twins.append(self.without_splits())
        return twins

    def widenings(self) -> list["Actions"]:
        """With room for one more action, and for any number."""
        if not self.cap or min(self.cap, self._max_open) >= self.usable.sum():
            return []
        twins = copy.copy(self), copy.copy(self)
        for twin, more in zip(twins, (1 + self.scope.radial, len(self.usable)), strict=True):
            twin.cap, twin._max_open = self.cap + more, self._max_open + more
        return list(twins)

    def without_splits(self) -> "Actions":
        twin, is_branch = copy.copy(self), np.arange(len(self.usable)) < self.grid.branches
        twin.usable, twin._may_split = self.usable & is_branch, False
        return twin

    def flips(self, topology: Topology, slopes: Floats) -> Moves:
        """The moves of one branch each."""
        closed, grid = self.closed(topology), self.wiring(topology).grid
        legal = self.flippable & ~find_bridges(grid.adjacency, closed)
        return Moves(
            slopes, np.where(closed == self.as_filed, 1, -1), legal, self._flips.__getitem__
        )

    def moves(self, topology: Topology, slopes: Floats, states: States) -> Moves:
        """`slopes` is, by branch, the first-order change in cost from flipping its status."""
        closed, flips, plain = self.closed(topology), self._flips, self.flips(topology, slopes)
        growth, legal = plain.growth, plain.legal
        if self.scope.radial and self.allows(topology):
            branch, intact = self.grid.branch, states()[1][0]
            partner, slopes = best_exchanges(
                self.joined, self.references[0], closed, self.flippable, branch.r, intact
            )
            return Moves(
                slopes,
                growth + growth[partner],
                partner >= 0,
                lambda k: flips[k] | flips[partner[k]],
            )
        if not len(self.substations.buses):
            return plain
        splits, random = self._splits(topology), np.random.default_rng(next(self._rankings))
        moved, estimates = self.substations.offers(splits, closed, *states(), random)
        now = np.zeros(len(moved), np.intp)
        now[[split.substation for split in splits]] = [split.moved for split in splits]

        def at(slot: int) -> Topology:
            if slot < len(flips):
                return flips[slot]
            substation, offer = divmod(slot - len(flips), OFFERS)
            sides = int(now[substation]), int(moved[substation, offer])
            return frozenset(
                Split(substation, side) for side in sides if side > 0 and sides[1] >= 0
            )

        more = (moved != 0).astype(np.intp) - (now > 0)[:, None]
        return Moves(
            np.r_[slopes, estimates.ravel()],
            np.r_[growth, more.ravel()],
            np.r_[legal, moved.ravel() >= 0],
            at,
        )

    def topologies(self, budget: Budget) -> Iterator[Topology]:
        """Closings come first in each, so that it holds together after every action on the way."""
        branches = np.flatnonzero(self.flippable)
        branches = branches[np.argsort(self.as_filed[branches], kind="stable")]
        # A topology has at most one action from each slot.
        slots: list[Sequence[Flip | Split]] = [[Flip(branch)] for branch in branches.tolist()]
        if self.is_listable:
            slots += self.substations.every_split()
        waiting = deque([(UNCHANGED, 0)])
        passes = self._is_whole if self.scope.radial or self.scope.energised else self.allows
        yield UNCHANGED
        while waiting and len(waiting[0][0]) < self.cap:
            topology, first = waiting.popleft()
            for position, actions in enumerate(slots[first:], first + 1):
                for action in actions:
                    if budget.spent:
                        return
                    if passes(longer := topology | {action}):
                        waiting.append((longer, position))
                        yield longer

    def surely_exceeds(self, count: int) -> bool:
        """Of branches that may all be open at once, any few may be."""
        if self.scope.radial or self.scope.energised:
            return False
        opened, most = UNCHANGED, min(self.cap, self._max_open)
        for branch in np.flatnonzero(self.flippable & self.as_filed).tolist():
            if self._sound(more := opened | self._flips[branch]):
                opened = more
                if sum(comb(len(opened), k) for k in range(min(most, len(opened)) + 1)) > count:
                    return True
        return False

    def _closed(self, topology: Topology) -> Mask:
        """Read-only. For a plan's few actions, bytes are several times quicker than numpy."""
        closed = bytearray(self._filed_bytes)
        for action in topology:
            if type(action) is Flip:
                closed[action[0]] ^= 1
        return np.frombuffer(bytes(closed), bool)

    def _opens(self, topology: Topology) -> int:
        return int(np.count_nonzero(self.as_filed & ~self.closed(topology)))

    def _is_sound(self, topology: Topology) -> bool:
        closed = self.closed(topology)
        if not self.scope.radial:
            return self._is_whole(topology) and self._energises(closed)
        roots = island_roots(self.grid.buses, self.joined, closed)
        fed = roots == roots[self.references[0]]
        return bool(closed.sum() == fed.sum() - 1 == self.grid.buses - len(self.references))

    def _energises(self, closed: Mask) -> bool:
        if not self.scope.energised:
            return True
        roots = island_roots(self.grid.buses, self.joined, closed)
        return bool(np.isin(roots[self._was_dead], roots[~self._was_dead]).all())

    def _least(self) -> Topology:
        """Kruskal's tree of the strongest branches, on all buses or just out to the dead ones."""
        if not (self.scope.radial or self.scope.energised) or self.allows(UNCHANGED):
            return UNCHANGED
        closed, island = np.zeros(self.grid.branches, bool), np.arange(self.grid.buses)
        if not self.scope.radial:
            live = self._anchors[~self._was_dead][0]
            closed, island = self.as_filed.copy(), np.where(self._was_dead, self._anchors, live)
        strength = np.abs(self.grid.admittances.ft)
        for branch in np.lexsort((-strength, ~self.as_filed, self.flippable)):
            one, other = (find_root(island, bus) for bus in self.joined[:, branch])
            closed[branch] |= one != other
            island[one] = other
        return self.with_statuses(closed)

    def _narrowed(self, cap: int) -> "Actions":
        twin = copy.copy(self)
        twin.cap = cap
        return twin

    def _splits_in(self, topology: Topology) -> tuple[Split, ...]:
        return tuple(sorted([action for action in topology if type(action) is Split]))

    def _wire(self, splits: tuple[Split, ...]) -> Wiring:
        def build() -> Network:
            records = self.records(frozenset(splits)).values()
            return self.whole.apply(records) if splits else self.whole

        return Wiring(self.substations, splits, build)

    def _merged_references(self) -> tuple[Indices, Indices]:
        """The references, and the ends of branches. Merging those makes a radial grid a tree."""
        service = self.grid.service
        roots = np.flatnonzero(self.network.bus.kind[service.bus] == REFERENCE)
        roots = roots[np.isin(roots, self.grid.unit.bus)]
        roots, ends = roots if roots.size else service.reference, service.branch_ends
        return roots, np.where(np.isin(ends, roots), roots[0], ends) if self.scope.radial else ends

    def _is_whole(self, topology: Topology) -> bool:
        """Whether no island of the file falls apart, and each side of a split has its branches."""
        ends, anchors, closed = self.joined, self._anchors, self.closed(topology)
        if splits := self._splits(topology):
            if len({split.substation for split in splits}) < len(splits):
                return False
            wiring = self._wirings(splits)
            ends, anchors = wiring.ends, anchors.take(wiring.unsplit)
            degree = np.bincount(ends.compress(closed, axis=1).ravel(), minlength=len(anchors))
            sides = degree[wiring.parents].tolist() + degree[self.grid.buses :].tolist()
            if min(sides) < LEAST_BRANCHES:
                return False
        roots = island_roots(len(anchors), ends, closed)
        return roots.tobytes() == roots.take(anchors).tobytes()
