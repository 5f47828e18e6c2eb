"""An operating point, or a solver's columns, in the rows and units of the case's own tables."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from otsengine.assembly.flows import Flows
from otsengine.assembly.lift import operating_point
from otsengine.network import Network
from otsengine.network.end_shunts import ends_of, has_end_shunts, staying, while_open
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import unpriced_grid_of
from otsengine.network.tables import bus_rows
from otsengine.problem import Problem
from otsengine.result import BusResults, DcLineResults, GenResults
from otsengine.solvers.base import finite
from otsengine.support.arrays import Floats, Indices, Mask


class PointRows:
    """MW, MVAr and degrees by row of the file. A point that is not `solved` is all NaN.

    Its voltages and powers may have a leading axis of periods.
    """

    def __init__(self, network: Network, point: OperatingPoint, solved: bool = True) -> None:
        self._network, self._solved = network, solved
        self.grid, self.point = unpriced_grid_of(network), point
        service, idle = self.grid.service, 0.0 if solved else np.nan
        self.by_bus = partial(spread, service.bus, len(network.bus), np.nan)
        self.by_branch = partial(spread, service.branch, len(network.branch), idle)
        self._by_gen = partial(spread, service.gen, len(network.gen), idle)
        self._by_dcline = partial(spread, service.dcline, len(network.dcline), idle)

    def closed(self) -> Mask:
        closed = np.zeros(len(self._network.branch), bool)
        closed[self.grid.service.branch] = self.point.closed if self._solved else True
        return closed

    def voltages(self) -> BusResults:
        """With no prices."""
        vm, va = self.by_bus(self.point.vm), self.by_bus(np.degrees(self.point.va))
        unknown = np.full(vm.shape, np.nan)
        return BusResults(self._network.bus.id, vm, va, unknown, unknown)

    def units(self) -> tuple[GenResults, DcLineResults]:
        service, base = self.grid.service, self.grid.base_mva
        cuts = len(service.gen) + np.array([0, len(service.dcline)])
        pg, taken, delivered = np.split(self.point.p * base, cuts, -1)
        qg, qf, qt = np.split(self.point.q * base, cuts, -1)
        dcline = DcLineResults(*map(self._by_dcline, (-taken, delivered, qf, qt)))
        return GenResults(self._by_gen(pg), self._by_gen(qg)), dcline

    def with_hanging(self, flows: Iterable[Floats]) -> Flows[Floats]:
        """Flows by row, with what each branch that is open at one end draws at the other."""
        network, (pf, qf, pt, qt) = self._network, flows
        if not has_end_shunts(network):
            return Flows(pf, qf, pt, qt)
        vm = np.nan_to_num(self.by_bus(self.point.vm))[..., bus_rows(network.bus, ends_of(network))]
        shunts = while_open(network) * (network.branch.status <= 0)
        sf, st = np.moveaxis((shunts.conj() + staying(network) * self.closed()) * vm**2, -2, 0)
        return Flows(pf + sf.real, qf + sf.imag, pt + st.real, qt + st.imag)

    def losses(self) -> float | None:
        """MW that are generated, but reach no load."""
        return finite(
            float(self.point.p[: len(self.grid.service.gen)].sum() - self.grid.bus.pd.sum())
            * self.grid.base_mva
        )


class FileRows(PointRows):
    """Of a problem's columns `x`, or with None of no solution."""

    def __init__(self, problem: Problem, x: Floats | None) -> None:
        self._problem, self._x = problem, np.full(len(problem.cost), np.nan) if x is None else x
        super().__init__(problem.network, operating_point(problem, self._x), x is not None)

    def flows(self) -> Flows[Floats]:
        x, columns = self._x, self._problem.columns
        if "qf" in columns:
            flows = [x[columns[name]] for name in Flows._fields]
        else:
            flow = x[columns["pf"]]
            flows = [flow, flow * np.nan, -flow, flow * np.nan]
        return self.with_hanging(self.by_branch(flow * self.grid.base_mva) for flow in flows)


def spread(rows: Indices, count: int, elsewhere: float, values: Floats) -> Floats:
    everywhere = np.full((*np.shape(values)[:-1], count), elsewhere)
    everywhere[..., rows] = values
    return everywhere
