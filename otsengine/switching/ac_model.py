"""Topologies priced by warm re-solves of the Newton kernel."""

import copy
import math
from dataclasses import replace
from typing import Self

import numpy as np

from otsengine.kernels.newton import Answer, Kernel
from otsengine.network import Network
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.solvers.base import LOCALLY_OPTIMAL, Solution
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Floats, Mask
from otsengine.support.budget import Budget
from otsengine.switching.trial import Trial


class AcModel:
    name = "ac"

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options, self._grid = network, options, grid_of(network)
        self._kernel = Kernel(self._grid)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._kernel = self._kernel.copy()
        return twin

    def solve(
        self,
        closed: Mask,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        state = warm.state if warm else None
        if exact or state is None:
            return _trial(closed, self._kernel.solve(closed, state, rough=not exact, budget=budget))
        return _trial(closed, self._kernel.probe(closed, state, cutoff, budget))

    def solve_from(self, point: OperatingPoint, budget: Budget) -> Trial:
        return _trial(point.closed, self._kernel.solve(point.closed, start=point, budget=budget))

    def slopes(self, trial: Trial) -> Floats:
        # With the admittance scaled by z, dL/dz prices the branch's flows at its two buses, and
        # adds what they use up of its rating.
        answer: Answer = trial.state
        branch, point = self._grid.branch, answer.point
        sf, st = self._grid.end_powers(point.vm, point.va)
        price = answer.price_p - 1j * answer.price_q
        slope = (price[branch.f] * sf + price[branch.t] * st).real
        slope += answer.price_from * np.abs(sf) + answer.price_to * np.abs(st)
        freed_angle = np.abs(answer.price_angle * (point.va[branch.f] - point.va[branch.t]))
        return np.where(trial.closed, -slope - freed_angle, slope)

    def real_flows(self, trial: Trial) -> Floats:
        sf, st = self._grid.end_powers(trial.state.point.vm, trial.state.point.va)
        return np.where(trial.closed, (sf.real - st.real) / 2, 0.0)

    def solution(self, trial: Trial, problem: Problem) -> Solution:
        answer, kept = trial.state, trial.closed
        without_open = replace(
            answer,
            point=answer.point._replace(closed=kept[kept]),
            price_from=answer.price_from[kept],
            price_to=answer.price_to[kept],
            price_angle=answer.price_angle[kept],
        )
        return to_solution(problem, without_open)


def _trial(closed: Mask, answer: Answer | None) -> Trial:
    if answer is None or answer.status != LOCALLY_OPTIMAL:
        return Trial(closed)
    return Trial(closed, answer.cost, answer)
