"""The check of a secure result: each outage's state, held against the case's own tables.

Like the AC check, it shares no code with the models. It solves nothing either: it is handed a
state for each outage, and works out from that alone whether it is the power flow, and its overload.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from otsengine.network import Network
from otsengine.network.end_shunts import counted, while_closed
from otsengine.network.ties import reactance
from otsengine.result import Result
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

CHUNK = 400_000  # outages times branches at a time
# A row for each label: the complex voltages by bus, or in DC the angles, and the flows by branch.
States = Callable[[list[Any]], tuple[Complexes, Floats]]


def outage_violations(
    network: Network,
    result: Result,
    listed: Mapping[Any, tuple[list[int], list[int]]] | None,
    monitor: Sequence[int] | None,
    dc_model: str | None,
    states: States,
) -> dict[str, float]:
    """The worst error of each kind, per unit. `listed` has the 1-based rows of the branches and the
    generators of each outage, or is None for each branch alone. `dc_model` is None in AC."""
    case, claimed = _Case(network, result), result.security
    assert claimed is not None
    if listed is None:
        listed = {row: ([row], []) for row in (np.flatnonzero(case.on) + 1).tolist()}
    left_out: set[Hashable] = {*claimed.islanding, *claimed.unsolved}
    labels = [
        label for label, rows in listed.items() if label not in left_out and case.fails(*rows)
    ]
    errors = {"the count of outages": float(abs(len(labels) + len(left_out) - claimed.outages))}
    errors["an outage that is called islanding"] = float(
        not all(case.splits(case.left([listed[label]])[0][0]) for label in claimed.islanding)
    )
    worst, size = np.zeros(len(case.on)), 1 + CHUNK // (len(case.on) + 1)
    for first in range(0, len(labels), size):
        some = labels[first : first + size]
        closed, running = case.left([listed[label] for label in some])
        voltage, flow = states(some)
        if dc_model is None:
            loading, found = case.in_ac(voltage, closed, running)
        else:
            loading, found = case.in_dc(voltage.real, flow, closed, running, dc_model)
        worst = np.maximum(worst, loading.max(axis=0))
        errors |= {
            kind: max(errors.get(kind, 0.0), _largest(values)) for kind, values in found.items()
        }
    excess = case.excess(worst, monitor)
    reported = np.zeros(len(excess))
    for violation in claimed.violations:
        reported[violation.branch - 1] = (violation.flow - violation.rating) / network.base_mva
    # A branch may be left out for an excess of up to the tolerance itself.
    errors["a branch's overload"] = _largest((excess - reported) / 2)
    errors["the overload"] = abs(reported.sum() - claimed.overload / network.base_mva)
    return errors


def _largest(values: Floats) -> float:
    largest = float(np.abs(values).max(initial=0.0))
    return np.inf if np.isnan(largest) else largest


class _Case:
    """By row of the file, in p.u. A matrix `at_*` sums a row of values into their buses."""

    def __init__(self, network: Network, result: Result) -> None:
        self.network, self.result, self.live = network, result, ~np.isnan(result.bus.va)
        bus, gen, branch, line = network.bus, network.gen, network.branch, network.dcline
        order = np.argsort(bus.id)
        self.f, self.t, self.g, sender, receiver = (
            order[np.searchsorted(bus.id, ids, sorter=order)]
            for ids in (branch.from_bus, branch.to_bus, gen.bus, line.from_bus, line.to_bus)
        )
        self.at_from, self.at_to, self.at_gen = map(self._summing, (self.f, self.t, self.g))
        self.on = result.branch.closed & self.live[self.f] & self.live[self.t]
        self.running = (gen.status > 0) & self.live[self.g]
        self.islands, self.island = self._pieces(self.on)
        self.own = while_closed(network).conj() * self.on / network.base_mva  # drawn at 1 p.u.
        self.shunt = (bus.gs - 1j * bus.bs) / network.base_mva
        iron = counted(network).real / network.base_mva
        self.iron = iron[0] @ self.at_from + iron[1] @ self.at_to
        linked, flow = (line.status > 0) & self.live[sender] & self.live[receiver], result.dcline
        at_sender, at_receiver = self._summing(sender), self._summing(receiver)
        self.ends = (linked @ at_sender + linked @ at_receiver) > 0
        taken, given = -flow.pf + 1j * np.nan_to_num(flow.qf), flow.pt + 1j * np.nan_to_num(flow.qt)
        fixed = (linked * taken) @ at_sender + (linked * given) @ at_receiver
        self.fixed = (fixed - bus.pd - 1j * bus.qd) * self.live / network.base_mva

    def fails(self, branches: list[int], generators: list[int]) -> bool:
        return any(self.on[row - 1] for row in branches) or any(
            self.running[row - 1] for row in generators
        )

    def left(self, outages: list[tuple[list[int], list[int]]]) -> tuple[Mask, Mask]:
        """A row for each outage: the branches that are closed, and the generators that run."""
        closed, running = (np.tile(mask, (len(outages), 1)) for mask in (self.on, self.running))
        for k, (branches, generators) in enumerate(outages):
            closed[k, np.array(branches, int) - 1] = False
            running[k, np.array(generators, int) - 1] = False
        return closed, running

    def splits(self, closed: Mask) -> bool:
        return self._pieces(closed)[0] > self.islands

    def in_ac(
        self, voltage: Complexes, closed: Mask, running: Mask
    ) -> tuple[Floats, dict[str, Floats]]:
        """The loading of each branch, and the errors."""
        branch, base = self.network.branch, self.network.base_mva
        ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
        near, far, charging = voltage[:, self.f] / ratio, voltage[:, self.t], 0.5j * branch.b
        current = (near - far) / (branch.r + 1j * reactance(self.network))
        size, own = np.abs(voltage), self.own
        s_from = closed * (
            near * np.conj(current + charging * near) + own[0] * size[:, self.f] ** 2
        )
        s_to = closed * (far * np.conj(charging * far - current) + own[1] * size[:, self.t] ** 2)
        needed = (
            s_from @ self.at_from
            + s_to @ self.at_to
            + (self.shunt - own[0] @ self.at_from - own[1] @ self.at_to) * size**2
            - self.fixed
        )
        regulated = self._regulated() & (self.ends | (running @ self.at_gen > 0))
        reactive = needed.imag - (running * self.result.gen.qg / base) @ self.at_gen
        return np.maximum(np.abs(s_from), np.abs(s_to)), {
            "real power": self._unshared(needed.real, running),
            "reactive power": np.where(regulated, 0, reactive),
            "a voltage set point": np.where(regulated, size - self.result.bus.vm, 0),
        }

    def in_dc(
        self, angle: Floats, flow: Floats, closed: Mask, running: Mask, dc_model: str
    ) -> tuple[Floats, dict[str, Floats]]:
        branch = self.network.branch
        across, x = angle[:, self.f] - angle[:, self.t], reactance(self.network)
        if dc_model == "admittance":
            law = flow - across * x / (branch.r**2 + x**2)
        else:
            law = (
                flow * x * np.where(branch.tap == 0, 1, branch.tap)
                - across
                + np.radians(branch.shift)
            )
        needed = (
            flow @ (self.at_from - self.at_to)
            + self.live * (self.shunt.real - self.iron)
            - self.fixed.real
        )
        return np.abs(flow), {
            "real power": self._unshared(needed, running),
            "a flow": np.where(closed, law, flow),
        }

    def excess(self, worst: Floats, monitor: Sequence[int] | None) -> Floats:
        """By branch, over its rating before any outage and over its emergency rating after."""
        table, flow, base = self.network.branch, self.result.branch, self.network.base_mva
        before = np.hypot([flow.pf, flow.pt], np.nan_to_num([flow.qf, flow.qt])).max(axis=0)
        normal = {"A": table.rate_a, "B": table.rate_b, "C": table.rate_c}[self.network.rating]
        emergency = np.where(table.rate_c > 0, table.rate_c, table.rate_a)
        excess = np.maximum(
            self.on * (normal > 0) * (before - normal), (emergency > 0) * (worst * base - emergency)
        )
        watched = True if monitor is None else np.isin(np.arange(len(excess)) + 1, monitor)
        return np.asarray(excess.clip(min=0) * watched / base)

    def _unshared(self, needed: Floats, running: Mask) -> Floats:
        """By bus, what is left once each island's change is shared in proportion to Pmax."""
        base, whole = self.network.base_mva, self._summing(self.island)
        extra = needed - (running * self.result.gen.pg / base) @ self.at_gen
        share = (
            running * self.network.gen.pmax.clip(1e-12 * base, 1e9 * base)
        ) @ self.at_gen + 1e-12 * base * self.ends
        total = (share @ whole)[:, self.island]
        return np.asarray(
            extra - (extra @ whole)[:, self.island] * share / np.where(total > 0, total, 1)
        )

    def _regulated(self) -> Mask:
        """Buses of type 2 or 3, and in an island with no unit at one, the first that has a unit."""
        supplied = self.ends | (self.running @ self.at_gen > 0)
        marked = np.isin(self.network.bus.kind, (2, 3))
        others = np.flatnonzero(supplied & ~np.isin(self.island, self.island[supplied & marked]))
        marked[others[np.unique(self.island[others], return_index=True)[1]]] = True
        return marked

    def _summing(self, buses: Indices) -> sparse.csr_array:
        entries = np.ones(len(buses)), (np.arange(len(buses)), buses)
        return sparse.csr_array(entries, shape=(len(buses), len(self.live)))

    def _pieces(self, closed: Mask) -> tuple[int, Indices]:
        joined = sparse.coo_array(
            (np.ones(closed.sum()), (self.f[closed], self.t[closed])), (len(self.live),) * 2
        )
        count, labels = connected_components(joined.tocsr(), directed=False)
        return int(count), labels.astype(np.intp)
