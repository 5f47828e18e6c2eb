"""The units' part in the check of outages: their shares of a mismatch, and the voltages they hold.

All is in p.u., with a row for each outage. Units count the generators' rows, then the from ends of
the DC lines, then their to ends.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from otsengine.network import Network
from otsengine.network.details import controls_of
from otsengine.network.ties import LEEWAY, is_level
from otsengine.result import BusResults, DcLineResults, GenResults
from otsengine.support.arrays import Floats, Indices, Mask

HALVINGS = 64


class Terms(NamedTuple):
    """Of the study. `dc_model` is None in AC."""

    dc_model: str | None
    skips_islanding: bool
    q_limits: bool
    at_set_points: bool


class Intact(NamedTuple):
    """The state before any outage, in the rows and units of the file."""

    bus: BusResults
    gen: GenResults
    dcline: DcLineResults
    closed: Mask


def summing(buses: Indices, count: int) -> sparse.csr_array:
    """Sums a row of values into their buses."""
    entries = np.ones(len(buses)), (np.arange(len(buses)), buses)
    return sparse.csr_array(entries, shape=(len(buses), count))


def pieces(count: int, f: Indices, t: Indices) -> Indices:
    joined = sparse.coo_array((np.ones(len(f)), (f, t)), (count, count))
    return connected_components(joined.tocsr(), directed=False)[1].astype(np.intp)


def rows_at(network: Network, ids: Indices | Floats) -> Indices:
    order = np.argsort(network.bus.id)
    return order[np.searchsorted(network.bus.id, ids, sorter=order)]


class Units:
    def __init__(self, network: Network, result: Intact, terms: Terms, island: Indices) -> None:
        self.network, self.result, self.terms, self.island = network, result, terms, island
        gen, line, flow, base = network.gen, network.dcline, result.dcline, network.base_mva
        self.at = rows_at(network, np.r_[gen.bus, line.from_bus, line.to_bus])
        self.into = summing(self.at, len(island))
        live, self.is_powsybl = ~np.isnan(result.bus.va)[self.at], network.rules == "powsybl"
        linked = (line.status > 0) & live[len(gen) :].reshape(2, -1).all(axis=0)
        self.running = np.r_[gen.status > 0, linked, linked] & live
        self.p = np.r_[result.gen.pg, -flow.pf, flow.pt] / base
        self.q = np.nan_to_num(np.r_[result.gen.qg, flow.qf, flow.qt]) / base
        self.capacity = np.pad(gen.pmax / base, (0, 2 * len(line))).clip(0, 1e9)
        self.controls = controls_of(network.details, len(self.at))

    def outputs(self, needed: Floats, running: Mask) -> Floats:
        """By unit, once each island has shared what its buses have `needed`."""
        islands, own = np.unique(self.island[self.at], return_inverse=True)
        total = (needed @ summing(self.island, len(self.island)))[:, islands]
        place = (own + len(islands) * np.arange(len(total))[:, None]).ravel()

        def by_island(values: Floats) -> Floats:
            sums = np.bincount(place, values.ravel(), total.size)
            return np.asarray(sums, float).reshape(total.shape)

        origin, weight, low, high = self._sharing()
        weight, origin = running * weight.clip(min=1e-12), running * origin
        if self.is_powsybl and (self.terms.at_set_points or not self.terms.dc_model):
            bracket = np.array([-1e3, 1e3])[:, None, None] + 0 * total
            for _ in range(HALVINGS):
                level = (bracket[0] + bracket[1]) / 2
                outputs = running * (origin + level[:, own] * weight).clip(low, high)
                is_short = by_island(outputs) < total
                bracket = np.where([is_short, ~is_short], level, bracket)
            origin = outputs
        sums = by_island(weight)[:, own]
        left = (total - by_island(origin))[:, own]
        return np.asarray(origin + left * weight / np.where(sums > 0, sums, 1))

    def slacks(self, running: Mask) -> Mask:
        """By bus, whether it is one of several slacks, which give whatever holds their angles."""
        holds = self.running & (self.controls.holds_angle > 0)
        holds &= self.terms.at_set_points and not self.is_powsybl
        is_reference = self.network.bus.kind[self.at] == 3
        holds |= is_reference & np.isin(self.island[self.at], self.island[self.at[holds]])
        return np.asarray((running * holds) @ self.into > 0)

    def voltage_errors(
        self, needed: Floats, vm: Floats, p: Floats, running: Mask
    ) -> dict[str, Floats]:
        """A bus makes the reactive power `needed` by holding a voltage, or else at a limit."""
        regulates, regulated = self._regulation()
        holding, target = running & regulates, np.arange(len(self.island))
        target[self.at[regulates][::-1]] = regulated[regulates][::-1]
        made = needed - (running * ~regulates * self.q) @ self.into
        lowest, highest = self._set_points(regulates, regulated)
        astray = np.maximum(lowest - vm, vm - highest)[:, target].clip(min=0)
        holds = (holding @ self.into > 0) & (vm[:, target] > 0)
        errors = {"reactive power": np.where(holding @ self.into > 0, 0, made)}
        if not (self.terms.q_limits or self.is_powsybl):
            return errors | {"a voltage set point": holds * astray}
        low, high = ((holding * limit) @ self.into for limit in self._ranges(p, vm))
        beyond = holds * np.maximum(low - made, made - high)
        # In each island one bus may go on holding its voltage beyond its range.
        spared = len(np.unique(self.island[self.at[self.running]]))
        return errors | {
            "a voltage set point": holds * np.minimum(astray, np.abs(beyond)),
            "a reactive limit": np.sort(beyond.clip(min=0), axis=1)[:, :-spared],
        }

    def _sharing(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The outputs that shares count from, the weights, and the limits."""
        gen, base, controls = self.network.gen, self.network.base_mva, self.controls
        origin, weight = self.p.copy(), self.capacity * (controls.takes_share > 0)
        if not self.is_powsybl:
            return origin, weight, origin - np.inf, origin + np.inf
        low, high = (
            np.where(np.isnan(own), np.pad(usual, (0, len(own) - len(usual))), own) / base
            for own, usual in ((controls.p_low, gen.pmin), (controls.p_high, gen.pmax))
        )
        shares = (weight > 0) & (weight * base <= 1e4) & ((high - low) * base >= 1e-4)
        shares &= (controls.droop > 0) & (controls.droop < np.inf)
        if self.terms.at_set_points:
            origin[: len(gen)] = gen.pg / base
            shares &= (np.abs(origin) * base >= 1e-4) & (low <= origin) & (origin <= high)
            low[origin > 0], high[origin < 0] = (
                low[origin > 0].clip(min=0),
                high[origin < 0].clip(max=0),
            )
        limits = np.where(shares, [np.minimum(low, origin), np.maximum(high, origin)], origin)
        return origin, shares * weight / np.where(shares, controls.droop, 1), limits[0], limits[1]

    def _regulation(self) -> tuple[Mask, Indices]:
        """Units at buses of type 2 or 3, or in an island with none, those at its first bus."""
        at, named, island = self.at, self.controls.regulated, self.island[self.at]
        regulated = rows_at(self.network, np.where(np.isnan(named), self.network.bus.id[at], named))
        is_near = self.island[regulated] == island
        regulates = self.running & np.isin(self.network.bus.kind[at], (2, 3))
        regulates &= (self.controls.regulates > 0) & is_near
        first = np.full(len(self.island), len(self.island))
        np.minimum.at(first, island[self.running], at[self.running])
        regulates |= self.running & ~np.isin(island, island[regulates]) & (at == first[island])
        return regulates, np.where(is_near, regulated, at)

    def _set_points(self, regulates: Mask, regulated: Indices) -> tuple[Floats, Floats]:
        """By bus, the least and the most that it may be held at. Tied buses share them."""
        network, branch, count = self.network, self.network.branch, len(self.island)
        wanted = self.result.bus.vm[regulated]
        if self.terms.at_set_points:
            wanted = np.r_[network.gen.vg, network.dcline.vf, network.dcline.vt]
        tied = is_level(branch)
        node = pieces(
            count, *(rows_at(network, ids[tied]) for ids in (branch.from_bus, branch.to_bus))
        )
        lowest, highest = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(lowest, node[regulated[regulates]], wanted[regulates])
        np.maximum.at(highest, node[regulated[regulates]], wanted[regulates])
        leeway = LEEWAY * (np.bincount(node)[node] > 1)
        return np.minimum(lowest, highest)[node] - leeway, highest[node] + leeway

    def _ranges(self, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        gen, line, base = self.network.gen, self.network.dcline, self.network.base_mva
        low, high = (
            np.tile(np.concatenate(limits) / base, (len(p), 1)).clip(-1e9, 1e9)
            for limits in ([gen.qmin, line.qminf, line.qmint], [gen.qmax, line.qmaxf, line.qmaxt])
        )
        curves = self.network.details.capability
        if curves and self.is_powsybl and self.terms.at_set_points:
            curves = curves.only(np.lexsort((curves.p, curves.gen)))
            unit = curves.gen.astype(np.intp) - 1
            rows, first, curve = np.unique(unit, return_index=True, return_inverse=True)
            # A curve is its first point, plus each segment's rise as far as the output reaches.
            width = np.diff(curves.p) * (np.diff(unit) == 0)
            reach = (p[:, unit[:-1]] * base - curves.p[:-1]).clip(0, width)
            share, summed = reach / np.where(width > 0, width, 1), summing(curve[:-1], len(rows))
            scale = np.where(curves.is_susceptance[first], vm[:, self.at[rows]] ** 2, 1) / base
            for limit, q in ((low, curves.qmin), (high, curves.qmax)):
                limit[:, rows] = (q[first] + (share * np.diff(q)) @ summed) * scale
        return low, high
