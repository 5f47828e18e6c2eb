"""The AC check: balance and limits recomputed from the case's own tables.

It shares no code with assembly or the per-unit grid, so a mistake in those cannot hide here.
"""

import numpy as np

from otsengine.network import Network
from otsengine.network.end_shunts import while_closed, while_open
from otsengine.network.ties import reactance, voltage_limits
from otsengine.result import BusResults, DcLineResults, GenResults
from otsengine.support.arrays import Complexes, Floats, Indices, Mask


def ac_violations(
    network: Network, bus: BusResults, gen: GenResults, dcline: DcLineResults, closed: Mask
) -> dict[str, float]:
    """The worst violation of each kind, per unit or in radians. A NaN voltage is a dead bus."""
    base, buses, gens, lines = network.base_mva, network.bus, network.gen, network.dcline
    order = np.argsort(buses.id)

    def at(ids: Indices) -> Indices:
        return order[np.searchsorted(buses.id, ids, sorter=order)]

    def summed(rows: Indices, power: Complexes) -> Complexes:
        total = np.zeros(len(buses), complex)
        np.add.at(total, rows, power)
        return total

    listed, live = buses.kind != 4, ~np.isnan(bus.vm)
    angle = np.radians(np.where(live, bus.va, 0))
    voltage = np.where(live, bus.vm, 0) * np.exp(1j * angle)

    branch = network.branch
    on = closed & (branch.status > 0) & listed[at(branch.from_bus)] & listed[at(branch.to_bus)]
    f, t = at(branch.from_bus[on]), at(branch.to_bus[on])
    turns = np.where(branch.tap == 0, 1, branch.tap)[on] * np.exp(1j * np.radians(branch.shift[on]))
    inner, charging = voltage[f] / turns, 0.5j * branch.b[on]
    series = (inner - voltage[t]) / (branch.r[on] + 1j * reactance(network)[on])
    s_from = inner * np.conj(series + charging * inner)
    s_to = voltage[t] * np.conj(charging * voltage[t] - series)
    # Gs and Bs count a branch's own shunts, which are part of its flow and go when it opens.
    ends = at(np.array([branch.from_bus, branch.to_bus]))
    own, hanging = (
        shunts.conj() * np.abs(voltage[ends]) ** 2
        for shunts in (while_closed(network), while_open(network))
    )
    s_from, s_to = s_from + own[0, on] / base, s_to + own[1, on] / base
    opened = (branch.status > 0) & ~closed & live[ends].all(axis=0)
    elsewhere = summed(ends, own * on + (own - hanging) * opened)

    running = (gens.status > 0) & listed[at(gens.bus)]
    linked = (lines.status > 0) & listed[at(lines.from_bus)] & listed[at(lines.to_bus)]
    injected = (
        summed(at(gens.bus), running * (gen.pg + 1j * gen.qg))
        + summed(at(lines.from_bus), linked * (1j * dcline.qf - dcline.pf))
        + summed(at(lines.to_bus), linked * (1j * dcline.qt + dcline.pt))
    )
    drawn = buses.pd + 1j * buses.qd + (buses.gs - 1j * buses.bs) * np.abs(voltage) ** 2
    mismatch = ((injected - drawn + elsewhere) / base - summed(f, s_from) - summed(t, s_to))[listed]

    rating = {"A": branch.rate_a, "B": branch.rate_b, "C": branch.rate_c}[network.rating][on]
    loading = np.maximum(np.abs(s_from), np.abs(s_to))
    low, high, gap = branch.angmin[on], branch.angmax[on], angle[f] - angle[t]
    limited = (low != 0) | (high != 0)
    tied = running & network.fixed_power_factor & (gens.pmin < 0) & (gens.pmax == 0)
    ratio = (gens.qmin[tied] + gens.qmax[tied]) / gens.pmin[tied]
    loss = lines.loss0 + lines.loss1 * dcline.pf
    excesses = {
        "balance": [np.abs(mismatch.real), np.abs(mismatch.imag)],
        "voltage": [_outside(bus.vm, *voltage_limits(network))[live]],
        "generator": [
            _outside(gen.pg, gens.pmin, gens.pmax)[running] / base,
            _outside(gen.qg, gens.qmin, gens.qmax)[running] / base,
            np.abs(gen.qg[tied] - ratio * gen.pg[tied]) / base,
        ],
        "rating": [(loading - rating / base)[rating != 0]],
        "angle": [
            (np.radians(low) - gap)[limited & (low > -360)],
            (gap - np.radians(high))[limited & (high < 360)],
        ],
        "dcline": [
            _outside(dcline.pf, lines.pmin, lines.pmax)[linked] / base,
            _outside(dcline.qf, lines.qminf, lines.qmaxf)[linked] / base,
            _outside(dcline.qt, lines.qmint, lines.qmaxt)[linked] / base,
            np.abs(dcline.pf - loss - dcline.pt)[linked] / base,
        ],
    }
    return {kind: _worst(parts) for kind, parts in excesses.items()}


def _outside(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(low - values, values - high)


def _worst(parts: list[Floats]) -> float:
    worst = float(np.concatenate(parts).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst
