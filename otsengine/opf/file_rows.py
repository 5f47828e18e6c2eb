"""A solver's columns in the rows and units of the case's own tables."""

from functools import partial

import numpy as np

from otsengine.assembly.flows import Flows
from otsengine.assembly.lift import operating_point
from otsengine.network.network import grid_of
from otsengine.problem import Problem
from otsengine.result import BusResults, DcLineResults, GenResults
from otsengine.support.arrays import Floats, Indices, Mask


class FileRows:
    """MW, MVAr and degrees by row of the file. With no `x`, every value is NaN."""

    def __init__(self, problem: Problem, x: Floats | None) -> None:
        self._problem, self._solved = problem, x is not None
        self._x = np.full(len(problem.cost), np.nan) if x is None else x
        self.grid, self.point = grid_of(problem.network), operating_point(problem, self._x)
        network, service, idle = problem.network, self.grid.service, np.nan if x is None else 0.0
        self.by_bus = partial(spread, service.bus, len(network.bus), np.nan)
        self.by_branch = partial(spread, service.branch, len(network.branch), idle)
        self._by_gen = partial(spread, service.gen, len(network.gen), idle)
        self._by_dcline = partial(spread, service.dcline, len(network.dcline), idle)

    def closed(self) -> Mask:
        closed = np.zeros(len(self._problem.network.branch), bool)
        closed[self.grid.service.branch] = self.point.closed if self._solved else True
        return closed

    def voltages(self) -> BusResults:
        """With no prices."""
        vm, va = self.by_bus(self.point.vm), self.by_bus(np.degrees(self.point.va))
        unknown = np.full(len(vm), np.nan)
        return BusResults(self._problem.network.bus.id, vm, va, unknown, unknown)

    def units(self) -> tuple[GenResults, DcLineResults]:
        service, base = self.grid.service, self.grid.base_mva
        cuts = len(service.gen) + np.array([0, len(service.dcline)])
        pg, taken, delivered = np.split(self.point.p * base, cuts)
        qg, qf, qt = np.split(self.point.q * base, cuts)
        dcline = DcLineResults(*map(self._by_dcline, (-taken, delivered, qf, qt)))
        return GenResults(self._by_gen(pg), self._by_gen(qg)), dcline

    def flows(self) -> Flows[Floats]:
        x, columns = self._x, self._problem.columns
        if "qf" in columns:
            flows = [x[columns[name]] for name in Flows._fields]
        else:
            flow = x[columns["pf"]]
            flows = [flow, flow * np.nan, -flow, flow * np.nan]
        return Flows._make(self.by_branch(flow * self.grid.base_mva) for flow in flows)


def spread(rows: Indices, count: int, elsewhere: float, values: Floats) -> Floats:
    everywhere = np.full(count, elsewhere)
    everywhere[rows] = values
    return everywhere
