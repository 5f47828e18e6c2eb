"""The check of a secure result: each outage's state, held against the case's own tables.

Like the AC check, it shares no code with the models. It solves nothing either: it is handed a
state for each outage, and works out from that alone whether it is the power flow, and its overload.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from otsengine.network import Network
from otsengine.network.devices import DEVICE_KINDS, devices_of
from otsengine.network.end_shunts import counted, while_closed
from otsengine.network.ties import reactance
from otsengine.result import BranchResults, Result
from otsengine.security.verify_units import Intact, Terms, Units, pieces, rows_at, summing
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

CHUNK = 400_000  # outages times branches at a time
# A row for each label: the complex voltages by bus, or in DC the angles, and the flows by branch.
States = Callable[[list[Any]], tuple[Complexes, Floats]]
Parts = list[tuple[str, int]]  # the kind and the number of each element that fails


def outage_violations(
    network: Network,
    result: Result,
    listed: Mapping[Any, Parts] | None,
    monitor: Sequence[int] | None,
    terms: Terms,
    states: States,
    chosen: Iterable[Any] | None = None,
) -> dict[str, float]:
    """The worst error of each kind, per unit. With None `listed`, each branch fails alone.

    Given `chosen` labels, it takes those alone, a few at a time.
    """
    intact = Intact(result.bus, result.gen, result.dcline, result.branch.closed)
    case, claimed, base = StateCheck(network, intact, terms), result.security, network.base_mva
    assert claimed is not None
    if listed is None:
        breakers = network.details.breakers
        rows = np.setdiff1d(np.flatnonzero(case.on) + 1, breakers.branch if breakers else [])
        listed = {row: [("branch", row)] for row in rows.astype(int).tolist()}
    islanding, lost = set(claimed.islanding), {one.outage: one.mw for one in claimed.lost_load}
    left_out = {*claimed.unsolved, *(islanding if terms.skips_islanding else ())}
    errors: dict[str, float] = {}
    worst, size, count = np.zeros(len(case.on)), 1 + CHUNK // (len(case.on) + 1), 0
    labels, checked = iter(listed if chosen is None else chosen), {None}
    while some := list(islice(labels, size)):
        checked.update(some)
        splits = np.array([label in islanding for label in some])
        left, fails, found = case.left([listed[label] for label in some], splits)
        count += fails.sum()
        reported = np.array([lost.get(label, 0.0) for label in some]) / base
        found["the lost load"] = (case.lost_load(left) - reported)[fails] / 2
        solved = np.flatnonzero(fails & [label not in left_out for label in some])
        if solved.size:
            left = _Left._make(part[solved] for part in left)
            loading, more = case.flows(*states([some[k] for k in solved]), left)
            worst, found = np.maximum(worst, loading.max(axis=0)), found | more
        errors |= {kind: max(errors.get(kind, 0.0), _largest(found[kind])) for kind in found}
    if chosen is None:
        errors["the count of outages"] = float(abs(count - claimed.outages))
    excess = case.excess(result.branch, worst, monitor)
    reported = np.zeros(len(excess))
    for violation in claimed.violations:
        row = violation.branch - 1
        reported[row] = (violation.flow - violation.rating) / base
        if chosen is not None and violation.outage not in checked:  # then none may exceed it
            excess[row] = np.maximum(excess[row], reported[row])
    # A branch may be left out for an excess of up to the tolerance itself.
    errors["a branch's overload"] = _largest((excess - reported) / 2)
    errors["the overload"] = abs(reported.sum() - claimed.overload / base)
    return errors


def _largest(values: Floats) -> float:
    largest = float(np.abs(values).max(initial=0.0))
    return np.inf if np.isnan(largest) else largest


class _Left(NamedTuple):
    """A row for each outage: what is still in service, and each bus's load and shunt."""

    closed: Mask
    running: Mask
    live: Mask
    load: Complexes
    shunt: Complexes


class StateCheck:
    """By row of the file, in p.u. A matrix `at_*` sums a row of values into their buses."""

    def __init__(self, network: Network, result: Intact, terms: Terms) -> None:
        self.network, self.result, self.terms = network, result, terms
        bus, branch, base = network.bus, network.branch, network.base_mva
        self.live = ~np.isnan(result.bus.va)
        self.f, self.t = rows_at(network, branch.from_bus), rows_at(network, branch.to_bus)
        self.at_from, self.at_to = summing(self.f, len(bus)), summing(self.t, len(bus))
        self.on = result.closed & self.live[self.f] & self.live[self.t]
        self.island = pieces(len(bus), self.f[self.on], self.t[self.on])
        self.whole, self.units = (
            summing(self.island, len(bus)),
            Units(network, result, terms, self.island),
        )
        self.own = while_closed(network).conj() * self.on / base  # by end: drawn at 1 p.u.
        ends = counted(network).real / base if terms.dc_model else self.own
        self.shunt = (bus.gs - 1j * bus.bs) / base - ends[0] @ self.at_from - ends[1] @ self.at_to
        self.devices = devices_of(network)

    def after(self, parts: Parts, voltage: Complexes) -> tuple[Floats, float]:
        """Of one AC state: each flow as its normal rating counts it, and the worst error."""
        left, _, _ = self.left([parts], np.ones(1, bool))
        loading, errors = self.flows(voltage[None], np.zeros(0), left, self.network.rating)
        errors["what is dead"] = 1.0 * (left.live != (voltage != 0))
        return loading[0], max(map(_largest, errors.values()))

    def left(self, outages: list[Parts], splits: Mask) -> tuple[_Left, Mask, dict[str, Floats]]:
        """With the outages that take anything out, and the errors in those said to split it."""
        network, units, devices, base = (
            self.network,
            self.units,
            self.devices,
            self.network.base_mva,
        )
        load = (network.bus.pd + 1j * network.bus.qd) / base
        before = self.on, units.running, self.live, load * self.live, self.shunt * self.live
        left = _Left._make(np.tile(part, (len(outages), 1)) for part in before)
        gens, lines = len(network.gen), len(network.dcline)
        for k, parts in enumerate(outages):
            for kind, number in parts:
                if kind == "branch":
                    left.closed[k, number - 1] = False
                elif kind in ("gen", "dcline"):
                    rows = [0] if kind == "gen" else [gens, gens + lines]
                    left.running[k, np.add(rows, number - 1)] = False
                else:
                    its = (devices.kind == DEVICE_KINDS.index(kind)) & (devices.number == number)
                    at = rows_at(network, devices.bus[its])
                    left.load[k, at] -= (devices.pd + 1j * devices.qd)[its] * self.live[at] / base
                    left.shunt[k, at] -= (devices.gs - 1j * devices.bs)[its] * self.live[at] / base
        fails = np.any(
            [(part != old).any(axis=1) for part, old in zip(left, before, strict=True)], 0
        )
        is_whole = np.zeros(len(outages))
        spared = self._of_failed_banks(left.closed)
        for k in np.flatnonzero(splits | spared.any(axis=1)).tolist():
            piece = pieces(len(self.live), self.f[left.closed[k]], self.t[left.closed[k]])
            goes_on = self._goes_on(piece, left.running[k])
            is_whole[k] = splits[k] and piece.max() == self.island.max()
            left.live[k] &= goes_on | ~(splits[k] | spared[k])
        # An island that has lost all its capacity, or else its last unit, is dark.
        by_island = units.into @ self.whole
        for supply in (units.capacity > 0, np.ones(len(units.at), bool)):
            had = (units.running * supply) @ by_island > 0
            has = (left.running * left.live[:, units.at] * supply) @ by_island > 0
            left.live[:] &= (has | ~had)[:, self.island]
        left.closed[:] &= left.live[:, self.f] & left.live[:, self.t]
        left.running[:] &= left.live[:, units.at]
        return left, fails, {"an outage that is called islanding": is_whole}

    def lost_load(self, left: _Left) -> Floats:
        units, cut = self.units, self.live & ~left.live
        supply = np.where(np.arange(len(units.at)) < len(self.network.gen), units.capacity, units.p)
        short = (left.live * left.load.real - (left.running * supply) @ units.into) @ self.whole
        dark = cut @ self.network.bus.pd.clip(min=0) / self.network.base_mva
        return np.asarray(dark + short.clip(min=0).sum(axis=1))

    def flows(
        self, voltage: Complexes, flow: Floats, left: _Left, rating: str = "C"
    ) -> tuple[Floats, dict[str, Floats]]:
        """The loading of each branch, and the errors."""
        units, size = self.units, np.abs(voltage) * left.live
        if self.terms.dc_model:
            sent, errors = self._in_dc(voltage.real, flow, left.closed)
            loading = np.abs(flow)
            needed: Any = sent + left.live * (left.load + left.shunt).real
        else:
            at_from, at_to = self._in_ac(voltage, left.closed)
            needed = at_from @ self.at_from + at_to @ self.at_to
            needed += left.live * left.load + left.shunt * size**2
            loading, errors = self._loading(np.array([at_from, at_to]), size, rating), {}
        slacks = units.slacks(left.running)
        outputs = units.outputs(needed.real, left.running)
        outputs = np.where(
            (slacks @ self.whole)[:, self.island[units.at]], left.running * units.p, outputs
        )
        errors["real power"] = np.where(slacks, 0, needed.real - outputs @ units.into)
        if not self.terms.dc_model:
            errors |= units.voltage_errors(needed.imag, size, outputs, left.running)
        return loading, errors

    def excess(self, flow: BranchResults, worst: Floats, monitor: Sequence[int] | None) -> Floats:
        """By branch, over its rating before any outage and over its emergency rating after."""
        table, base = self.network.branch, self.network.base_mva
        power = np.array([[flow.pf], [flow.pt]]) + 1j * np.nan_to_num([[flow.qf], [flow.qt]])
        before = self._loading(power, np.nan_to_num(self.result.bus.vm)[None], self.network.rating)
        normal = {"A": table.rate_a, "B": table.rate_b, "C": table.rate_c}[self.network.rating]
        emergency = np.where(table.rate_c > 0, table.rate_c, table.rate_a)
        excess = np.maximum(
            self.on * (normal > 0) * (before[0] - normal),
            (emergency > 0) * (worst * base - emergency),
        )
        watched = True if monitor is None else np.isin(np.arange(len(excess)) + 1, monitor)
        return np.asarray(excess.clip(min=0) * watched / base)

    def _of_failed_banks(self, closed: Mask) -> Mask:
        """By outage and bus: the idle ends of three-winding transformers with no winding left."""
        bus, banks = self.network.bus, self.network.details.banks
        if banks is None:
            return np.zeros((len(closed), len(bus)), bool)
        gone = np.zeros(closed.shape)
        gone[:, banks.windings - 1] = ~closed[:, banks.windings - 1].any(axis=2, keepdims=True)
        is_idle = (bus.pd == 0) & (bus.qd == 0) & (self.units.running @ self.units.into == 0)
        return np.asarray(((gone * self.on) @ (self.at_from + self.at_to) > 0) & is_idle)

    def _goes_on(self, piece: Indices, running: Mask) -> Mask:
        """By bus, whether its piece has the most Pmax of its island, or else the most buses."""
        supply = np.bincount(
            piece[self.units.at], running * (self.units.capacity + 1e-12), len(piece)
        )
        rounded = np.where(supply > 1e-9, supply.round(9), supply)
        ranked = np.lexsort((-np.bincount(piece)[piece], -rounded[piece], self.island))
        best = ranked[np.unique(self.island[ranked], return_index=True)[1]]
        return np.asarray(piece == piece[best[self.island]])

    def _in_ac(self, voltage: Complexes, closed: Mask) -> tuple[Complexes, Complexes]:
        branch, size = self.network.branch, np.abs(voltage)
        ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.radians(branch.shift))
        near, far, charging = voltage[:, self.f] / ratio, voltage[:, self.t], 0.5j * branch.b
        current = (near - far) / (branch.r + 1j * reactance(self.network))
        at_from = near * np.conj(current + charging * near) + self.own[0] * size[:, self.f] ** 2
        at_to = far * np.conj(charging * far - current) + self.own[1] * size[:, self.t] ** 2
        return closed * at_from, closed * at_to

    def _in_dc(self, angle: Floats, flow: Floats, closed: Mask) -> tuple[Floats, dict[str, Floats]]:
        branch = self.network.branch
        across, x = angle[:, self.f] - angle[:, self.t], reactance(self.network)
        if self.terms.dc_model == "admittance":
            law = flow - across * x / (branch.r**2 + x**2)
        else:
            tap = np.where(branch.tap == 0, 1, branch.tap)
            law = flow * x * tap - across + np.radians(branch.shift)
        return flow @ (self.at_from - self.at_to), {"a flow": np.where(closed, law, flow)}

    def _loading(self, power: Complexes, vm: Floats, rating: str) -> Floats:
        """From the power by end, outage and branch. A limit in its own unit counts by the share of
        it that is used, times the branch's tightest limit."""
        loading, limits = np.abs(power).max(axis=0), self.network.details.limits
        if limits is None or self.terms.dc_model or not self.terms.at_set_points:
            return np.asarray(loading)
        row, most = limits.branch - 1, limits.permanent
        if rating == "C":
            is_raised = np.isfinite(limits.temporary) & (self.network.branch.rate_c[row] > 0)
            most = np.where(is_raised, limits.temporary, most)
        at = np.where(limits.end, self.t[row], self.f[row])
        most = most * np.where(limits.kind == 1, 3**0.5 * self.network.bus.base_kv[at] / 1000, 1)
        most = np.where(most > 0, most, np.inf)
        own, size = power[limits.end, :, row], np.where(vm > 0, vm, 1).T[at]
        used = np.abs(np.choose(limits.kind[:, None], [own, own / size, own.real])) / most[:, None]
        tightest, share = np.full(len(self.on), np.inf), np.zeros(loading.T.shape)
        np.minimum.at(tightest, row, most)
        np.maximum.at(share, row, used)
        has_limit = np.isfinite(tightest)
        return np.where(has_limit, share.T * np.where(has_limit, tightest, 0), loading)
