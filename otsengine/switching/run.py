"""One run of `switch`, stage by stage, within one time limit."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from otsengine.analysis.infeasibility import explain_infeasibility
from otsengine.opf.settle import cost_of
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.security.screen import Screener
from otsengine.solvers.base import INFEASIBLE, LIMIT, LOCALLY_INFEASIBLE
from otsengine.support.budget import Budget, Progress
from otsengine.switching.feasibility import Start, find_feasible, solve_baseline
from otsengine.switching.finish import Finisher
from otsengine.switching.models.base import GridModel
from otsengine.switching.outcome import Outcome
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import Model, Topology, Trial
from otsengine.switching.search.stages import search

# The most that a stage may take, as shares of the time that is left.
FEASIBILITY_SHARE = 0.8
SCREEN_SHARE = 0.1
ROOT_BOUND_SHARE = 0.9
SUGGESTION_SHARE = 0.05
FINISH_SHARE = 0.25
BETTER_BOUND_SHARE = 0.15
BETTER_BOUND_SECONDS = 120.0

STEPS_TO_KEEP_TIME_FOR = 20
SECURE_NOTE = "the N-1 test is a DC screen by outage distribution factors, not an AC analysis"


@dataclass(frozen=True)
class Settings:
    """Arguments of `switch`."""

    seed: int
    max_trials: int | None
    min_saving: float
    secure: bool


class Run:
    def __init__(self, models: Sequence[GridModel], settings: Settings, budget: Budget) -> None:
        self._models, self._model = models, models[0]
        self._settings, self._budget = settings, budget
        self._space, self._bound = self._model.space, self._model.bound()
        self._screener = Screener(self._space.network, self._space.options.dc_model)
        self._screen_seconds = 0.0
        self._bound_seconds = min(BETTER_BOUND_SHARE * budget.remaining, BETTER_BOUND_SECONDS)
        budget.report(Progress("solving the baseline"))
        started = time.perf_counter()
        baseline, self._start = solve_baseline(self._model, budget)
        self._exact_seconds = time.perf_counter() - started
        self._found = Outcome(baseline, plan=baseline)
        if settings.secure:
            self._found.notes.append(SECURE_NOTE)

    def run(self) -> tuple[Result, Problem]:
        """The result, and the problem that has its branches taken out."""
        found, start = self._found, self._start
        if found.baseline.result.objective is None:
            start = self._feasible_topology()
        root, found.trials = start.root, start.trials
        if root.solved and start.model is not self._model:
            self._model, self._models = start.model, [start.model]
            found.notes.append("newton could not solve this grid, so IPOPT priced the topologies")
        if root.solved:
            self._screen_first(root)
            incumbent = self._search(root)
            self._finish(incumbent)
            self._prove(incumbent)
        elif found.baseline.result.objective is not None and not self._budget.spent:
            found.notes.append(
                "the search's solver could not solve the baseline, so nothing was searched"
            )
            self._bound.solve_root(self._budget)
        return self._conclude(), found.plan.problem

    def _feasible_topology(self) -> Start:
        found, settings, budget = self._found, self._settings, self._budget
        budget.report(Progress("searching for a feasible topology"))
        self._bound.solve_root(budget.share(1 - FEASIBILITY_SHARE))
        if self._bound.infeasible or budget.spent:
            return self._start
        start = find_feasible(
            self._models, settings.seed, settings.max_trials, budget.share(FEASIBILITY_SHARE)
        )
        if start.root.solved:
            found.notes.append(f"with nothing opened the case is {found.baseline.result.status}")
        if start.root.solved and settings.secure:
            found.notes.append("the N-1 screen compares with the first feasible topology found")
        return start

    def _screen_first(self, root: Trial) -> None:
        started, flows = time.perf_counter(), self._model.real_flows(root)
        budget = self._budget.share(1 if self._settings.secure else SCREEN_SHARE)
        self._found.screen_before = self._screener.findings(
            self._space.closed(root.topology), flows, budget
        )
        if self._found.screen_before:
            self._screen_seconds = 1.5 * (time.perf_counter() - started)

    def _is_secure(self, _: Model, trial: Trial) -> bool:
        before, flows = self._found.screen_before, self._model.real_flows(trial)
        budget = self._budget.extended(1.0)
        return bool(
            before
            and self._screener.no_worse(self._space.closed(trial.topology), flows, before, budget)
        )

    def _search(self, root: Trial) -> Incumbent:
        found, settings, budget = self._found, self._settings, self._budget
        admits = self._is_secure if settings.secure else None
        rules = Rules(settings.min_saving * abs(root.cost), settings.max_trials, admits)
        incumbent = Incumbent(self._space, root, rules, budget, found.baseline.result.objective)
        most = FINISH_SHARE * budget.remaining

        def seconds_to_keep() -> float:
            count = incumbent.best.count
            solves = 2 * count + min(count, STEPS_TO_KEEP_TIME_FOR) + 4
            finishing = min(solves * self._exact_seconds / min(len(self._models), 2) + 0.1, most)
            bounding = self._bound_seconds * self._bound.can_improve(self._bound_seconds)
            return finishing + self._screen_seconds + bounding

        def relax() -> Sequence[Topology]:
            order = self._bound.solve_root(incumbent.available().share(ROOT_BOUND_SHARE))
            incumbent.raise_bound(self._bound.value)
            return () if order is None else self._space.flips(order)

        def approximate() -> Sequence[Topology]:
            return self._model.suggestion(incumbent.available().share(SUGGESTION_SHARE))

        incumbent.seconds_to_keep = seconds_to_keep
        found.exhaustive = search(incumbent, self._models, settings.seed, [relax, approximate])
        found.trials += incumbent.trials
        return incumbent

    def _finish(self, incumbent: Incumbent) -> None:
        found, budget = self._found, self._budget
        budget.report(
            Progress("verifying", incumbent.best.cost, self._bound.value, incumbent.baseline)
        )
        before_screen = replace(budget, deadline=budget.deadline - self._screen_seconds)
        finisher = Finisher(incumbent, self._models, before_screen)
        finisher.trim()
        plan, reclosing = finisher.shortened(finisher.best() or found.baseline)
        found.screen_after = found.screen_before
        if plan.trial.count and cost_of(plan.result) < cost_of(found.baseline.result):
            found.plan, found.reclosing, found.steps = plan, reclosing, finisher.steps(plan)
            if found.screen_before:
                flows, budget = self._model.real_flows(plan.trial), budget.extended(0.3)
                found.screen_after = self._screener.findings(
                    self._space.closed(plan.trial.topology), flows, budget
                )

    def _prove(self, incumbent: Incumbent) -> None:
        """Enumeration proves a DC optimum. An AC one it does not, since each solve is local."""
        found, cost = self._found, self._found.plan.result.objective
        if found.exhaustive and self._model.is_global and not self._settings.secure:
            found.bound = min(trial.cost for trial in incumbent.by_count.values())
        elif cost is not None:
            self._budget.report(Progress("bounding", cost, self._bound.value, incumbent.baseline))
            self._bound.improve(cost, self._budget.share(0.9, self._bound_seconds).silent())

    def _conclude(self) -> Result:
        found, bound, budget = self._found, self._bound, self._budget
        status = INFEASIBLE if bound.infeasible else LIMIT if budget.spent else LOCALLY_INFEASIBLE
        if found.bound is None:
            found.bound = bound.value
        if self._screener.was_singular:
            found.notes.append("reactances cancel in a loop, so the N-1 screen used |r + jx|")
        if budget.stop.is_set():
            found.notes.append("interrupted")
        if found.plan.result.objective is None:
            found.notes.append(f"no topology {'is' if bound.infeasible else 'was found'} feasible")
            if status != LIMIT:
                found.notes += explain_infeasibility(found.plan.problem, budget)
        elif found.bound is None:
            found.notes.append(bound.obstacle)
        return found.result(status)
