"""Topologies priced by their overload, in MVA, at the file's own set points."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otsengine.network.set_points import file_point
from otsengine.result import OVERLOAD
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import Assessor
from otsengine.security.flow import flow_result
from otsengine.security.outcome import check_outages
from otsengine.solvers.base import FAILED, LIMIT
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.bounding import KnownBound, LowerBound
from otsengine.switching.marginals import PricedFlows
from otsengine.switching.models.base import Verified
from otsengine.switching.models.outages import OutageModel
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.wiring import Wiring


class OverloadModel(OutageModel):
    """A trial's state is its assessment. The reference takes the file's imbalance, not a plan's."""

    at_set_points = True

    def __init__(self, space: Actions) -> None:
        super().__init__(space)
        self.effort = 1 if space.options.outages is None else 5
        start = file_point(space.network)
        self._as_filed = self.new_assessor(space.network).solve(start, shared=False)

    def assessor(self, topology: Topology) -> Assessor:
        assessor: Assessor = self.solver(topology)
        return assessor

    def _new_solver(self, wiring: Wiring) -> Assessor:
        return self.new_assessor(wiring)

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        if self._as_filed is None or self.refuses(topology):
            return Trial(topology)
        # Always from the file's state, so that a topology's cost does not depend on the way to it.
        start = self._as_filed
        origins = self.space.wiring(topology).origins(self.space.wiring(UNCHANGED))
        start = start._replace(
            vm=start.vm[origins], va=start.va[origins], closed=self.space.closed(topology)
        )
        assessor, base = self.assessor(topology), self.space.grid.base_mva
        if (point := assessor.solve(start, shared=True)) is None:
            return Trial(topology)
        order = warm.state.worst_first if warm and warm.solved else None
        found = assessor.assess(point, budget, order, cutoff / base)
        if not found.complete or self.is_less_safe(found):
            return Trial(topology)
        return Trial(topology, found.overload * base, found)

    def assessment(self, trial: Trial) -> Assessment:
        found: Assessment = trial.state
        return found

    def slopes(self, trial: Trial) -> Floats:
        watched = trial.state.overloaded()
        return self.outage_slopes(
            trial, watched, np.full(len(watched.end), self.space.grid.base_mva)
        )

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        watched = trial.state.overloaded()
        return self.all_states(trial, watched, np.full(len(watched.end), self.space.grid.base_mva))

    def verify(self, trial: Trial) -> Verified:
        assessor = self.new_assessor(self.space.apply(trial.topology))
        closed = trial.state.point.closed
        point = trial.state.point._replace(closed=closed[closed])
        result = replace(flow_result(assessor, point), goal=OVERLOAD)
        if result.solved:
            found = assessor.assess(point, Budget())
            security = found.security()
            checked = replace(result, objective=security.overload, security=security)
            if objection := check_outages(checked, assessor, found):
                result = replace(result, status=FAILED, notes=(*result.notes, objection))
            else:
                result = checked
        return Verified(trial, None, result)

    def solve_whole(self, topology: Topology, budget: Budget) -> Verified:
        result = flow_result(self.new_assessor(self.space.network), None)
        if self._as_filed:
            result = replace(result, status=LIMIT, notes=result.notes[:-1])
        return Verified(Trial(topology), None, replace(result, goal=OVERLOAD))

    def bound(self) -> LowerBound:
        return KnownBound(0.0)


class AcOverloadModel(OverloadModel):
    formulation = "ac"


class DcOverloadModel(OverloadModel):
    formulation, is_global = "dc", True

    def disproves(self, topology: Topology, cost: float, budget: Budget) -> bool:
        """A DC power flow is a linear system, so what it refuses is no plan."""
        return True
