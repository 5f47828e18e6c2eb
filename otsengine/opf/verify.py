"""The AC check: balance and limits recomputed from the case's own tables.

It shares no code with assembly or the per-unit grid, so a mistake in those cannot hide here.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from otsengine.network import Network
from otsengine.network.end_shunts import has_end_shunts, while_closed, while_open
from otsengine.network.ties import reactance, voltage_limits
from otsengine.result import BusResults, DcLineResults, GenResults
from otsengine.support.arrays import Complexes, Floats, Indices, Mask


def ac_violations(
    network: Network, bus: BusResults, gen: GenResults, dcline: DcLineResults, closed: Mask
) -> dict[str, float]:
    """The worst violation of each kind, per unit or in radians. A NaN voltage is a dead bus."""
    found = violations_by_period(network, {}, bus, gen, dcline, closed)
    return {kind: float(worst) for kind, worst in found.items()}


def violations_by_period(
    network: Network,
    varied: Mapping[str, Mapping[str, Floats]],
    bus: BusResults,
    gen: GenResults,
    dcline: DcLineResults,
    closed: Mask,
) -> dict[str, Floats]:
    """The results may have a leading axis, and so may the `varied` loads and limits of units."""
    base, lines, periods = network.base_mva, network.dcline, bus.vm.shape[:-1]
    buses = SimpleNamespace(**{**network.bus.columns(), **varied.get("bus", {})})
    gens = SimpleNamespace(**{**network.gen.columns(), **varied.get("gen", {})})
    order, first = np.argsort(buses.id), len(buses.id) * np.arange(np.prod(periods, dtype=int))

    def at(ids: Indices) -> Indices:
        return order[np.searchsorted(buses.id, ids, sorter=order)]

    def summed(rows: Indices, power: Complexes) -> Complexes:
        total = np.zeros(bus.vm.size, complex)
        np.add.at(total, (first[:, None] + rows.ravel()).ravel(), power.ravel())
        return total.reshape(bus.vm.shape)

    listed, live = buses.kind != 4, ~np.isnan(bus.vm)
    angle = np.radians(np.where(live, bus.va, 0))
    magnitude = np.where(live, bus.vm, 0)
    voltage, squared = magnitude * np.exp(1j * angle), magnitude**2

    branch = network.branch
    on = closed & (branch.status > 0) & listed[at(branch.from_bus)] & listed[at(branch.to_bus)]
    f, t = at(branch.from_bus[on]), at(branch.to_bus[on])
    turns = np.where(branch.tap == 0, 1, branch.tap)[on] * np.exp(1j * np.radians(branch.shift[on]))
    near, far = voltage.take(f, -1), voltage.take(t, -1)
    inner, charging = near * (1 / turns), 0.5j * branch.b[on]
    series = (inner - far) * (1 / (branch.r[on] + 1j * reactance(network)[on]))
    s_from = inner * np.conj(series + charging * inner)
    s_to = far * np.conj(charging * far - series)
    drawn = buses.pd + 1j * buses.qd + (buses.gs - 1j * buses.bs) * squared
    if has_end_shunts(network):
        # Gs and Bs count a branch's own shunts, which are part of its flow and go when it opens.
        ends = at(np.array([branch.from_bus, branch.to_bus]))
        own, hanging = (
            shunts.conj() * squared[..., ends]
            for shunts in (while_closed(network), while_open(network))
        )
        s_from, s_to = s_from + own[..., 0, on] / base, s_to + own[..., 1, on] / base
        opened = (branch.status > 0) & ~closed & live[..., ends].all(axis=-2, keepdims=True)
        drawn = drawn - summed(ends, own * on + (own - hanging) * opened)

    running = (gens.status > 0) & listed[at(gens.bus)]
    linked = (lines.status > 0) & listed[at(lines.from_bus)] & listed[at(lines.to_bus)]
    injected = (
        summed(at(gens.bus), running * (gen.pg + 1j * gen.qg))
        + summed(at(lines.from_bus), linked * (1j * dcline.qf - dcline.pf))
        + summed(at(lines.to_bus), linked * (1j * dcline.qt + dcline.pt))
    )
    mismatch = (injected - drawn) * (1 / base) - summed(f, s_from) - summed(t, s_to)

    def worst(*excesses: tuple[Floats, Mask]) -> Floats:
        """Of each where its mask is true. What is not a number is infinitely bad."""
        most = np.max([np.max(by, -1, initial=0.0, where=counts) for by, counts in excesses], 0)
        return np.where(np.isnan(most), np.inf, most)

    rating = {"A": branch.rate_a, "B": branch.rate_b, "C": branch.rate_c}[network.rating][on]
    loading = np.maximum(np.abs(s_from), np.abs(s_to))
    low, high, gap = branch.angmin[on], branch.angmax[on], angle.take(f, -1) - angle.take(t, -1)
    limited = (low != 0) | (high != 0)
    tied = running & network.fixed_power_factor & (gens.pmin < 0) & (gens.pmax == 0)
    reach = np.where(tied, gens.qmin, 0) + np.where(tied, gens.qmax, 0)
    ratio, loss = reach / np.where(tied, gens.pmin, 1), lines.loss0 + lines.loss1 * dcline.pf
    return {
        "balance": worst((np.abs(mismatch.real), listed), (np.abs(mismatch.imag), listed)),
        "voltage": worst((_outside(bus.vm, *voltage_limits(network)), live)),
        "generator": worst(
            (_outside(gen.pg, gens.pmin, gens.pmax) / base, running),
            (_outside(gen.qg, gens.qmin, gens.qmax) / base, running),
            (np.abs(gen.qg - ratio * gen.pg) / base, tied),
        ),
        "rating": worst((loading - rating / base, rating != 0)),
        "angle": worst(
            (np.radians(low) - gap, limited & (low > -360)),
            (gap - np.radians(high), limited & (high < 360)),
        ),
        "dcline": worst(
            (_outside(dcline.pf, lines.pmin, lines.pmax) / base, linked),
            (_outside(dcline.qf, lines.qminf, lines.qmaxf) / base, linked),
            (_outside(dcline.qt, lines.qmint, lines.qmaxt) / base, linked),
            (np.abs(dcline.pf - loss - dcline.pt) / base, linked),
        ),
    }


def _outside(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(low - values, values - high)
