"""One run of `switch`, stage by stage, within one time limit."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from otsengine.analysis.infeasibility import explain_infeasibility
from otsengine.bounds.bound import Bound
from otsengine.opf.settle import cost_of
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.security.screen import Screener
from otsengine.solvers.base import INFEASIBLE, LIMIT, LOCALLY_INFEASIBLE
from otsengine.support.arrays import Indices
from otsengine.support.budget import Budget, Progress
from otsengine.switching.answer import Dossier
from otsengine.switching.board import Board, Rules
from otsengine.switching.finish import Finisher
from otsengine.switching.search import Errand, search
from otsengine.switching.starts import dc_suggestion, find_feasible, solve_baseline
from otsengine.switching.trial import Model, Trial

# The most that a stage may take, as shares of the time that is left.
FEASIBILITY_SHARE = 0.8
SCREEN_SHARE = 0.1
ROOT_BOUND_SHARE = 0.9
DC_START_SHARE = 0.05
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


class Campaign:
    def __init__(self, models: Sequence[Model], settings: Settings, budget: Budget) -> None:
        self._models, self._model = models, models[0]
        self._settings, self._budget = settings, budget
        self._bound = Bound(self._model.network, self._model.options, self._model.name)
        self._screener = Screener(self._model.network, self._model.options.dc_model)
        self._screen_seconds = 0.0
        self._bound_seconds = min(BETTER_BOUND_SHARE * budget.remaining, BETTER_BOUND_SECONDS)
        budget.report(Progress("solving the baseline"))
        started, baseline = time.perf_counter(), solve_baseline(self._model, budget)
        self._exact_seconds = time.perf_counter() - started
        self._found = Dossier(baseline, plan=baseline, notes=[SECURE_NOTE] * settings.secure)

    def run(self) -> tuple[Result, Problem]:
        """The result, and the problem that has its branches taken out."""
        found, root = self._found, self._found.baseline.trial
        if found.baseline.result.objective is None:
            root = self._feasible_topology()
        if root.solved:
            self._screen_first(root)
            board = self._search(root)
            self._finish(board)
            self._prove(board)
        elif found.baseline.result.objective is not None and not self._budget.spent:
            found.notes.append("only IPOPT could solve the baseline, so nothing was searched")
            self._bound.solve_root(self._budget)
        return self._conclude(), found.plan.problem

    def _feasible_topology(self) -> Trial:
        found, settings, budget = self._found, self._settings, self._budget
        budget.report(Progress("searching for a feasible topology"))
        self._bound.solve_root(budget.share(1 - FEASIBILITY_SHARE))
        if self._bound.infeasible or budget.spent:
            return found.baseline.trial
        root, found.trials = find_feasible(
            self._models, settings.seed, settings.max_trials, budget.share(FEASIBILITY_SHARE)
        )
        if root.solved:
            found.notes.append(f"with nothing opened the case is {found.baseline.result.status}")
        if root.solved and settings.secure:
            found.notes.append("the N-1 screen compares with the first feasible topology found")
        return root

    def _screen_first(self, root: Trial) -> None:
        started, flows = time.perf_counter(), self._model.real_flows(root)
        budget = self._budget.share(1 if self._settings.secure else SCREEN_SHARE)
        self._found.screen_before = self._screener.findings(root.closed, flows, budget)
        if self._found.screen_before:
            self._screen_seconds = 1.5 * (time.perf_counter() - started)

    def _is_secure(self, model: Model, trial: Trial) -> bool:
        before, flows = self._found.screen_before, model.real_flows(trial)
        budget = self._budget.extended(1.0)
        return bool(before and self._screener.no_worse(trial.closed, flows, before, budget))

    def _search(self, root: Trial) -> Board:
        found, settings, budget = self._found, self._settings, self._budget
        admits = self._is_secure if settings.secure else None
        rules = Rules(settings.min_saving * abs(root.cost), settings.max_trials, admits)
        board = Board(self._model, rules, budget, found.baseline.result.objective)
        board.post(root)
        most = FINISH_SHARE * budget.remaining

        def seconds_to_keep() -> float:
            count = board.best.count
            solves = 2 * count + min(count, STEPS_TO_KEEP_TIME_FOR) + 4
            finishing = min(solves * self._exact_seconds / min(len(self._models), 2) + 0.1, most)
            bounding = self._bound_seconds * self._bound.can_improve(self._bound_seconds)
            return finishing + self._screen_seconds + bounding

        def relax() -> Indices | None:
            order = self._bound.solve_root(board.available().share(ROOT_BOUND_SHARE))
            board.raise_bound(self._bound.value)
            return order

        def approximate() -> Indices | None:
            return dc_suggestion(self._model, board.available().share(DC_START_SHARE))

        board.seconds_to_keep = seconds_to_keep
        errands: list[Errand] = [relax, approximate] if self._model.name == "ac" else [relax]
        found.exhaustive = search(board, self._models, settings.seed, errands)
        found.trials += board.trials
        return board

    def _finish(self, board: Board) -> None:
        found, budget = self._found, self._budget
        budget.report(Progress("verifying", board.best.cost, self._bound.value, board.baseline))
        before_screen = replace(budget, deadline=budget.deadline - self._screen_seconds)
        finisher = Finisher(board, self._models, before_screen)
        finisher.trim()
        plan, reclosing = finisher.shortened(finisher.best() or found.baseline)
        found.screen_after = found.screen_before
        if plan.trial.count and cost_of(plan.result) < cost_of(found.baseline.result):
            found.plan, found.reclosing, found.steps = plan, reclosing, finisher.steps(plan)
            if found.screen_before:
                flows, budget = self._model.real_flows(plan.trial), budget.extended(0.3)
                found.screen_after = self._screener.findings(plan.trial.closed, flows, budget)

    def _prove(self, board: Board) -> None:
        """Enumeration proves a DC optimum. An AC one it does not, since each solve is local."""
        found, cost = self._found, self._found.plan.result.objective
        if found.exhaustive and self._model.name == "dc" and not self._settings.secure:
            found.bound = min(trial.cost for trial in board.by_count.values())
        elif cost is not None:
            self._budget.report(Progress("bounding", cost, self._bound.value, board.baseline))
            self._bound.improve(cost, self._budget.share(0.9, self._bound_seconds).silent())

    def _conclude(self) -> Result:
        found, bound, budget = self._found, self._bound, self._budget
        status = INFEASIBLE if bound.infeasible else LIMIT if budget.spent else LOCALLY_INFEASIBLE
        if found.bound is None:
            found.bound = bound.value
        if budget.stop.is_set():
            found.notes.append("interrupted")
        if found.plan.result.objective is None:
            found.notes.append(f"no topology {'is' if bound.infeasible else 'was found'} feasible")
            found.notes += explain_infeasibility(found.plan.problem, budget) * (status != LIMIT)
        elif found.bound is None:
            found.notes.append(bound.obstacle)
        return found.result(status)
