"""Topologies priced by warm re-solves of the Newton kernel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.formulations import build
from otsengine.kernels.newton import Answer, Kernel
from otsengine.opf.outcome import to_result
from otsengine.solvers import has_ipopt
from otsengine.solvers.base import LOCALLY_OPTIMAL
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.elastic import elastic_network
from otsengine.switching.models.fall_back import FallBackModel
from otsengine.switching.search.descent import Descent
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Topology, Trial

DC_EFFORT = 25_000  # trials times branches
SOFTNESS = 1e-2  # p.u. or radians of excess that cost as much, at the margin, as an imbalance


class AcModel(GridModel):
    formulation = "ac"

    def __init__(self, space: Actions) -> None:
        super().__init__(space)
        self._kernel = Kernel(space.grid)

    def copy(self) -> Self:
        twin = super().copy()
        twin._kernel = self._kernel.copy()
        return twin

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        closed, state = self.space.closed(topology), warm.state if warm else None
        if exact or state is None:
            return _trial(
                topology, self._kernel.solve(closed, state, rough=not exact, budget=budget)
            )
        return _trial(topology, self._kernel.probe(closed, state, cutoff, budget))

    def resumed(self, solved: Verified, budget: Budget) -> Trial:
        if solved.result.x is None:
            return super().resumed(solved, budget)
        topology = solved.trial.topology
        point = operating_point(solved.problem, solved.result.x)
        return _trial(
            topology, self._kernel.solve(self.space.closed(topology), start=point, budget=budget)
        )

    def slopes(self, trial: Trial) -> Floats:
        # With the admittance scaled by z, dL/dz prices the branch's flows at its two buses, and
        # adds what they use up of its rating.
        answer: Answer = trial.state
        branch, point = self.space.grid.branch, answer.point
        sf, st = self.space.grid.end_powers(point.vm, point.va)
        price = answer.price_p - 1j * answer.price_q
        slope = (price[branch.f] * sf + price[branch.t] * st).real
        slope += answer.price_from * np.abs(sf) + answer.price_to * np.abs(st)
        freed_angle = np.abs(answer.price_angle * (point.va[branch.f] - point.va[branch.t]))
        return np.where(trial.state.point.closed, -slope - freed_angle, slope)

    def real_flows(self, trial: Trial) -> Floats:
        sf, st = self.space.grid.end_powers(trial.state.point.vm, trial.state.point.va)
        return np.where(trial.state.point.closed, (sf.real - st.real) / 2, 0.0)

    def verify(self, trial: Trial) -> Verified:
        answer, kept = trial.state, trial.state.point.closed
        without_open = replace(
            answer,
            point=answer.point._replace(closed=kept[kept]),
            price_from=answer.price_from[kept],
            price_to=answer.price_to[kept],
            price_angle=answer.price_angle[kept],
        )
        problem = build(self.space.apply(trial.topology), "ac", self.space.options)
        return Verified(trial, problem, to_result(problem, to_solution(problem, without_open)))

    def suggestion(self, budget: Budget) -> Sequence[Topology]:
        """What a short descent on the DC model does."""
        dc, space = DcModel(self.space), self.space
        root = dc.solve(UNCHANGED, None, budget)
        if not root.solved:
            return ()
        rules = Rules(1e-4 * abs(root.cost), 1 + DC_EFFORT // (space.grid.branches + 100))
        incumbent = Incumbent(space, root, rules, budget.silent())
        Descent(incumbent).run(dc)
        slopes = dc.moves(root).slopes
        actions = sorted(incumbent.best.topology, key=lambda action: slopes[space.slot(action)])
        return [frozenset([action]) for action in actions]

    def elastic(self) -> "AcModel":
        elastic = AcModel(Actions(elastic_network(self.space.network), self.space.options))
        elastic._kernel.soften(SOFTNESS)
        return elastic

    def fall_back(self) -> GridModel | None:
        return FallBackModel(self.space) if has_ipopt() else None


def _trial(topology: Topology, answer: Answer | None) -> Trial:
    if answer is None or answer.status != LOCALLY_OPTIMAL:
        return Trial(topology)
    return Trial(topology, answer.cost, answer)
