"""The full AC power flow after an outage and some actions, and what it makes of the criteria."""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from otsengine.kernels.flow.kernel import PowerFlow
from otsengine.network import Network
from otsengine.network.actions import BusSplit
from otsengine.network.contingencies import Contingencies, Label, parts_of
from otsengine.network.gauges import gauged
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import SOLVE, aftermath_of
from otsengine.network.outages import Outages
from otsengine.network.tables import bus_rows
from otsengine.opf.file_rows import PointRows
from otsengine.security.verify_outages import StateCheck
from otsengine.security.verify_units import Intact, Terms
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.switching.remedies.candidates import Candidates, Choice

BATCH = 200_000  # trials times branches at a time


class State(NamedTuple):
    """By bus: the `voltage`, 0 where dead and NaN with no solution, and its `origin` before any
    split. By branch: its `loading`, as a share of its permanent limit, and whether it is `out`."""

    voltage: Complexes
    loading: Floats
    out: Mask
    origin: Indices

    @property
    def solved(self) -> bool:
        return not np.isnan(self.voltage[0])


class Wired:
    """The grid with some splits made, and with every branch that may be closed in service.

    A trial takes out what its outage does, and each branch that is then open.
    """

    def __init__(self, study: Contingencies, point: OperatingPoint, origin: Indices) -> None:
        self.study, self._origin = study, origin
        self._point = point._replace(
            vm=point.vm[origin], va=point.va[origin], closed=np.ones(study.grid.branches, bool)
        )
        self._flow = PowerFlow(study.network, study.rules, study.draws)
        self._check: StateCheck | None = None

    def solve(self, outages: Indices, closed: Mask) -> list[State]:
        """`closed` has a row for each outage."""
        study, grid, count = self.study, self.study.grid, len(outages)
        failed, (trial, opened) = study.outages.only(outages), np.nonzero(~closed)
        both = Outages.of(count, np.r_[failed.owner, trial], np.r_[failed.element, opened])
        out = aftermath_of(grid, both, self._point.closed, study.draws, SOLVE).outages
        voltages = self._flow.voltages(self._point, out, np.arange(count))
        is_out, is_branch = np.zeros(closed.shape, bool), out.element < grid.branches
        is_out[out.owner[is_branch], out.element[is_branch]] = True
        return [
            State(voltage, self.loading(voltage, gone), gone, self._origin)
            for voltage, gone in zip(voltages, is_out, strict=True)
        ]

    def powers(self, voltage: Complexes) -> Complexes:
        """By end and branch, were each closed."""
        (vf, vt), y = voltage[self.study.grid.service.branch_ends], self.study.grid.admittances
        return np.array([vf * (y.ff * vf + y.ft * vt).conj(), vt * (y.tf * vf + y.tt * vt).conj()])

    def sizes(self, power: Complexes, voltage: Complexes) -> Floats:
        """By end and branch, what is held against the rating."""
        if self.study.gauges is None:
            return np.abs(power)
        vm = np.abs(voltage)[self.study.grid.service.branch_ends]
        return gauged(self.study.gauges[0], power, np.where(vm > 0, vm, 1))

    def loading(self, voltage: Complexes, out: Mask) -> Floats:
        return np.asarray(
            self.sizes(self.powers(voltage), voltage).max(axis=0) * ~out / self.study.normal
        )

    def error(self, label: Label, closed: Mask, state: State) -> float:
        """The most by which the independent check faults this state or its loadings, in p.u."""
        network, service = self.study.network, self.study.grid.service
        if self._check is None:
            rows, terms = (
                PointRows(network, self._point),
                Terms(None, False, self.study.q_limits, True),
            )
            self._check = StateCheck(
                network, Intact(rows.voltages(), *rows.units(), rows.closed()), terms
            )
        voltage = np.zeros(len(network.bus), complex)
        voltage[service.bus] = state.voltage
        opened = [("branch", row) for row in (service.branch[~closed] + 1).tolist()]
        flows, error = self._check.after([*parts_of(label), *opened], voltage)
        rated = np.isfinite(self.study.normal)
        claimed = state.loading[rated] * self.study.normal[rated]
        return max(error, float(np.abs(flows[service.branch][rated] - claimed).max(initial=0)))


class Trials:
    """One thread may use it at a time. `study` is on the candidates' whole network."""

    def __init__(self, candidates: Candidates, study: Contingencies, point: OperatingPoint) -> None:
        self.candidates, self._study, self._point = candidates, study, point
        self.unsplit = Wired(study, point, np.arange(study.grid.buses))
        self._kept = lru_cache(max(8, BATCH // study.grid.branches // 8))(self._split)

    def wired(self, choice: Choice) -> Wired:
        splits = self.candidates.splits(choice)
        return self._kept(splits) if splits else self.unsplit

    def solve(self, outage: int, choices: list[Choice]) -> dict[Choice, State]:
        found: dict[Choice, State] = {}
        candidates, size = self.candidates, 4 + BATCH // self._study.grid.branches
        for _, group in groupby(sorted(choices, key=candidates.splits), candidates.splits):
            alike = list(group)
            for first in range(0, len(alike), size):
                some = alike[first : first + size]
                closed = np.array([candidates.closed(choice) for choice in some])
                states = self.wired(some[0]).solve(np.full(len(some), outage), closed)
                found.update(zip(some, states, strict=True))
        return found

    def _split(self, splits: Choice) -> Wired:
        whole, actions = self._study.network, self.candidates.actions(splits)
        network: Network = whole.apply(actions)
        rows = bus_rows(
            whole.bus, [action.bus for action in actions if isinstance(action, BusSplit)]
        )
        buses = self._study.grid.service.bus
        origin = np.r_[: len(buses), np.searchsorted(buses, rows)]
        return Wired(replace(self._study, network=network), self._point, origin)
