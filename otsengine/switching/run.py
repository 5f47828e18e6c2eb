"""One run of `switch`, stage by stage, within one time limit: see timetable.py."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from otsengine.opf.infeasibility import explain_infeasibility
from otsengine.opf.settle import cost_of
from otsengine.problem import Problem
from otsengine.result import BOUND_WITHOUT_OUTAGES, Result
from otsengine.solvers.base import DEFAULT_GAP, INFEASIBLE, LIMIT, LOCALLY_INFEASIBLE
from otsengine.solvers.claims import is_proven
from otsengine.support.arrays import Indices
from otsengine.support.blas import one_blas_thread
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.support.workers import cores, in_parallel
from otsengine.switching.feasibility import Start, find_feasible, solve_baseline
from otsengine.switching.finish import Finisher
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.models.secure import SecureModel
from otsengine.switching.ordering import in_order
from otsengine.switching.outcome import Outcome, without_solution
from otsengine.switching.partners import LEAST_SECONDS, PROCESSES_UNDER, Brief, keep_in_touch
from otsengine.switching.proof import Proof
from otsengine.switching.safety import Safety
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Model, Topology, Trial
from otsengine.switching.search.stages import Partner, search
from otsengine.switching.terms import Effort
from otsengine.switching.timetable import (
    FINISHING,
    MOST_BOUNDING,
    for_finishing,
    half,
    relaxation_fits,
)

SECURE_NOTE = "the N-1 test is a DC screen by outage distribution factors, not an AC analysis"


class Run:
    """It has a thread for each of the `models`. Given a `new_model` that can be pickled, it may
    search in processes instead."""

    def __init__(
        self,
        models: Sequence[GridModel],
        effort: Effort,
        budget: Budget,
        new_model: Callable[[], GridModel] | None = None,
    ) -> None:
        self._models, self._model, self._space = models, models[0], models[0].space
        self._effort, self._budget, self._new_model = effort, budget, new_model
        self._limit, self._is_relaxed = budget.remaining, False
        self._proof = Proof(self._model, self._limit, effort)
        self._bound = self._proof.bound
        budget.report(Progress("solving the baseline"))
        started = now()
        baseline, self._start = solve_baseline(self._model, budget)
        self._exact_seconds = now() - started
        self._safety = Safety(self._start.model, len(models))
        self._found = Outcome(baseline, plan=baseline)
        if effort.secure:
            self._found.notes.append(SECURE_NOTE)

    def run(self, on_plan: Callable[[Result], None] | None = None) -> tuple[Result, Problem | None]:
        """The result, and the problem of the network as its actions leave it.

        If work on the bound follows, `on_plan` gets the result before that.
        """
        found, start = self._found, self._first_topology()
        root, found.trials = start.root, start.trials
        if root.solved and start.model is not self._model:
            self._safety = Safety(start.model, len(self._models))
            self._model, self._models, self._new_model = start.model, [start.model], None
            found.notes.append("newton could not solve this grid, so IPOPT priced the topologies")
        if root.solved:
            first = found.baseline.trial if found.baseline.trial.solved else root
            self._model.compare_with(first)
            self._safety.look_before(first, self._budget, must_screen=self._effort.secure)
            incumbent = self._incumbent(root)
            plan = partial(self._plan, incumbent, self._partners(incumbent, first))
            with one_blas_thread():
                in_parallel([plan, partial(self._proof.beside, incumbent)], self._budget)
            self._prove(incumbent, on_plan)
        elif found.plan.result.objective is not None and not self._budget.spent:
            found.notes.append(
                "the search's solver could not solve the baseline, so nothing was searched"
            )
            self._bound.solve_root(self._budget)
        return self._conclude(), found.plan.problem

    def _first_topology(self) -> Start:
        """The baseline, unless that has no solution or breaks the rules."""
        found, effort, budget = self._found, self._effort, self._budget
        first = self._space.start()
        if first and self._space.scope.radial:
            if found.baseline.trial.solved:
                self._model.compare_with(found.baseline.trial)
            found.notes.append("the baseline is not radial, so the plan may be worse than it")
            found.plan = Verified(Trial(UNCHANGED), None, without_solution(found.baseline.result))
            if (root := self._start.model.solve(first, None, budget, exact=True)).solved:
                return self._start._replace(root=root)
        elif found.baseline.result.objective is not None:
            return self._start
        budget.report(Progress("searching for a feasible topology"))
        self._bound.solve_root(half(budget))
        self._is_relaxed = self._bound.value is not None
        if self._bound.infeasible or budget.spent:
            return Start(self._model, Trial(first))
        searching = budget.share(1 - FINISHING[1])
        start = find_feasible(self._models, effort.seed, effort.max_trials, searching)
        if start.root.solved and found.baseline.result.objective is None:
            found.notes.append(f"with nothing switched the case is {found.baseline.result.status}")
            if effort.secure or self._space.options.outages is not None:
                found.notes.append(
                    "a plan's safety is held against the first feasible topology found"
                )
        return start

    def _incumbent(self, root: Trial) -> Incumbent:
        found, effort, budget = self._found, self._effort, self._budget

        def passes_screen(_: Model, trial: Trial) -> bool:
            return self._safety.passes_screen(trial, budget)

        rules = Rules(
            effort.min_saving * abs(root.cost),
            effort.max_trials,
            passes_screen if effort.secure else None,
            effort.gap,
        )
        incumbent = Incumbent(self._space, root, rules, budget, found.baseline.result.objective)
        incumbent.raise_bound(self._bound.value)
        incumbent.seconds_to_keep = lambda: (
            for_finishing(incumbent, self._limit)
            + self._safety.seconds_to_keep
            + self._proof.seconds_to_keep(incumbent)
        )
        return incumbent

    def _partners(self, incumbent: Incumbent, compared: Trial) -> list[Partner]:
        """The workers beyond the first, where processes do better than threads."""
        effort, space = self._effort, self._space
        if (
            self._new_model is None
            or effort.max_trials
            or space.grid.buses >= PROCESSES_UNDER
            or incumbent.available().remaining < LEAST_SECONDS
        ):
            return []
        bounding = self._proof.may_go_beside and space.options.outages is None
        start = self._new_model, compared.topology, incumbent.root.topology
        briefs = (
            Brief(*start, incumbent.rules.toll, effort.secure, (effort.seed, number))
            for number in range(1, (effort.workers or min(cores(), 2)) - bounding)
        )
        return [
            partial(keep_in_touch, incumbent, self._model.copy(), brief, self._found.notes)
            for brief in briefs
        ]

    def _plan(self, incumbent: Incumbent, partners: list[Partner]) -> None:
        def relax() -> Sequence[Topology]:
            order = self._relax(incumbent, half(incumbent.available()))
            return () if order is None else self._space.towards(order)

        def approximate() -> Sequence[Topology]:
            return () if incumbent.over else self._model.suggestion(half(incumbent.available()))

        found, heuristics = self._found, [relax, approximate]
        try:
            found.exhaustive = search(
                incumbent, self._models, self._effort.seed, heuristics, partners=partners
            )
        finally:
            self._proof.search_ended.set()
        found.trials += incumbent.trials
        self._finish(incumbent)

    def _relax(self, incumbent: Incumbent, budget: Budget) -> Indices | None:
        """The bound's root, if there is time. Returns the branches that it would open."""
        if not relaxation_fits(incumbent, budget, self._model.effort):
            return None
        order, self._is_relaxed = self._bound.solve_root(budget), True
        incumbent.raise_bound(self._bound.value)
        return order

    def _finish(self, incumbent: Incumbent) -> None:
        found, budget = self._found, self._budget
        budget.report(
            Progress("verifying", incumbent.best.cost, self._bound.value, incumbent.baseline)
        )
        finishing = replace(budget, deadline=budget.deadline - self._safety.seconds_to_keep)
        finisher = Finisher(incumbent, self._models, half(finishing))
        finisher.trim()
        if (best := finisher.best(self._exact_seconds)) is None:
            return
        plan, undoing = finisher.shortened(best)
        if not plan.trial.count or cost_of(plan.result) >= cost_of(found.plan.result):
            return
        found.plan, found.undoing = plan, undoing
        tasks = [partial(self._order, finishing), partial(self._steps, incumbent, finishing)]
        if len(self._models) > 1:
            in_parallel(tasks, budget)
        else:
            self._order(half(finishing))
            self._steps(incumbent, finishing)
        self._safety.look_after(plan.trial, budget)

    def _order(self, budget: Budget) -> None:
        found = self._found
        model, baseline = self._model.lenient(), found.baseline.trial
        found.order = in_order(model, baseline, found.plan, self._safety, budget)

    def _steps(self, incumbent: Incumbent, budget: Budget) -> None:
        self._found.steps = Finisher(incumbent, self._models[-1:], budget).steps(self._found.plan)

    def _prove(self, incumbent: Incumbent, on_plan: Callable[[Result], None] | None) -> None:
        """Enumeration proves a DC optimum. An AC one it does not, since each solve is local."""
        found, cost, budget = self._found, self._found.plan.result.objective, self._budget
        if cost is None:
            return
        budget.report(Progress("bounding", cost, self._bound.value, incumbent.baseline))
        listing = budget.share(0.5, MOST_BOUNDING).silent()
        is_listed = found.exhaustive and self._model.is_global and not self._effort.secure
        if is_listed and all(
            self._model.disproves(one, cost, listing) for one in incumbent.unsolved
        ):
            found.bound = min(trial.cost for trial in incumbent.by_count.values())
            return
        if not self._is_relaxed:
            self._relax(incumbent, budget.silent())
        is_near = is_proven(cost, self._bound.value, self._effort.gap)
        if on_plan and not is_near and self._proof.can_gain(incumbent, budget.remaining):
            so_far = replace(found, bound=self._bound.value)
            on_plan(so_far.result(self._model, self._safety, LIMIT))
        self._proof.after(incumbent, cost, budget)

    def _conclude(self) -> Result:
        found, bound, budget = self._found, self._bound, self._budget
        status = INFEASIBLE if bound.infeasible else LIMIT if budget.spent else LOCALLY_INFEASIBLE
        if found.bound is None:
            found.bound = bound.value
            found.notes += bound.notes
            cost = found.plan.result.objective
            if isinstance(self._model, SecureModel) and None not in (cost, bound.value):
                found.notes += [BOUND_WITHOUT_OUTAGES] * (
                    not is_proven(cost, bound.value, DEFAULT_GAP)
                )
        if budget.stop.is_set():
            found.notes.append("interrupted")
        if found.plan.result.objective is None:
            found.notes.append(f"no topology {'is' if bound.infeasible else 'was found'} feasible")
            if status != LIMIT and found.plan.problem:
                found.notes += explain_infeasibility(found.plan.problem, budget)
        elif found.bound is None:
            found.notes.append(bound.obstacle)
        return found.result(self._model, self._safety, status)
