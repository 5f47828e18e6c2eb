"""AC topologies priced by whole solves, for a grid that IPOPT can solve and the kernel cannot."""

import math
from collections.abc import Sequence

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import unpriced_grid_of
from otsengine.opf.settle import cost_of
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.marginals import PricedFlows, ac_priced
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.model import Topology, Trial


class FallBackModel(GridModel):
    """A trial's state is its problem and its result."""

    formulation, effort = "ac", 30

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        if warm and warm.solved and warm.topology == topology:
            return warm
        return self.resumed(self.solve_whole(topology, budget.silent()), budget)

    def resumed(self, solved: Verified, budget: Budget) -> Trial:
        return Trial(solved.trial.topology, cost_of(solved.result), solved[1:])

    def point(self, trial: Trial) -> OperatingPoint:
        problem, result = trial.state
        return operating_point(problem, result.x)._replace(closed=self.space.closed(trial.topology))

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        result, point = trial.state[1], self.point(trial)
        grid = unpriced_grid_of(self.space.wiring(trial.topology).network)
        price = (result.bus.lmp + 1j * result.bus.lmp_q)[grid.service.bus] * grid.base_mva
        on_size = np.tile(result.branch.fmp[grid.service.branch] * grid.base_mva / 2, (2, 1))
        return [ac_priced(grid, point.vm * np.exp(1j * point.va), point.closed, price, on_size)]

    def slopes(self, trial: Trial) -> Floats:
        # The priced flows are quadratic in the magnitudes, so this is half their growth.
        return np.asarray(-self.priced_flows(trial)[0].grow.sum(axis=0) / 2)

    def real_flows(self, trial: Trial) -> Floats:
        flow = self.priced_flows(trial)[0].flow.real
        return np.asarray((flow[0] - flow[1]) / 2)

    def verify(self, trial: Trial) -> Verified:
        return Verified(trial, *trial.state)
