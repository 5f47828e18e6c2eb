"""Topologies priced by their secure dispatch: its cost plus the price of its overload.

Moves are ranked by the derivative of the priced flows by each branch's admittance. In AC a trial
meets its parent's worst outages first, and only one that still wins goes through the whole list.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otsengine.assembly.outages import secured, without_rows
from otsengine.formulations import build
from otsengine.kernels.newton import Kernel
from otsengine.kernels.newton.answer import on_other_buses
from otsengine.network.network import grid_of
from otsengine.network.outages import NONE_WATCHED, Watched
from otsengine.problem import Problem
from otsengine.security.ac_dispatch import SecureAc, working_price
from otsengine.security.assessment import Assessment
from otsengine.security.assessors import AcAssessor, Assessor, DcAssessor
from otsengine.security.dc_dispatch import secure_dc
from otsengine.security.dispatch import Dispatch, Step
from otsengine.security.outcome import Secured, of_ac, of_dc, secure_result
from otsengine.security.solve import best_secure
from otsengine.security.subproblems import by_kernel
from otsengine.solvers.base import INFEASIBLE, LOCALLY_OPTIMAL, Request
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget
from otsengine.switching.marginals import PricedFlows
from otsengine.switching.models.ac import AcModel, answer_priced, carried_out
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.dc_program import DcProgram
from otsengine.switching.models.outages import OutageModel
from otsengine.switching.search.model import UNCHANGED, Topology, Trial
from otsengine.switching.wiring import Wiring

ROUGH_OVERLOAD = 1e-3  # p.u. that a rough solve may leave where there is none


class SecureModel(OutageModel):
    """A trial's state is its dispatch.

    Where no overload is allowed, the search prices it dearly, and takes only the plans with none
    and with no unsolved outage. If it `seeks` such a plan, a trial costs 1, plus its overload in
    p.u., plus 1 for each such outage.
    """

    effort, seeks = 30, False
    ordinary: type[GridModel]

    @property
    def is_hard(self) -> bool:
        return self.space.options.overload_price == math.inf

    @abstractmethod
    def _dispatch(
        self, topology: Topology, warm: Trial | None, budget: Budget, cutoff: float, exact: bool
    ) -> Dispatch | None: ...

    @abstractmethod
    def _carried_out(
        self, trial: Trial, problem: Problem, watched: Watched, assessor: Assessor
    ) -> Secured: ...

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        if self.refuses(topology):
            return Trial(topology)
        warm = warm if warm and warm.solved else None
        found = self._dispatch(
            topology, warm, budget.silent(), math.inf if self.seeks else cutoff, exact
        )
        if found is None or self.is_less_safe(found.assessment):
            return Trial(topology)
        unsolved = int(found.assessment.unsolved.sum())
        if self.seeks:
            return Trial(topology, 1 + found.assessment.overload + unsolved, found)
        if self.is_hard:
            if unsolved or found.assessment.overload > (0.0 if exact else ROUGH_OVERLOAD):
                return Trial(topology)
            return Trial(topology, found.step.cost, found)
        return Trial(topology, found.objective, found)

    def assessment(self, trial: Trial) -> Assessment:
        found: Assessment = trial.state.assessment
        return found

    def problem(self, topology: Topology) -> Problem:
        return secured(super().problem(topology), every_row=False)

    def solve_whole(self, topology: Topology, budget: Budget) -> Verified:
        found = best_secure(self.problem(topology).vouched_for(), None, Request(budget))
        return Verified(
            Trial(topology),
            None if found.explained else found.candidate.problem,
            secure_result(found),
        )

    def verify(self, trial: Trial) -> Verified:
        problem, (outage, branch, end) = self.problem(trial.topology), trial.state.step.watched
        number = np.cumsum(self.space.closed(trial.topology)) - 1
        assessor = self.new_assessor(problem.network)
        if isinstance(assessor.study.listed, str):  # it no longer has the branches that are open
            before = trial.state.assessment.study.labelled(outage)
            outage = np.searchsorted(assessor.study.labels, before).astype(np.intp)
        watched = Watched(outage, number[branch], end)
        result = secure_result(self._carried_out(trial, problem, watched, assessor))
        return Verified(trial, result.problem, result)

    def elastic(self) -> GridModel | None:
        ordinary = self.ordinary(self.space, self.pricing)
        if not (self.is_hard and ordinary.solve(UNCHANGED, None, Budget()).solved):
            return ordinary.elastic()
        twin = self.copy()
        twin.seeks = True
        return twin

    def _priced(self, trial: Trial) -> tuple[Watched, Floats]:
        """The watched flows whose prices count."""
        step = trial.state.step
        counts = step.prices > 1e-6 * step.prices.max(initial=0.0)
        return step.watched.only(counts), step.prices[counts]


class SecureAcModel(SecureModel):
    formulation, ordinary = "ac", AcModel

    def assessor(self, topology: Topology) -> Assessor:
        assessor: Assessor = self.solver(topology)[1].assessor
        return assessor

    def _new_solver(self, wiring: Wiring) -> tuple[Kernel, SecureAc]:
        assessor = self.new_assessor(wiring)
        if not wiring.splits:
            return Kernel(assessor.grid), self._method(assessor)
        unsplit: Kernel = self.solver(UNCHANGED)[0]
        return unsplit.after_splits(assessor.grid, wiring.unsplit), self._method(assessor)

    def _method(self, assessor: Assessor) -> SecureAc:
        assert isinstance(assessor, AcAssessor)
        return SecureAc(assessor, self.space.options.overload_price)

    def _dispatch(
        self, topology: Topology, warm: Trial | None, budget: Budget, cutoff: float, exact: bool
    ) -> Dispatch | None:
        solvers: tuple[Kernel, SecureAc] = self.solver(topology)
        (kernel, method), closed = solvers, self.space.closed(topology)
        subproblem, rough = by_kernel(kernel, rough=not exact), not exact
        answer = None
        if warm is not None:
            lent, shorted = warm.state.step, self.space.shorted(warm.topology, topology)
            origins = self.space.origins(warm.topology, topology, shorted)
            answer = lent.state if origins is None else on_other_buses(lent.state, origins)
            lent = lent._replace(point=answer.point._replace(closed=closed), state=answer)
            if lent.border and not np.array_equal(lent.border.controls, method.expansion.controls):
                lent = lent._replace(border=None)  # after a split, other buses may hold a voltage
            # The set points on the two sides of a breaker may be at odds, and need a new dispatch.
            if not shorted.size:
                return method.resume(lent, subproblem, budget, cutoff, rough=rough)
        if (answer := kernel.solve(closed, answer, budget=budget)).status != LOCALLY_OPTIMAL:
            return None
        first = method.assessed(Step(answer.point, answer.cost, answer), budget)
        return first and method.solve(first, subproblem, budget, rough=rough)

    def slopes(self, trial: Trial) -> Floats:
        kernel, answer = self.solver(trial.topology)[0], trial.state.step.state
        intact: Floats = kernel.slopes(answer, answer.point.closed)
        return intact + self.outage_slopes(trial, *self._priced(trial))

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        intact = answer_priced(self.assessor(trial.topology).grid, trial.state.step.state)
        return [intact, *self.outage_states(trial, *self._priced(trial))]

    def _carried_out(
        self, trial: Trial, problem: Problem, watched: Watched, assessor: Assessor
    ) -> Secured:
        found, answer = trial.state, carried_out(trial.state.step.state, problem.network)
        step = found.step._replace(point=answer.point, state=answer, watched=watched)
        labels = found.assessment.study.labelled(np.array(found.held_by, np.intp))
        held_by = tuple(assessor.study.labels.index(label) for label in labels)
        found = found._replace(
            step=step, assessment=assessor.assess(step.point, Budget()), held_by=held_by
        )
        return of_ac(without_rows(problem), self._method(assessor), found, Budget())


class SecureDcModel(SecureModel):
    formulation, is_global, ordinary = "dc", True, DcModel

    def assessor(self, topology: Topology) -> Assessor:
        assessor: Assessor = self.solver(topology)[1]
        return assessor

    def _new_solver(self, wiring: Wiring) -> tuple[DcProgram, Assessor]:
        network = self.pricing(wiring.network)
        price = (
            working_price(grid_of(network), self.space.options.overload_price) / network.base_mva
        )
        problem = build(network, "dc", replace(self.space.options, overload_price=price))
        return DcProgram(secured(problem, every_row=False)), self.new_assessor(network)

    def _dispatch(
        self, topology: Topology, warm: Trial | None, budget: Budget, cutoff: float, exact: bool
    ) -> Dispatch | None:
        program, assessor = self.solver(topology)
        closed = self.space.closed(topology)
        watched = NONE_WATCHED
        if warm:
            step, counts = warm.state.step, assessor.counts(closed)
            watched = step.watched.only(
                (step.prices > 0) & closed[step.watched.branch] & counts[step.watched.outage]
            )
        found, _ = secure_dc(
            program.bounded(closed), assessor, closed, None, Request(budget), watched, cutoff
        )
        return found if found and found.converged else None

    def disproves(self, topology: Topology, cost: float, budget: Budget) -> bool:
        if self.refuses(topology):
            return True
        if (refused := self.lenient().solve(topology, None, budget)).solved:
            return refused.cost >= cost  # else another dispatch on it may be safe and cheaper
        return self.solve_whole(topology, budget).result.status == INFEASIBLE

    def slopes(self, trial: Trial) -> Floats:
        """The duals mix the outages in, so the intact grid's part is worked out as theirs is."""
        return self.outage_slopes(trial, *self._with_intact(trial))

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        return self.all_states(trial, *self._with_intact(trial))

    def _with_intact(self, trial: Trial) -> tuple[Watched, Floats]:
        last, (watched, prices) = trial.state.step.state, self._priced(trial)
        on_ratings = (
            np.abs(last.solution.duals.columns[last.problem.columns["pf"]])
            * self.point(trial).closed
        )
        full = np.flatnonzero(on_ratings > 1e-6)
        intact = Watched(
            np.full(len(full), self.assessor(trial.topology).study.intact), full, 0 * full
        )
        return Watched._make(map(np.append, watched, intact)), np.r_[prices, on_ratings[full]]

    def _carried_out(
        self, trial: Trial, problem: Problem, watched: Watched, assessor: Assessor
    ) -> Secured:
        assert isinstance(assessor, DcAssessor)
        found, last = secure_dc(
            problem, assessor, np.ones(assessor.grid.branches, bool), None, Request(), watched
        )
        return of_dc(assessor, found) if found else Secured(last)
