"""An N-1 screen by line outage distribution factors. It is a DC screen: it sees no voltages."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.assembly.dc import dc_law
from otsengine.network import Network
from otsengine.network.contingencies import Contingencies
from otsengine.network.network import unpriced_grid_of
from otsengine.network.topology import find_bridges, island_roots
from otsengine.result import Screen
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.clock import now

TOLERANCE = 1e-5  # p.u. of overload
CHUNK = 128  # outages at a time, so that memory stays linear in the size of the grid
SINGULAR = 1e-13  # a pivot, as a share of the largest susceptance
STIFF = 1e6  # p.u. susceptance for a branch with no reactance


class Findings(NamedTuple):
    """By outage: whether it cuts off load or a unit, and the overload of each branch in p.u."""

    islanding: Mask
    overloads: sparse.csr_array

    def counts(self) -> Screen:
        overloading = int(np.count_nonzero(np.diff(self.overloads.indptr)))
        return Screen(int(self.islanding.sum()), overloading, self.overloads.nnz)


class Screener:
    """The emergency rating is rate C, or else rate A."""

    def __init__(self, network: Network, dc_model: str) -> None:
        self._grid = grid = unpriced_grid_of(network)
        self._emergency = Contingencies(network, ()).emergency
        law = dc_law(grid, dc_model)
        self._b = np.where(law.weight == 0, STIFF, np.where(law.b == 0, 1 / STIFF, law.b))
        self.was_singular = False

    def findings(self, closed: Mask, flows: Floats, budget: Budget) -> Findings | None:
        """None as soon as it is clear that time will run out first."""
        bridges, count = find_bridges(self._grid.adjacency, closed), self._grid.branches
        outage, branch, excess = [np.empty(0, np.intp)], [np.empty(0, np.intp)], [np.empty(0)]
        done, started, total = 0, now(), int((closed & ~bridges).sum())
        for outages, overloads in self._overloads(closed, bridges, flows):
            done += len(outages)
            needed = (now() - started) * (total - done) / done
            if needed > budget.remaining and (done > CHUNK or budget.spent):
                return None
            row, column = np.nonzero(overloads > TOLERANCE)
            outage.append(outages[row])
            branch.append(column)
            excess.append(overloads[row, column])
        where = np.concatenate(outage), np.concatenate(branch)
        matrix = sparse.csr_array((np.concatenate(excess), where), shape=(count, count))
        return Findings(self._islanding(closed, bridges), matrix)

    def no_worse(self, closed: Mask, flows: Floats, before: Findings, budget: Budget) -> bool:
        """No outage newly cuts off load or a unit, or gives a new or worse overload."""
        bridges = find_bridges(self._grid.adjacency, closed)
        if (self._islanding(closed, bridges) & ~before.islanding).any():
            return False
        return not any(
            budget.spent or (overloads > before.overloads[outages].toarray() + TOLERANCE).any()
            for outages, overloads in self._overloads(closed, bridges, flows)
        )

    def _overloads(
        self, closed: Mask, bridges: Mask, flows: Floats
    ) -> Iterator[tuple[Indices, Floats]]:
        """Chunks of outages, each with the excess over every branch's rating."""
        grid, (b, factor) = self._grid, self._factored(closed)
        f, t = grid.branch.f, grid.branch.t
        candidates = np.flatnonzero(closed & ~bridges)
        for first in range(0, len(candidates), CHUNK):
            outages = candidates[first : first + CHUNK]
            each = np.arange(len(outages))
            transfer = np.zeros((len(outages), grid.buses))
            transfer[each, f[outages]], transfer[each, t[outages]] = 1, -1
            angles = factor.solve(transfer.T).T
            ptdf = b * (angles[:, f] - angles[:, t])
            # after[k, l] = flow[l] + PTDF[k, l] / (1 - PTDF[k, k]) · flow[k]
            with np.errstate(divide="ignore", invalid="ignore"):
                after = flows + ptdf * (flows[outages] / (1 - ptdf[each, outages]))[:, None]
                after[each, outages] = 0
                excess = np.abs(after) - self._emergency
            yield outages, excess

    def _factored(self, closed: Mask) -> tuple[Floats, Any]:
        """The susceptances and their Laplacian's factors. Impedances serve where those cancel."""
        grid, b, roots = self._grid, self._b * closed, np.unique(self._roots(closed))
        with suppress(RuntimeError):
            factor = splu(
                grid.laplacian(b, roots), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01
            )
            if (b >= 0).all() or np.abs(factor.U.diagonal()).min() > SINGULAR * np.abs(b).max():
                return b, factor
        self.was_singular, b = True, closed / np.hypot(grid.branch.r, grid.branch.x)
        return b, splu(grid.laplacian(b, roots))

    def _roots(self, closed: Mask) -> Indices:
        """By bus, the first of its island. An open tie can leave more than the grid has."""
        return island_roots(self._grid.buses, self._grid.service.branch_ends, closed)

    def _islanding(self, closed: Mask, bridges: Mask) -> Mask:
        """The bridges with load or a unit on both sides."""
        grid, island = self._grid, self._roots(closed)
        used = (grid.bus.pd != 0) | (grid.bus.qd != 0)
        used[grid.unit.bus] = True
        # If each such bus sends 1 p.u. to the reference, a bridge carries that of those behind it.
        potential = splu(grid.laplacian(closed.astype(float), np.unique(island))).solve(1.0 * used)
        behind = np.abs(potential[grid.branch.f] - potential[grid.branch.t]).round()
        return np.asarray(
            bridges & (behind > 0) & (behind < np.bincount(island, used)[island[grid.branch.f]])
        )
