"""The ways to split a bus, and the few of them that are worth a trial.

Take the two sides as joined by a coupler that carries F. Without it their angles part by about
X F, where X is the reactance that is left between them, and the Lagrangian moves by that gap times
its slope G along the angle of one side. F and G are sums over a side, so an estimate is cheap.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.network import Grid, Network
from otsengine.network.actions import LEAST_BRANCHES, SPLIT, BusSplit
from otsengine.network.end_shunts import by_bus, counted, ends_of, staying
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.jit import kernel
from otsengine.switching.marginals import PricedFlows

OFFERS = 6  # for each substation
# Estimates for each substation. That is every way to split one of up to eight elements.
SAMPLE_BITS = 7
MOST_ELEMENTS = 62  # that may move, as each has a bit
# The best estimates are seldom the best splits, since other limits then bind. So offers vary.
SPREAD = 0.7


class Split(NamedTuple):
    """Bit k of `moved` sends element k of a substation to its new bus. Element 0 stays."""

    substation: int
    moved: int


class Attachment(NamedTuple):
    """The bus of each branch end, of each generator, and of each old bus's load and shunt."""

    ends: Indices
    generators: Indices
    loads: Indices
    shunts: Indices


class Shunts(NamedTuple):
    """The parts of a grid's shunts, in p.u.: each bus's `own`, the iron losses `at_ends` of the
    grid's branches, and by bus what `others`, which are out of service, draw there."""

    own: Complexes
    at_ends: Floats
    others: Complexes


class Elements(NamedTuple):
    """By element of a substation and by state: the `flow` that it draws, and its `slope` G.

    `stiffness` is the admittance of a closed branch, 0 if it is open, and -1 for the rest.
    """

    flow: Complexes
    slope: Complexes
    stiffness: Floats


class Substations:
    """Those of the `allowed` buses that have enough branches to be split.

    Elements are numbered through the from ends, the to ends, the generators, the loads and the
    shunts. A substation lists its generators first, so that the old bus keeps one.
    """

    def __init__(self, network: Network, grid: Grid, allowed: Mask) -> None:
        self._network, self.grid, service, bus = network, grid, grid.service, grid.bus
        degree = np.bincount(service.branch_ends.ravel(), minlength=grid.buses)
        self.buses = np.flatnonzero(allowed & (degree >= 2 * LEAST_BRANCHES))
        every = np.arange(grid.buses)
        self._at = at = np.r_[service.branch_ends.ravel(), service.gen_bus, every, every]
        self._firsts = np.cumsum([2 * grid.branches, len(service.gen), grid.buses])
        kind = np.searchsorted(self._firsts, np.arange(len(at)), side="right")
        there = np.r_[
            np.ones(self._firsts[1], bool),
            (bus.pd != 0) | (bus.qd != 0),
            ~np.isclose(bus.gs, bus.iron, atol=0) | (bus.bs != 0),
        ]
        elements = np.flatnonzero(there & np.isin(at, self.buses))
        self._elements = elements[np.lexsort((kind[elements] != 1, at[elements]))]
        self._start = np.searchsorted(at[self._elements], np.append(self.buses, grid.buses))
        self._stiffness = np.abs(grid.admittances.ft)
        self._drawn = np.r_[bus.pd + 1j * bus.qd, bus.gs - 1j * bus.bs]
        self.moved = lru_cache(4096)(self._moved)

    @property
    def count(self) -> float:
        """About how many splits there are."""
        return float(np.exp2(np.diff(self._start) - 1).sum())

    @cached_property
    def shunts(self) -> Shunts:
        network, service = self._network, self.grid.service
        serves = np.isin(np.arange(len(network.branch)), service.branch)
        every, others = (
            by_bus(network.bus, ends_of(network), counted(network) * share)[service.bus]
            for share in (1.0, ~serves)
        )
        own = (network.bus.gs + 1j * network.bus.bs)[service.bus] - every
        parts = own, staying(network)[:, service.branch], others
        return Shunts._make(part / network.base_mva for part in parts)

    def buses_after(self, splits: Sequence[Split]) -> Attachment:
        at, (generators, loads, shunts) = self._at.copy(), self._firsts.tolist()
        for new, split in enumerate(splits, self.grid.buses):
            at[self.moved(split)] = new
        return Attachment(
            at[:generators].reshape(2, -1), at[generators:loads], at[loads:shunts], at[shunts:]
        )

    def every_split(self) -> Iterator[list[Split]]:
        """By substation."""
        for substation, size in enumerate(np.diff(self._start).tolist()):
            yield [Split(substation, moved) for moved in range(2, 1 << size, 2)]

    def ways(self, most: int) -> tuple[Indices, sparse.csr_array, bool]:
        """Rows of a substation and what is `moved`, a matrix of those elements, and whether that is
        every split. A substation with more than the `most` has a seeded sample."""
        sizes = np.diff(self._start).clip(max=MOST_ELEMENTS)
        ways = (1 << sizes - 1) - 1
        substation = np.repeat(np.arange(len(sizes)), ways.clip(max=most))
        turn = np.arange(len(substation)) - np.searchsorted(substation, substation)
        drawn = np.random.default_rng(0).integers(ways[substation])
        moved = 2 * (1 + np.where(ways[substation] > most, drawn, turn))
        splits = np.unique(np.c_[substation, moved], axis=0)
        row, bit = np.nonzero(splits[:, 1:] >> np.arange(sizes.max(initial=0)) & 1)
        element, count = self._elements[self._start[splits[row, 0]] + bit], self._firsts[-1]
        moves = sparse.csr_array(
            (np.ones(len(row)), (row, element)), (len(splits), count + self.grid.buses)
        )
        # Each side needs two branches, even with all of them closed.
        ends: Floats = moves[:, : self._firsts[0]].sum(axis=1)
        degree = np.bincount(self.grid.service.branch_ends.ravel())[self.buses[splits[:, 0]]]
        kept = np.flatnonzero(np.minimum(ends, degree - ends) >= LEAST_BRANCHES)
        return splits[kept], moves[kept], bool((ways <= most).all())

    def record(self, split: Split, new_bus: int) -> BusSplit:
        moved, service = self.moved(split), self.grid.service
        ends, generators, load, shunt = np.split(
            np.sort(moved), np.searchsorted(np.sort(moved), self._firsts)
        )
        return BusSplit(
            SPLIT,
            int(self._network.bus.id[service.bus[self.buses[split.substation]]]),
            new_bus,
            tuple(np.sort(service.branch[ends % self.grid.branches] + 1).tolist()),
            tuple((service.gen[generators - self._firsts[0]] + 1).tolist()),
            bool(load.size),
            bool(shunt.size),
        )

    def offers(
        self,
        splits: Sequence[Split],
        closed: Mask,
        outputs: Complexes,
        states: Sequence[PricedFlows],
        random: np.random.Generator,
    ) -> tuple[Indices, Floats]:
        """By substation and offer: the elements to have moved, or -1 for no offer, and the slope.

        Where there is a split, the offers are to merge it and to move one element across.
        """
        elements = self._in_states(closed, outputs, states)
        # Element 0 stays, the next few take every combination, and the rest move at random.
        samples = random.integers(1 << MOST_ELEMENTS, size=1 << SAMPLE_BITS)
        samples &= -1 << (SAMPLE_BITS + 1)
        samples |= np.arange(len(samples)) << 1
        noise = np.exp(SPREAD * random.standard_normal(len(samples)))
        moved, slopes = np.full((len(self.buses), OFFERS), -1), np.zeros((len(self.buses), OFFERS))
        _choose(self._start, elements, samples, noise, moved, slopes)
        if splits:
            substation, now = np.array(splits).T
            moved[substation], slopes[substation] = self._amendments(
                substation, now, elements, states, noise
            )
        return moved, slopes

    def _in_states(
        self, closed: Mask, outputs: Complexes, states: Sequence[PricedFlows]
    ) -> Elements:
        ends, count = self._firsts[0], len(self._at)
        flow, slope = np.zeros((2, count, len(states)), complex)
        flow[ends:] = np.concatenate([-outputs, self._drawn])[:, None]
        for k, state in enumerate(states):
            flow[:ends, k] = state.flow.ravel()
            slope[:ends, k] = (state.turn + 1j * state.grow).ravel()
        stiffness = np.full(count, -1.0)
        stiffness[:ends].reshape(2, -1)[:] = self._stiffness * closed
        return Elements._make(one.take(self._elements, axis=0) for one in (flow, slope, stiffness))

    def _amendments(
        self,
        substation: Indices,
        now: Indices,
        elements: Elements,
        states: Sequence[PricedFlows],
        noise: Floats,
    ) -> tuple[Indices, Floats]:
        """The offers where `now` is moved. An element that crosses pays the other side's prices."""
        sizes = (self._start[substation + 1] - self._start[substation]).clip(max=MOST_ELEMENTS)
        bit = np.arange(1, max(sizes.max(), OFFERS))
        is_there = bit < sizes[:, None]
        element = self._start[substation, None] + bit * is_there
        price = np.array([state.price for state in states]).T
        difference = price[self.grid.buses :] - price[self.buses[substation]]
        change = (elements.flow[element] * difference[:, None].conj()).real.sum(axis=2)
        change *= 1 - 2 * (now[:, None] >> bit & 1)
        # A branch's flow will not stay as it is, so its estimate says little.
        stiffness = elements.stiffness[element] * is_there
        change = np.where(stiffness > 0, change / 2 - np.abs(change), change)
        score = np.where(stiffness != 0, change * noise[: len(bit)], np.inf)
        best = np.arange(len(now))[:, None], score.argsort(axis=1)[:, : OFFERS - 1]
        moved, slopes = np.zeros((len(now), OFFERS), np.intp), np.zeros((len(now), OFFERS))
        moved[:, 1:] = np.where(stiffness[best] != 0, now[:, None] ^ 1 << bit[best[1]], -1)
        slopes[:, 1:] = change[best] * (stiffness[best] != 0)
        return moved, slopes

    def _moved(self, split: Split) -> Indices:
        span = slice(self._start[split.substation], self._start[split.substation + 1])
        elements = self._elements[span][:MOST_ELEMENTS]
        return np.compress(split.moved >> np.arange(len(elements)) & 1 == 1, elements)


@kernel
def _choose(
    start: Indices,
    elements: Elements,
    samples: Indices,
    noise: Floats,
    moved: Indices,
    slopes: Floats,
) -> None:
    """At each substation, the samples whose estimates are best once the `noise` has scaled them."""
    flow, slope, stiffness = elements
    scores = np.empty(moved.shape[1])
    for substation in range(len(moved)):
        first, stop, movable = start[substation], start[substation + 1], 0
        for k in range(1, min(stop - first, MOST_ELEMENTS)):
            movable |= (stiffness[first + k] != 0) << k
        scores[:] = np.inf
        for sample in range(min(len(samples), movable // 2 + 1)):
            side = samples[sample] & movable
            change = _estimate(flow[first:stop], slope[first:stop], stiffness[first:stop], side)
            worst, score = scores.argmax(), change * noise[(sample + substation) % len(noise)]
            if score < scores[worst] and side not in moved[substation]:
                scores[worst] = score
                moved[substation, worst] = side
                slopes[substation, worst] = change


@kernel
def _estimate(flow: Complexes, slope: Complexes, stiffness: Floats, side: int) -> float:
    """Infinite if a side has too few branches."""
    count, total, own_count, own = 0, 0.0, 0, 0.0
    for k in range(len(stiffness)):
        if stiffness[k] > 0:
            moves = k < MOST_ELEMENTS and side >> k & 1
            count, total = count + 1, total + stiffness[k]
            own_count, own = own_count + moves, own + moves * stiffness[k]
    if min(own_count, count - own_count) < LEAST_BRANCHES:
        return np.inf
    change = 0.0
    for state in range(flow.shape[1]):
        coupler = along = whole = 0j
        for k in range(len(stiffness)):
            whole += slope[k, state]
            if k < MOST_ELEMENTS and side >> k & 1:
                coupler, along = coupler + flow[k, state], along + slope[k, state]
        change -= (coupler.conjugate() * (along - whole * own / total)).real
    return change * (1 / own + 1 / (total - own))
