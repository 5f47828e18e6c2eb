"""Estimates of the loadings after some actions: DC distribution factors on the AC flows.

H[a, b] is the change at port a for a unit source at port b, and is symmetric. Acting on the ports S
takes the sources s = -H[S, S]⁻¹ y[S], which change every port by H[:, S] s. So one factorisation
serves every outage and every set of actions. Reactive flows are taken to stay as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.assembly.dc import DcLaw
from otsengine.kernels.blocks.quads import vectorised
from otsengine.kernels.flow.dc import DcFlow, Singular
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.switching.remedies.candidates import Candidates, Choice

CHUNK = 2_000_000  # ports times unknowns at a time
# p.u. for a radian. A port that answers its own source with less is the only way into some buses.
LEAST_RESPONSE = 1e-5
CRITICAL = 3  # the most loaded branches, by whose relief the next action is picked
POOL = 3000  # candidates among which it is picked
NEAR = 0.8  # of the worst loading: below it, further relief of a branch counts for nothing


class Loadings(NamedTuple):
    """By branch, its loading at a flow y is √(slope y² + rest). `y` has the ports as they are."""

    y: Floats
    slope: Floats
    rest: Floats


class Screen:
    """One factorisation, which all threads share."""

    def __init__(self, candidates: Candidates, budget: Budget) -> None:
        self.candidates, grid = candidates, candidates.grid
        branch, slack = grid.branch, grid.service.reference[grid.service.island]
        size = 1 / (np.hypot(branch.r, branch.x) * branch.tap)
        law = DcLaw(np.ones(grid.branches), np.copysign(size, branch.x), branch.shift)
        try:
            self._flow = DcFlow(grid, law, candidates.as_filed, slack)
        except Singular:
            self._flow = DcFlow(grid, law._replace(b=size), candidates.as_filed, slack)
        self.own = self._own_responses(budget)

    def responses(self, ports: sparse.csr_array) -> Floats:
        """A row by branch for each port."""
        return self._flow.responses(ports)

    def _own_responses(self, budget: Budget) -> Floats:
        ports, grid = self.candidates.ports, self.candidates.grid
        own, by_branch = np.zeros(ports.shape[0]), ports.tocsc()
        used, size = np.unique(ports.indices), 8 + CHUNK // (grid.buses + grid.branches)
        each = sparse.eye_array(grid.branches, format="csr")
        for first in range(0, len(used), size):
            if budget.spent:
                break
            some = used[first : first + size]
            part = by_branch[:, some].tocsr()
            touched = np.flatnonzero(np.diff(part.indptr))
            answers = ports[touched] @ self.responses(each[some]).T
            own[touched] += part[touched].multiply(answers).sum(axis=1)
        return own


class AfterOutage:
    """The screen once the `cancelled` branches have failed, and all that are `out` are gone."""

    def __init__(
        self, screen: Screen, cancelled: Indices, out: Mask, loadings: Loadings, drawn: Floats
    ) -> None:
        self._screen, self._ports, self._loadings = screen, screen.candidates.ports, loadings
        self._each = sparse.eye_array(len(out), format="csr")
        self._failed = screen.responses(self._each[cancelled])
        self._cancelled, self._inverse = cancelled, np.linalg.pinv(self._failed[:, cancelled])
        reach = self._ports @ self._failed.T
        self._own = screen.own - ((reach @ self._inverse) * reach).sum(axis=1)
        self._y, self._usable = self._ports @ loadings.y + drawn, screen.candidates.usable(out)
        self._known = np.zeros(0, np.intp)  # the candidates that have a row
        self._rows = np.zeros((0, len(out)))

    def extended(self, bases: list[Choice], each: int) -> tuple[list[Choice], Floats]:
        """Each base with its most promising further actions, the lowest worst loading first."""
        held = np.array(bases, np.intp).reshape(len(bases), -1)
        further = self._promising(held, each)
        base, place = np.nonzero(further >= 0)
        choices = np.unique(np.sort(np.c_[held[base], further[base, place]], axis=1), axis=0)
        rows = self._rows_of(choices)
        sources, is_regular = self._sources(choices, rows)
        worst = np.zeros(len(choices))
        _worst_loadings(self._loadings, self._rows, rows, sources, self._switched(choices), worst)
        order = np.flatnonzero(is_regular)[np.argsort(worst[is_regular], kind="stable")]
        return list(map(tuple, choices[order].tolist())), worst[order]

    def _promising(self, held: Indices, each: int) -> Indices:
        """By base, the candidates that most relieve its most loaded branches, or -1."""
        rows, (y, slope, rest) = self._rows_of(held), self._loadings
        sources, _ = self._sources(held, rows)
        flows = y + np.einsum("bk,bkn->bn", sources, self._rows[rows])
        squares = slope * flows**2 + rest
        base, place = np.nonzero((switched := self._switched(held)) >= 0)
        squares[base, switched[base, place]] = 0
        critical = np.argpartition(-squares, min(CRITICAL, len(y)) - 1, axis=1)[:, :CRITICAL]
        branches, which = np.unique(critical, return_inverse=True)
        on_critical = self._ports @ self._after(self._each[branches]).T
        pool = np.union1d(self._weighty(on_critical * slope[branches] ** 0.5), held)
        on_critical, held = on_critical[pool].T, np.searchsorted(pool, held)
        at_ports = (self._ports[pool] @ self._rows[np.unique(rows)].T).T
        which, rows = which.reshape(critical.shape), np.searchsorted(np.unique(rows), rows)
        alone, flow, usable = self._own[pool], self._y[pool], self._usable[pool]
        site, each = self._screen.candidates.site[pool], min(each, len(pool))
        found = np.empty((len(held), each), np.intp)
        for k, (choice, worst) in enumerate(zip(held, critical, strict=True)):
            reach = at_ports[rows[k]]
            through = np.linalg.solve(reach[:, choice], reach)
            own, across = alone - (reach * through).sum(axis=0), on_critical[which[k]]
            is_free = (site != site[choice, None]).all(axis=0)
            is_open = usable & is_free & (np.abs(own) > LEAST_RESPONSE)
            source = -(flow + sources[k] @ reach) / np.where(is_open, own, 1)
            after = flows[k, worst, None] + (across - across[:, choice] @ through) * source
            loading = slope[worst, None] * after**2 + rest[worst, None]
            loading[site == worst[:, None]] = 0
            floor = NEAR**2 * squares[k, worst].max()
            score = loading.max(axis=0) + loading.clip(min=floor).mean(axis=0)
            best = np.argpartition(np.where(is_open, score, np.inf), each - 1)[:each]
            found[k] = np.where(is_open[best], pool[best], -1)
        return found

    def _weighty(self, on_critical: Floats) -> Indices:
        """The candidates that, taken alone, most change some critical branch's loading."""
        source = self._y / np.abs(self._own).clip(min=LEAST_RESPONSE)
        change = self._usable * np.abs(on_critical * source[:, None]).max(axis=1)
        return np.argpartition(-change, min(POOL, len(change)) - 1)[:POOL]

    def _switched(self, choices: Indices) -> Indices:
        """The branch of each action, or -1 for a split."""
        site = self._screen.candidates.site[choices]
        return np.where(site < len(self._loadings.y), site, -1)

    def _sources(self, choices: Indices, rows: Indices) -> tuple[Floats, Mask]:
        """By choice and action, and by choice whether it keeps the grid in one piece."""
        ids, which = np.unique(choices, return_inverse=True)
        between = self._ports[ids] @ self._rows.T
        mutual = between[which.reshape(choices.shape)[:, :, None], rows[:, None, :]]
        is_regular: Mask = (
            np.abs(np.linalg.eigvalsh(mutual)).min(axis=1, initial=1) > LEAST_RESPONSE
        )
        mutual[~is_regular] = np.eye(choices.shape[1])
        sources = -np.linalg.solve(mutual, self._y[choices][:, :, None])[:, :, 0]
        return np.asarray(sources, float), is_regular

    def _rows_of(self, choices: Indices) -> Indices:
        """Where each candidate's response is among `_rows`, which grow as they are needed."""
        if (new := np.setdiff1d(choices, self._known)).size:
            self._rows = np.vstack([self._rows, self._after(self._ports[new])])
            self._known = np.r_[self._known, new]
        order = np.argsort(self._known)
        return order[np.searchsorted(self._known, choices, sorter=order)]

    def _after(self, ports: sparse.csr_array) -> Floats:
        rows = self._screen.responses(ports)
        return np.asarray(rows - rows[:, self._cancelled] @ self._inverse @ self._failed)


@vectorised
def _worst_loadings(
    loadings: Loadings,
    responses: Floats,
    rows: Indices,
    sources: Floats,
    switched: Indices,
    worst: Floats,
) -> None:
    """By choice, from the `rows` of its actions' responses."""
    y, slope, rest = loadings
    for choice in range(len(worst)):
        largest = 0.0
        for branch in range(len(y)):
            flow, is_switched = y[branch], False
            for k in range(rows.shape[1]):
                flow += sources[choice, k] * responses[rows[choice, k], branch]
                is_switched |= switched[choice, k] == branch
            if not is_switched:
                largest = max(largest, slope[branch] * flow * flow + rest[branch])
        worst[choice] = largest**0.5
