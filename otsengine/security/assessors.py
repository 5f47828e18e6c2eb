"""Power flows in AC and in DC behind one interface, for one list of outages."""

import math
from abc import ABC, abstractmethod

import numpy as np

from otsengine.assembly.outages import dc_flow
from otsengine.kernels.flow.dc import DcFlow, Singular
from otsengine.kernels.flow.extremes import (
    ALREADY_OUT,
    IN_MVA,
    ISLANDING,
    UNSOLVED,
    UNTRIED,
    Extremes,
    Ratings,
)
from otsengine.kernels.flow.kernel import PowerFlow
from otsengine.kernels.flow.model import shares
from otsengine.kernels.flow.sensitivities import Sensitivities
from otsengine.network.contingencies import Contingencies
from otsengine.network.gauges import gauged
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import Aftermath
from otsengine.network.outages import Outages, Watched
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
        self._aftermath: tuple[bytes, Aftermath, Indices] | None = None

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

    def aftermath(self, closed: Mask) -> Aftermath:
        return self._of_topology(closed)[0]

    def _of_topology(self, closed: Mask) -> tuple[Aftermath, Indices]:
        """With the status that each outage has before any solve."""
        if self._aftermath is None or self._aftermath[0] != closed.tobytes():
            after = self.study.aftermath(closed)
            status = np.where(after.left_out, ISLANDING, UNTRIED)
            status[~self.study.takes_any_out(closed)] = ALREADY_OUT
            self._aftermath = closed.tobytes(), after, status
        return self._aftermath[1:]

    def outages(self, closed: Mask) -> Outages:
        """Each with all that it cuts off."""
        return self.aftermath(closed).outages

    def counts(self, closed: Mask) -> Mask:
        """By outage, whether it is to be solved."""
        return np.asarray(self._of_topology(closed)[1] == UNTRIED)

    def assess(
        self,
        point: OperatingPoint,
        budget: Budget,
        order: Indices | None = None,
        cutoff: float = math.inf,
    ) -> Assessment:
        """In this `order`. It ends incomplete once time is up, or the overload past `cutoff`."""
        study, power = self.study, self.end_powers(point)
        after, status = self._of_topology(point.closed)
        flow, gauge = np.abs(power), IN_MVA
        if self.dc_model is None and study.gauges:
            normal, gauge = study.gauges
            flow = gauged(normal, power, point.vm[self.grid.service.branch_ends])
        ratings = Ratings(study.emergency, (flow.max(axis=0) - study.normal).clip(min=0), gauge)
        order = np.arange(len(status)) if order is None else order
        extremes = self._scan(
            point, status.copy(), ratings, order[status[order] == UNTRIED], cutoff, budget
        )
        return Assessment(study, point, flow, ratings, after, extremes)

    def seconds_needed(self, point: OperatingPoint) -> float:
        wanted = np.flatnonzero(~self.aftermath(point.closed).left_out)
        sample, started = wanted[:: 1 + len(wanted) // SAMPLE].copy(), now()
        self.states(point, sample)
        return (now() - started) * len(wanted) / len(sample) / self.threads


class AcAssessor(Assessor):
    def __init__(self, study: Contingencies, threads: int = 1) -> None:
        super().__init__(study, threads)
        self.flow = PowerFlow(study.network, study.rules, study.draws)

    def solve(self, point: OperatingPoint, *, shared: bool) -> OperatingPoint | None:
        return self.flow.solve(point, shared=shared)

    def end_powers(self, point: OperatingPoint) -> Complexes:
        return np.array(self.grid.end_powers(point.vm, point.va)) * point.closed

    def states(self, point: OperatingPoint, chosen: Indices) -> tuple[Complexes, None]:
        return self.flow.voltages(point, self.outages(point.closed), chosen), None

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
        outages = self.outages(point.closed)
        return self.flow.scan(point, outages, status, order, ratings, budget, cutoff, self.threads)

    def _sensitivities(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> Sensitivities:
        no_controls = np.zeros(0, np.intp)
        return self.flow.differentiate(
            point, self.outages(point.closed), watched, prices, no_controls
        )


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
        grid, rules, flow = self.grid, self.study.rules, self.flow(point.closed)
        if flow is None or not np.isin(flow.slack, grid.unit.bus).all():
            return None
        p = flow.balanced(point.p, shares(grid, rules, flow.slack, shared=shared))
        is_held = np.isin(flow.slack, flow.slack[grid.unit.bus[rules.holds_angle]])
        va = flow.solve(p)[: grid.buses] + point.va[flow.slack] * ~is_held
        return OperatingPoint(va * np.nan, va, p, p * np.nan, point.closed)

    def end_powers(self, point: OperatingPoint) -> Complexes:
        flow = self.flow(point.closed)
        pf = flow.solve(point.p)[self.grid.buses :] if flow else np.zeros(self.grid.branches)
        return np.array([pf, -pf], complex)

    def states(self, point: OperatingPoint, chosen: Indices) -> tuple[Complexes, Floats]:
        grid = self.grid
        after = np.full((len(chosen), grid.buses + grid.branches), np.nan)
        if flow := self.flow(point.closed):
            for part, unknowns, _ in flow.states(point.p, self.aftermath(point.closed), chosen):
                after[part] = unknowns.T
        return after[:, : grid.buses], after[:, grid.buses :]

    def by_status(self, point: OperatingPoint, watched: Watched, prices: Floats) -> Floats:
        flow = self.flow(point.closed)
        return (
            flow.by_status(point.p, self.aftermath(point.closed), watched, prices)
            if flow
            else np.zeros(self.grid.branches)
        )

    def by_load(
        self, point: OperatingPoint, watched: Watched, prices: Floats
    ) -> tuple[Complexes, Floats]:
        flow = self.flow(point.closed)
        assert flow is not None
        price, turn = flow.by_load(point.p, self.aftermath(point.closed), watched, prices)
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
            flow.scan(point.p, self.aftermath(point.closed), order, ratings, found, budget, cutoff)
        else:
            found.status[order] = UNSOLVED
        return found


def assessor_for(study: Contingencies, model: str, dc_model: str, threads: int = 1) -> Assessor:
    return AcAssessor(study, threads) if model == "ac" else DcAssessor(study, dc_model)
