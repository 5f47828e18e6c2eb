"""AC topologies priced by whole solves, for a grid that IPOPT can solve and the kernel cannot."""

import math

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.formulations import build
from otsengine.opf.continuous import solve_continuous
from otsengine.opf.settle import cost_of
from otsengine.solvers.base import Request
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.model import Topology, Trial


class FallBackModel(GridModel):
    """A trial's state is its problem and its result."""

    formulation = "ac"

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
        problem = build(self.space.apply(topology), "ac", self.space.options)
        result = solve_continuous(problem, None, Request(budget.silent()))
        return Trial(topology, cost_of(result), (problem, result))

    def resumed(self, solved: Verified, budget: Budget) -> Trial:
        return Trial(solved.trial.topology, cost_of(solved.result), solved[1:])

    def slopes(self, trial: Trial) -> Floats:
        (problem, result), grid = trial.state, self.space.grid
        sf, st = grid.end_powers(*operating_point(problem, result.x)[:2])
        price = (result.bus.lmp - 1j * result.bus.lmp_q)[grid.service.bus]
        slope: Floats = (price[grid.branch.f] * sf + price[grid.branch.t] * st).real
        slope += result.branch.fmp[grid.service.branch] * np.maximum(np.abs(sf), np.abs(st))
        return np.where(self.space.closed(trial.topology), -slope, slope) * grid.base_mva

    def real_flows(self, trial: Trial) -> Floats:
        branch, grid = trial.state[1].branch, self.space.grid
        return np.asarray((branch.pf - branch.pt)[grid.service.branch] / (2 * grid.base_mva))

    def verify(self, trial: Trial) -> Verified:
        return Verified(trial, *trial.state)
