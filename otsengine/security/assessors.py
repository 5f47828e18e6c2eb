"""Power flows in AC and in DC behind one interface, for one list of outages."""

import math
from abc import ABC, abstractmethod

import numpy as np

from otsengine.assembly.outages import dc_flow
from otsengine.kernels.flow.dc import DcFlow, Singular
from otsengine.kernels.flow.extremes import (
    ALREADY_OUT,
    ISLANDING,
    UNSOLVED,
    UNTRIED,
    Extremes,
    Ratings,
)
from otsengine.kernels.flow.kernel import PowerFlow
from otsengine.kernels.flow.model import capacities, slack_shares
from otsengine.kernels.flow.sensitivities import Sensitivities
from otsengine.network.contingencies import Contingencies
from otsengine.network.grid import OperatingPoint
from otsengine.network.outages import Watched, cut_off
from otsengine.network.set_points import regulating
from otsengine.security.assessment import Assessment
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.clock import now

SAMPLE = 16  # outages whose time foretells that of all


class Assessor(ABC):
    """One thread may use it at a time. It runs outages on `threads` of its own."""

    dc_model: str | None = None

    def __init__(self, study: Contingencies, threads: int = 1) -> None:
        self.study, self.grid, self.threads = study, study.grid, threads
        self._cut: tuple[Mask, Floats] | None = None

    @abstractmethod
    def solve(self, point: OperatingPoint, *, shared: bool) -> OperatingPoint | None:
        """The power flow at these set points. The slack is `shared`, or else the reference's."""

    @abstractmethod
    def end_powers(self, point: OperatingPoint) -> Complexes:
        """By end and branch, in p.u."""

    @abstractmethod
    def states(self, point: OperatingPoint, chosen: Indices) -> tuple[Complexes, Floats | None]:
        """A row for each chosen outage: the voltages, and in DC the flows. DC's are just angles."""

    @abstractmethod
    def by_status(self, point: OperatingPoint, watched: Watched, prices: Floats) -> Floats:
        """The derivative of Σ price · |watched flow| by a factor on each branch's admittance."""

    @abstractmethod
    def by_load(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> tuple[Complexes, Floats]:
        """That derivative by each bus's load and, in DC, each branch's by its from angle."""

    @abstractmethod
    def _scan(
        self,
        point: OperatingPoint,
        status: Indices,
        ratings: Ratings,
        order: Indices,
        cutoff: float,
        budget: Budget,
    ) -> Extremes: ...

    def cut(self, closed: Mask) -> Floats:
        if self._cut is None or not np.array_equal(self._cut[0], closed):
            self._cut = closed, cut_off(self.grid, self.study.outages, closed)
        return self._cut[1]

    def takes_any_out(self, closed: Mask) -> Mask:
        """By outage, whether it has a unit or a closed branch."""
        return self.study.outages.counting(np.r_[closed, np.ones(self.grid.units, bool)]) > 0

    def assess(
        self,
        point: OperatingPoint,
        budget: Budget,
        order: Indices | None = None,
        cutoff: float = math.inf,
    ) -> Assessment:
        """In this `order`. It ends incomplete once time is up, or the overload past `cutoff`."""
        study, cut, flow = self.study, self.cut(point.closed), np.abs(self.end_powers(point))
        ratings = Ratings(study.emergency, (flow.max(axis=0) - study.normal).clip(min=0))
        status = np.where(cut[:, 0] > 0, ISLANDING, UNTRIED)
        status[~self.takes_any_out(point.closed)] = ALREADY_OUT
        order = np.arange(len(status)) if order is None else order
        extremes = self._scan(
            point, status, ratings, order[status[order] == UNTRIED], cutoff, budget
        )
        return Assessment(study, point, flow, ratings, cut, extremes)

    def seconds_needed(self, point: OperatingPoint) -> float:
        whole = np.flatnonzero(self.cut(point.closed)[:, 0] == 0)
        sample, started = whole[:: 1 + len(whole) // SAMPLE], now()
        self.states(point, sample)
        return (now() - started) * len(whole) / len(sample) / self.threads


class AcAssessor(Assessor):
    """`set_points`, by bus, are the voltages to go back to where `q_limits` have released them."""

    def __init__(
        self,
        study: Contingencies,
        threads: int = 1,
        *,
        q_limits: bool = False,
        set_points: Floats | None = None,
    ) -> None:
        super().__init__(study, threads)
        self.flow = PowerFlow(study.grid, regulating(study.network), q_limits)
        self._set_points = set_points

    def solve(self, point: OperatingPoint, *, shared: bool) -> OperatingPoint | None:
        return self.flow.solve(point, shared=shared)

    def end_powers(self, point: OperatingPoint) -> Complexes:
        return np.array(self.grid.end_powers(point.vm, point.va)) * point.closed

    def states(self, point: OperatingPoint, chosen: Indices) -> tuple[Complexes, None]:
        return self.flow.voltages(self._held(point), self.study.outages, chosen), None

    def by_status(self, point: OperatingPoint, watched: Watched, prices: Floats) -> Floats:
        return self._sensitivities(point, watched, prices).by_status

    def by_load(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> tuple[Complexes, Floats]:
        return self._sensitivities(point, watched, prices).by_load, np.zeros(0)

    def _scan(
        self,
        point: OperatingPoint,
        status: Indices,
        ratings: Ratings,
        order: Indices,
        cutoff: float,
        budget: Budget,
    ) -> Extremes:
        return self.flow.scan(
            self._held(point),
            self.study.outages,
            status,
            order,
            ratings,
            budget,
            cutoff,
            self.threads,
        )

    def _sensitivities(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> Sensitivities:
        no_controls = np.zeros(0, np.intp)
        return self.flow.differentiate(point, self.study.outages, watched, prices, no_controls)

    def _held(self, point: OperatingPoint) -> OperatingPoint:
        if self._set_points is None:
            return point
        vm, held = point.vm.copy(), self.grid.unit.bus[self.flow.regulates]
        vm[held] = self._set_points[held]
        return point._replace(vm=vm)


class DcAssessor(Assessor):
    """A point's outputs decide its flows. Where reactances cancel, no outage has a solution."""

    def __init__(self, study: Contingencies, dc_model: str) -> None:
        super().__init__(study)
        self.dc_model: str = dc_model
        self._factored: tuple[Mask, DcFlow | None] | None = None

    def flow(self, closed: Mask) -> DcFlow | None:
        if self._factored is None or not np.array_equal(self._factored[0], closed):
            try:
                self._factored = closed, dc_flow(self.study, self.dc_model, closed)
            except Singular:
                self._factored = closed, None
        return self._factored[1]

    def solve(self, point: OperatingPoint, *, shared: bool) -> OperatingPoint | None:
        grid, flow = self.grid, self.flow(point.closed)
        if flow is None or not np.isin(flow.slack, grid.unit.bus).all():
            return None
        p = flow.balanced(point.p, capacities(grid) if shared else slack_shares(grid, flow.slack))
        va = flow.solve(p)[: grid.buses] + point.va[flow.slack]
        return OperatingPoint(va * np.nan, va, p, p * np.nan, point.closed)

    def end_powers(self, point: OperatingPoint) -> Complexes:
        flow = self.flow(point.closed)
        pf = flow.solve(point.p)[self.grid.buses :] if flow else np.zeros(self.grid.branches)
        return np.array([pf, -pf], complex)

    def states(self, point: OperatingPoint, chosen: Indices) -> tuple[Complexes, Floats]:
        grid = self.grid
        after = np.full((len(chosen), self.grid.buses + self.grid.branches), np.nan)
        if flow := self.flow(point.closed):
            state = flow.solve(point.p)
            for part, distribution in flow.distributions(self.study.outages, chosen):
                after[part] = flow.after(state, point.p, distribution).T
        return after[:, : grid.buses], after[:, grid.buses :]

    def by_status(self, point: OperatingPoint, watched: Watched, prices: Floats) -> Floats:
        flow = self.flow(point.closed)
        return (
            flow.by_status(point.p, self.study.outages, watched, prices)
            if flow
            else np.zeros(self.grid.branches)
        )

    def by_load(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> tuple[Complexes, Floats]:
        flow = self.flow(point.closed)
        assert flow is not None
        price, turn = flow.by_load(point.p, self.study.outages, watched, prices)
        return price.astype(complex), turn

    def _scan(
        self,
        point: OperatingPoint,
        status: Indices,
        ratings: Ratings,
        order: Indices,
        cutoff: float,
        budget: Budget,
    ) -> Extremes:
        found = Extremes.before_any(status, self.grid.buses, self.grid.branches)
        if flow := self.flow(point.closed):
            flow.scan(point.p, self.study.outages, order, ratings, found, budget, cutoff)
        else:
            found.status[order] = UNSOLVED
        return found


def assessor_for(study: Contingencies, model: str, dc_model: str, threads: int = 1) -> Assessor:
    return AcAssessor(study, threads) if model == "ac" else DcAssessor(study, dc_model)
