"""DC power flow, and any number of outages on one factorisation.

The unknowns are the angles and then the flows, so a branch may have no reactance. A failed unit
is a change of injections. A failed branch is a source in its own law that cancels its flow. What
flowed into a part that is cut off is injected there, which leaves the rest to its own units.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.kernels.blocks.many import ManySides
from otsengine.kernels.flow.dc_causes import split_causes, unit_shares
from otsengine.kernels.flow.extremes import SOLVED, UNSOLVED, Extremes, Ratings
from otsengine.network.grid import Grid
from otsengine.network.islanding import Aftermath
from otsengine.network.outages import NO_DRAWS, Draws, Outages, Watched
from otsengine.network.rules import Rules, share_out
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget

CHUNK = 500_000  # outages times unknowns at a time, so that memory stays linear in the grid
SINGULAR = 1e-11
STIFF = 1e9  # p.u. for a radian, of the tie to ground that holds an angle


class Singular(ArithmeticError):
    """Reactances cancel, so that the injections do not decide the flows."""


class Distribution(NamedTuple):
    """What some outages do. Their `causes` count the branches, the units, and then a constant.

    `factors` has the change of each unknown, with a column for each p.u. that a cause carried or
    made. Branches that are `out` carry nothing. An outage that is not `regular` has no solution.
    """

    causes: Outages
    factors: Floats
    out: Outages
    regular: Mask


class DcFlow:
    """One topology. By branch, the law is weight · f = b (θ_f - θ_t - shift). `slack` is by bus.

    `held` has the angles, by bus, of the slacks of islands that have several, and else NaN.
    """

    def __init__(
        self,
        grid: Grid,
        law: tuple[Floats, Floats, Floats],
        closed: Mask,
        slack: Indices,
        rules: Rules | None = None,
        draws: Draws = NO_DRAWS,
        held: Floats | None = None,
    ) -> None:
        self.grid, self._law, self._closed, self.slack = grid, law, closed, slack
        self._rules, self._draws = rules, draws
        (weight, b, _), f, t = law, grid.branch.f, grid.branch.t
        flow = grid.buses + np.arange(grid.branches)
        ones, self._pull = np.ones(grid.branches), np.zeros(grid.buses)
        tie = np.bincount(np.unique(slack), minlength=grid.buses).astype(float)
        if held is not None:
            tie[~np.isnan(held)], self._pull = STIFF, STIFF * np.nan_to_num(held)
        ground = np.flatnonzero(tie)
        rows, columns = np.r_[ground, f, t, flow, flow, flow], np.r_[ground, flow, flow, flow, f, t]
        values = np.r_[
            tie[ground], ones, -ones, np.where(closed, weight, 1), -b * closed, b * closed
        ]
        self._size = grid.buses + grid.branches
        matrix = sparse.csc_array((values, (rows, columns)), shape=(self._size,) * 2)
        try:
            self._factors: Any = splu(matrix, diag_pivot_thresh=0.01, relax=1, panel_size=1)
        except RuntimeError:
            raise Singular from None
        pivots = np.abs(self._factors.U.diagonal())
        if (b[closed] < 0).any() and pivots.min() < SINGULAR * np.median(pivots):
            raise Singular
        self._many = ManySides(self._factors)

    def balanced(self, p: Floats, share: Floats) -> Floats:
        """By unit, its output once its island's shortfall is taken up in proportion to `share`."""
        grid, at, rules = self.grid, self.grid.unit.bus, self._rules
        assert rules is not None
        load = np.bincount(self.slack, grid.bus.dc_load, grid.buses).astype(float)
        p = share_out(load, self.slack[at], share, rules.reach(p))
        if rules.holds_angle.any():
            flow, (f, t) = self.solve(p)[grid.buses :], grid.service.branch_ends
            sent = np.bincount(np.r_[f, t], np.r_[flow, -flow], grid.buses) + grid.bus.dc_load
            more = sent - np.bincount(at, p, grid.buses)
            p += rules.holds_angle * more[at] / np.bincount(at, rules.holds_angle)[at].clip(min=1)
        return p

    def solve(self, p: Floats) -> Floats:
        """The angles and the flows under these balanced outputs."""
        grid, (_, b, shift) = self.grid, self._law
        injected = np.bincount(grid.unit.bus, p, grid.buses) - grid.bus.dc_load + self._pull
        return np.asarray(self._factors.solve(np.r_[injected, -b * shift * self._closed]))

    def distributions(
        self, after: Aftermath, chosen: Indices, before: Floats | None = None
    ) -> Iterator[tuple[slice, Distribution]]:
        """For each part of the `chosen` outages in turn.

        Given the `causes` as they were `before`, units keep to their limits, which is not linear.
        """
        size = CHUNK // self._size + 8
        for first in range(0, len(chosen), size):
            part = slice(first, first + size)
            out, parting = after.outages.only(chosen[part]), after.parting.only(chosen[part])
            yield part, self._distribution(out, parting, before)

    def responses(self, ports: sparse.csr_array) -> Floats:
        """A row for each port, which weighs sources by branch: what they change in each branch.

        A closed branch has an angle in series for its source, and changes its flow. An open one has
        a flow forced through it, and changes the angle that would be left across it.
        """
        grid, (weight, b, _), is_open = self.grid, self._law, ~self._closed
        sides = ports.tocoo()
        at = grid.buses + sides.col, sides.row
        values = sides.data * np.where(self._closed, b, 1)[sides.col]
        x = self._many.solve(sparse.coo_array((values, at), (self._size, ports.shape[0])))
        flow, (f, t) = x[grid.buses :], grid.service.branch_ends[:, is_open]
        flow[is_open] = x[f] - x[t] - flow[is_open] * (weight / b)[is_open, None]
        return np.ascontiguousarray(flow.T)

    def causes(self, state: Floats, p: Floats) -> Floats:
        return np.concatenate([state[self.grid.buses :], p, [1.0]])

    def after(self, state: Floats, p: Floats, distribution: Distribution) -> Floats:
        """The unknowns with a column for each outage, from the `state` before."""
        causes, factors, out, _ = distribution
        changes: Any = factors * self.causes(state, p)[causes.element]
        if (np.diff(causes.start) != 1).any():
            entries = np.arange(len(causes.element))
            sums = np.ones(len(entries)), entries, causes.start
            changes = (sparse.csr_array(sums, (len(causes.start) - 1, len(entries))) @ changes.T).T
        changes += state[:, None]
        changes[self.grid.buses + out.element, out.owner] = 0
        return np.asarray(changes)

    def states(
        self, p: Floats, after: Aftermath, chosen: Indices
    ) -> Iterator[tuple[slice, Floats, Mask]]:
        """For each part of the `chosen` outages: the unknowns, and which outages are regular."""
        state = self.solve(p)
        is_limited = self._rules is not None and self._rules.origin is not None
        before = self.causes(state, p) if is_limited else None
        for part, distribution in self.distributions(after, chosen, before):
            yield part, self.after(state, p, distribution), distribution.regular

    def scan(
        self,
        p: Floats,
        after: Aftermath,
        chosen: Indices,
        ratings: Ratings,
        found: Extremes,
        budget: Budget,
        cutoff: float,
    ) -> None:
        """Note the `chosen` outages in `found`, until time is up or they pass the `cutoff`."""
        every = np.arange(self.grid.branches)
        for part, unknowns, regular in self.states(p, after, chosen):
            if budget.spent or ratings.overload(found.flow).sum() > cutoff:
                return
            flows = np.abs(unknowns[self.grid.buses :])
            flows[:, ~regular] = 0
            worst = flows.argmax(axis=1)
            worse = np.flatnonzero(flows[every, worst] > found.flow[0])
            found.flow[0, worse] = flows[worse, worst[worse]]
            found.cause[0, worse] = chosen[part][worst[worse]]
            over = np.flatnonzero(found.flow[0] > ratings.emergency)
            found.severity[chosen[part]] = (
                (flows[over] - ratings.emergency[over, None]).clip(min=0).sum(axis=0)
            )
            found.status[chosen[part]] = np.where(regular, SOLVED, UNSOLVED)

    def factors(self, after: Aftermath, watched: Watched) -> sparse.csr_array:
        """A row for each watched flow, over the `causes` before its outage."""
        grid, (chosen, which) = self.grid, np.unique(watched.outage, return_inverse=True)
        entries = [(np.ones(len(which)), np.arange(len(which)), watched.branch)]
        for part, (causes, factors, _, _) in self.distributions(after, chosen):
            rows = np.flatnonzero((part.start <= which) & (which < part.stop))
            entry, counts = causes.entries(which[rows] - part.start)
            rows = np.repeat(rows, counts)
            entries.append(
                (factors[grid.buses + watched.branch[rows], entry], rows, causes.element[entry])
            )
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        values *= ~after.outages.includes(watched.outage, watched.branch)[rows]
        return sparse.csr_array(
            (values, (rows, columns)), shape=(len(which), grid.branches + grid.units + 1)
        )

    def by_status(self, p: Floats, after: Aftermath, watched: Watched, prices: Floats) -> Floats:
        """The derivative of Σ price · |watched flow| by a factor on each branch's susceptance."""
        grid, (weight, b, shift), state = self.grid, self._law, self.solve(p)
        chosen, which = np.unique(watched.outage, return_inverse=True)
        slope = np.zeros(grid.branches)
        rows, signed = self._signed(p, after, watched, prices)
        by_outage = (
            sparse.csr_array((signed, (which, np.arange(len(which)))), (len(chosen), len(which)))
            @ rows
        )
        for part, distribution in self.distributions(after, chosen):
            angle, out = self.after(state, p, distribution), distribution.out
            worth = np.pad(by_outage[part, : grid.branches].toarray().T, ((grid.buses, 0), (0, 0)))
            by_source = self._factors.solve(worth, "T")[grid.buses :]
            if_closed = b[:, None] * (angle[grid.branch.f] - angle[grid.branch.t] - shift[:, None])
            if_closed[out.element, out.owner] = 0
            slope += weight * (by_source * if_closed).sum(axis=1)
        return slope

    def by_load(
        self, p: Floats, after: Aftermath, watched: Watched, prices: Floats
    ) -> tuple[Floats, Floats]:
        """That derivative by each bus's load, and each branch's part in it by its from angle."""
        grid, (rows, signed) = self.grid, self._signed(p, after, watched, prices)
        adjoint = self._factors.solve(
            np.r_[np.zeros(grid.buses), (signed @ rows)[: grid.branches]], "T"
        )
        return -adjoint[: grid.buses], adjoint[grid.buses :] * self._law[1] * self._closed

    def _signed(
        self, p: Floats, after: Aftermath, watched: Watched, prices: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """The watched flows' factors, and their prices with the signs of those flows."""
        rows = self.factors(after, watched)
        return rows, prices * np.sign(rows @ self.causes(self.solve(p), p))

    def _distribution(self, out: Outages, parting: Outages, before: Floats | None) -> Distribution:
        grid, count = self.grid, len(out.start) - 1
        cancelled, injections = split_causes(grid, self._draws, out, parting)
        owner = np.r_[cancelled.owner, injections.outage]
        order = np.argsort(owner, kind="stable")
        element = np.r_[cancelled.element, injections.cause][order]
        causes = Outages(np.searchsorted(owner[order], np.arange(count + 1)), element)
        is_law, owner = order < len(cancelled.element), owner[order]
        laws, others = np.flatnonzero(is_law), np.flatnonzero(~is_law)
        sources = [(np.ones(len(laws)), grid.buses + element[laws], laws)]
        if others.size:
            assert self._rules is not None
            share = unit_shares(grid, self._rules, self.slack, out, injections, before)
            entry, unit = np.nonzero(share)
            taken = -injections.size[entry] * share[entry, unit]
            sources += [(injections.size, injections.bus, others)]
            sources += [(taken, grid.unit.bus[unit], others[entry])]
        values, rows, columns = map(np.concatenate, zip(*sources, strict=True))
        sides = sparse.coo_array((values, (rows, columns)), shape=(self._size, len(element)))
        factors, regular, sizes = (
            self._many.solve(sides),
            np.ones(count, bool),
            np.diff(causes.start),
        )
        alone = np.flatnonzero(is_law & (sizes[owner] == 1))
        own, scale = factors[grid.buses + element[alone], alone], np.ones(len(element))
        regular[owner[alone]] = np.abs(own) > SINGULAR
        scale[alone] = -1 / np.where(np.abs(own) > SINGULAR, own, np.inf)
        factors *= scale
        for group in np.flatnonzero((sizes > 1) & (np.diff(cancelled.start) > 0)):
            span = slice(*causes.start[group : group + 2])
            regular[group] = _cancel(
                factors[:, span], is_law[span], grid.buses + element[span][is_law[span]]
            )
        is_branch = out.element < grid.branches
        branches = Outages.of(count, out.owner[is_branch], out.element[is_branch])
        return Distribution(causes, factors, branches, regular)


def _cancel(factors: Floats, is_branch: Mask, failed: Indices) -> bool:
    """Combine a group's columns so that its `failed` branches carry nothing. False if none can."""
    mutual = factors[np.ix_(failed, is_branch)]
    if np.linalg.svd(mutual, compute_uv=False)[-1] <= SINGULAR:
        return False
    factors[:, is_branch] = -factors[:, is_branch] @ np.linalg.inv(mutual)
    factors[:, ~is_branch] += factors[:, is_branch] @ factors[np.ix_(failed, ~is_branch)]
    return True
