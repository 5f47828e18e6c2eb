"""An N-1 screen by line outage distribution factors. It is a DC screen: it sees no voltages."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.assembly.dc import dc_law
from otsengine.kernels.flow.dc import DcFlow, Singular
from otsengine.network import Network
from otsengine.network.contingencies import Contingencies
from otsengine.network.islanding import unparted
from otsengine.network.network import unpriced_grid_of
from otsengine.network.outages import Outages
from otsengine.network.topology import find_bridges, island_roots
from otsengine.result import Screen
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.clock import now

TOLERANCE = 1e-5  # p.u. of overload
SAMPLE = 128  # outages whose time foretells that of all
UNBOUNDED = 1e12  # p.u. of flow, after an outage that leaves reactances which cancel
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
        b = np.where(law.weight == 0, STIFF, np.where(law.b == 0, 1 / STIFF, law.b))
        self._law = law._replace(weight=np.ones_like(b), b=b)
        self.was_singular = False

    def findings(self, closed: Mask, flows: Floats, budget: Budget) -> Findings | None:
        """None as soon as it is clear that time will run out first."""
        bridges, count = find_bridges(self._grid.adjacency, closed), self._grid.branches
        outage, branch, excess = [np.empty(0, np.intp)], [np.empty(0, np.intp)], [np.empty(0)]
        done, started, total = 0, now(), int((closed & ~bridges).sum())
        for outages, overloads in self._overloads(closed, bridges, flows):
            done += len(outages)
            needed = (now() - started) * (total - done) / done
            if needed > budget.remaining and (done > SAMPLE or budget.spent):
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
        """Some outages at a time, each with the excess over every branch's rating."""
        grid, flow = self._grid, self._flow(closed)
        each = Outages(np.arange(grid.branches + 1), np.arange(grid.branches))
        chosen, before = np.flatnonzero(closed & ~bridges), np.r_[np.zeros(grid.buses), flows]
        for part, distribution in flow.distributions(unparted(each), chosen):
            after = np.abs(flow.after(before, np.zeros(grid.units), distribution)[grid.buses :])
            after[:, ~distribution.regular] = UNBOUNDED
            yield chosen[part], after.T - self._emergency

    def _flow(self, closed: Mask) -> DcFlow:
        """Impedances serve where the reactances cancel."""
        grid, roots = self._grid, self._roots(closed)
        try:
            return DcFlow(grid, self._law, closed, roots)
        except Singular:
            self.was_singular = True
            law = self._law._replace(b=1 / np.hypot(grid.branch.r, grid.branch.x))
            return DcFlow(grid, law, closed, roots)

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
