"""What the models with outages share: the rule that a plan be no less safe, and its marginals."""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Self

import numpy as np

from otsengine.network import Network
from otsengine.network.contingencies import Contingencies
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.network.outages import Watched
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import Assessor, assessor_for
from otsengine.security.setbacks import Exposure, setbacks
from otsengine.support.arrays import Floats
from otsengine.switching.actions import Actions
from otsengine.switching.marginals import PricedFlows, ac_priced, dc_priced
from otsengine.switching.models.base import GridModel, Pricing, as_it_is
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.wiring import Wiring

MOST_STATES = 6  # outages whose flows rank the splits


class OutageModel(GridModel):
    def __init__(self, space: Actions, pricing: Pricing = as_it_is) -> None:
        super().__init__(space, pricing)
        self._strict = True
        network = pricing(space.whole)
        if not self.at_set_points:
            grid_of(network)  # so that the study's grid, and each edit of it, has the costs
        study = self._study(network)
        self._studies = lru_cache(64)(partial(Wiring.study, unsplit=study))
        self._is_worse = lru_cache(64)(self._cuts_off_more)
        self._unswitched = Exposure.of_topology(study, study.aftermath(space.closed(UNCHANGED)))
        self._baseline = [self._unswitched]  # in a list, so that its copies see it too

    @abstractmethod
    def assessor(self, topology: Topology) -> Assessor: ...

    @abstractmethod
    def assessment(self, trial: Trial) -> Assessment: ...

    def new_assessor(self, of: Network | Wiring) -> Assessor:
        study = self._studies(of) if isinstance(of, Wiring) else self._study(of)
        return assessor_for(study, self.formulation, self.space.options.dc_model)

    def _study(self, network: Network) -> Contingencies:
        return self.space.options.study(network, at_set_points=self.at_set_points)

    def compare_with(self, baseline: Trial) -> None:
        """Where a first feasible topology stands in, it lends the baseline its flows alone."""
        found = self.assessment(baseline)
        is_stand_in = bool(baseline.topology)
        self._baseline[0] = (
            replace(self._unswitched, flows=found) if is_stand_in else Exposure.of(found)
        )

    def lenient(self) -> Self:
        twin = copy.copy(self)  # for the same thread, so it keeps the solvers
        twin._strict = False
        return twin

    def refuses(self, topology: Topology) -> bool:
        """Whether its outages cut more off than those of the grid with nothing switched."""
        study = self._studies(self.space.wiring(topology))
        return self._strict and self._is_worse(study, study.alike(self.space.closed(topology)))

    def _cuts_off_more(self, study: Contingencies, closed: bytes) -> bool:
        plan = Exposure.of_topology(study, study.aftermath(np.frombuffer(closed, bool)))
        return any(setbacks(plan, self._unswitched))

    def is_less_safe(self, found: Assessment) -> bool:
        baseline = self._baseline[0]
        return self._strict and bool(baseline.flows) and any(setbacks(Exposure.of(found), baseline))

    def point(self, trial: Trial) -> OperatingPoint:
        return self.assessment(trial).point

    def real_flows(self, trial: Trial) -> Floats:
        flow = self.assessor(trial.topology).end_powers(self.point(trial)).real
        return np.asarray((flow[0] - flow[1]) / 2)

    def outage_slopes(self, trial: Trial, watched: Watched, prices: Floats) -> Floats:
        point = self.point(trial)
        slope = self.assessor(trial.topology).by_status(
            point, watched.only(prices > 0), prices[prices > 0]
        )
        return np.where(point.closed, -slope, slope)

    def outage_states(
        self, trial: Trial, watched: Watched, prices: Floats
    ) -> Iterator[PricedFlows]:
        """For the outages whose watched flows have the highest prices."""
        assessor, point = self.assessor(trial.topology), self.point(trial)
        worth = np.bincount(watched.outage, prices)
        for outage in np.argsort(-worth)[: min(MOST_STATES, np.count_nonzero(worth))].tolist():
            yield self._state_after(
                assessor,
                point,
                outage,
                watched.only(watched.outage == outage),
                prices[watched.outage == outage],
            )

    def all_states(self, trial: Trial, watched: Watched, prices: Floats) -> list[PricedFlows]:
        """With the intact grid first, whose own flows may be among the watched."""
        assessor = self.assessor(trial.topology)
        before = watched.outage == assessor.study.intact
        first = self._state_after(
            assessor, self.point(trial), assessor.study.intact, watched.only(before), prices[before]
        )
        return [first, *self.outage_states(trial, watched.only(~before), prices[~before])]

    def _state_after(
        self,
        assessor: Assessor,
        point: OperatingPoint,
        outage: int,
        watched: Watched,
        prices: Floats,
    ) -> PricedFlows:
        grid, only = assessor.grid, np.array([outage])
        voltages, flows = assessor.states(point, only)
        price, turn = assessor.by_load(point, watched, prices)
        if flows is not None:
            return dc_priced(flows[0], turn, price.real)
        closed, on_size = point.closed.copy(), np.zeros((2, grid.branches))
        failed = assessor.outages(point.closed).only(only).element
        closed[failed[failed < grid.branches]], on_size[watched.end, watched.branch] = False, prices
        return ac_priced(grid, voltages[0], closed, price, on_size)
