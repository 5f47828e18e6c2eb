"""The ways to split a bus, and the few of them that are worth a trial.

Take the two sides as joined by a coupler that carries F. Without it their angles part by about
X F, where X is the reactance that is left between them, and the Lagrangian moves by that gap times
its slope G along the angle of one side. F and G are sums over a side, so an estimate is cheap.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.network import Grid, Network
from otsengine.network.actions import LEAST_BRANCHES, SPLIT, BusSplit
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


class Substations:
    """Those of the `allowed` buses that have enough branches to be split.

    Elements are numbered through the from ends, the to ends, the generators, the loads and the
    shunts. A substation lists its generators first, so that the old bus keeps one.
    """

    def __init__(self, network: Network, grid: Grid, allowed: Mask) -> None:
        self._network, self._grid, service, bus = network, grid, grid.service, grid.bus
        degree = np.bincount(service.branch_ends.ravel(), minlength=grid.buses)
        self.buses = np.flatnonzero(allowed & (degree >= 2 * LEAST_BRANCHES))
        every = np.arange(grid.buses)
        at = np.r_[service.branch_ends.ravel(), service.gen_bus, every, every]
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
        self._stiffness = np.tile(np.abs(grid.admittances.ft), 2)

    @property
    def count(self) -> float:
        """About how many splits there are."""
        return float(np.exp2(np.diff(self._start) - 1).sum())

    def every_split(self) -> Iterator[Split]:
        for substation, size in enumerate(np.diff(self._start).tolist()):
            yield from (Split(substation, moved) for moved in range(2, 1 << size, 2))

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
            (np.ones(len(row)), (row, element)), (len(splits), count + self._grid.buses)
        )
        # Each side needs two branches, even with all of them closed.
        ends: Floats = moves[:, : self._firsts[0]].sum(axis=1)
        degree = np.bincount(self._grid.service.branch_ends.ravel())[self.buses[splits[:, 0]]]
        kept = np.flatnonzero(np.minimum(ends, degree - ends) >= LEAST_BRANCHES)
        return splits[kept], moves[kept], bool((ways <= most).all())

    def moved(self, split: Split) -> Indices:
        elements = self._of(split.substation)
        return np.compress(split.moved >> np.arange(len(elements)) & 1 == 1, elements)

    def record(self, split: Split, new_bus: int) -> BusSplit:
        moved, service = self.moved(split), self._grid.service
        ends, generators, load, shunt = np.split(
            np.sort(moved), np.searchsorted(np.sort(moved), self._firsts)
        )
        return BusSplit(
            SPLIT,
            int(self._network.bus.id[service.bus[self.buses[split.substation]]]),
            new_bus,
            tuple(np.sort(service.branch[ends % self._grid.branches] + 1).tolist()),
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
        grid, others = self._grid, np.zeros(self._firsts[2] + self._grid.buses - self._firsts[0])
        drawn = np.r_[-outputs, grid.bus.pd + 1j * grid.bus.qd, grid.bus.gs - 1j * grid.bus.bs]
        flow = np.array([np.r_[state.flow.ravel(), drawn] for state in states]).T[self._elements]
        slope = np.array(
            [np.r_[(state.turn + 1j * state.grow).ravel(), others] for state in states]
        ).T[self._elements]
        stiffness = np.r_[self._stiffness * np.tile(closed, 2), others - 1][self._elements]
        # Element 0 stays, the next few take every combination, and the rest move at random.
        samples = random.integers(1 << MOST_ELEMENTS, size=1 << SAMPLE_BITS)
        samples &= -1 << (SAMPLE_BITS + 1)
        samples |= np.arange(len(samples)) << 1
        moved, slopes = np.full((len(self.buses), OFFERS), -1), np.zeros((len(self.buses), OFFERS))
        luck = np.exp(SPREAD * random.standard_normal(len(samples)))
        _choose(self._start, flow, slope, stiffness, samples, luck, moved, slopes)
        for new, (substation, now) in enumerate(splits, grid.buses):
            span = slice(self._start[substation], self._start[substation + 1])
            bits = 1 << np.arange(span.stop - span.start)[:MOST_ELEMENTS]
            gap = np.array(
                [state.price[new] - state.price[self.buses[substation]] for state in states]
            )
            change = (flow[span][: len(bits)] @ gap.conj()).real * np.where(now & bits, -1, 1)
            # A branch's flow will not stay as it is, so its estimate says little.
            change = np.where(stiffness[span][: len(bits)] > 0, change / 2 - np.abs(change), change)
            movable = 1 + np.flatnonzero(stiffness[span][1 : len(bits)])
            best = movable[np.argsort(change[movable] * luck[: len(movable)])][: OFFERS - 1]
            moved[substation], slopes[substation] = -1, 0.0
            moved[substation, : 1 + len(best)] = 0, *(now ^ bits[best])
            slopes[substation, 1 : 1 + len(best)] = change[best]
        return moved, slopes

    def _of(self, substation: int) -> Indices:
        return self._elements[self._start[substation] : self._start[substation + 1]][:MOST_ELEMENTS]


@kernel
def _choose(
    start: Indices,
    flow: Complexes,
    slope: Complexes,
    stiffness: Floats,
    samples: Indices,
    luck: Floats,
    moved: Indices,
    slopes: Floats,
) -> None:
    """`stiffness` is the admittance of a closed branch, 0 if it is open, and -1 for the rest."""
    scores = np.empty(moved.shape[1])
    for substation in range(len(moved)):
        first, stop, movable = start[substation], start[substation + 1], 0
        for k in range(1, min(stop - first, MOST_ELEMENTS)):
            movable |= (stiffness[first + k] != 0) << k
        scores[:] = np.inf
        for sample in range(min(len(samples), movable // 2 + 1)):
            side = samples[sample] & movable
            change = _estimate(flow[first:stop], slope[first:stop], stiffness[first:stop], side)
            worst, score = scores.argmax(), change * luck[(sample + substation) % len(luck)]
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
