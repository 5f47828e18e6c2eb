"""One run of `switch`, stage by stage, within one time limit."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from otsengine.analysis.infeasibility import explain_infeasibility
from otsengine.arrays import Indices
from otsengine.budget import Budget, Progress
from otsengine.network.network import grid_of
from otsengine.opf.outcome import account, with_condition
from otsengine.opf.settle import cost_of, with_bound
from otsengine.result import Opening, Plan, Result, Seconds, Step
from otsengine.solvers.base import (
    DEFAULT_GAP,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    LOCALLY_INFEASIBLE,
    OPTIMAL,
    finite,
)
from otsengine.switching.board import Board, Rules
from otsengine.switching.bound import Bound
from otsengine.switching.finish import Finisher, Verified
from otsengine.switching.search import Errand, search
from otsengine.switching.security import Findings, Screener
from otsengine.switching.starts import dc_suggestion, find_feasible, solve_baseline
from otsengine.switching.trial import Model, Trial

# Shares of the time that is left.
ROOT_BOUND_SHARE = 0.7
BETTER_BOUND_SHARE = 0.15
SCREEN_SHARE = 0.1
FINISH_SHARE = 0.2
EXACT_OVER_ROUGH = 3.0  # how much longer an exact, verified solve takes than a trial
BETTER_BOUND_SECONDS = 120.0  # at the most, also with no time limit


@dataclass(frozen=True)
class Settings:
    """The arguments of `switch`, and the `perf_counter` time of its call."""

    seed: int
    max_trials: int | None
    min_saving: float
    secure: bool
    condition: bool | None
    started: float


@dataclass(frozen=True)
class Details:
    """What is known of a plan beyond its cost. `cheapest` is the least cost of any trial."""

    reclosing: Mapping[int, float] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    after: Findings | None = None
    exhaustive: bool = False
    cheapest: float | None = None


class Campaign:
    def __init__(self, models: Sequence[Model], settings: Settings, budget: Budget) -> None:
        self._models, self._model = models, models[0]
        self._settings, self._budget = settings, budget
        self._bound = Bound(self._model.network, self._model.options, self._model.name)
        self._screener = Screener(self._model.network, self._model.options.dc_model)
        self._before: Findings | None = None
        self._screen_seconds = 0.0
        self._bound_seconds = min(BETTER_BOUND_SHARE * budget.remaining, BETTER_BOUND_SECONDS)
        self._notes: list[str] = []
        self._trials = 0

    def run(self) -> Result:
        budget = self._budget
        budget.report(Progress("solving the baseline"))
        baseline = solve_baseline(self._model, budget)
        root = baseline.trial
        if baseline.result.objective is None:
            root = self._feasible_topology(baseline.result)
        if not root.solved:
            return self._report(baseline, baseline.result, Details())

        self._screen_first(root)
        board = self._board(root, baseline.result.objective)
        exhaustive = search(board, self._models, self._settings.seed, self._errands(board))
        self._trials += board.trials

        finishing = replace(budget, deadline=budget.deadline - self._screen_seconds)
        finisher = Finisher(board, self._models, finishing)
        plan, reclosing = finisher.shortened(finisher.best() or baseline)
        if not plan.result.opened.size or cost_of(plan.result) > cost_of(baseline.result):
            plan, reclosing = baseline, {}
        cheapest = min(trial.cost for trial in board.by_count.values())
        steps = finisher.steps(plan)
        details = Details(reclosing, steps, self._screen_last(plan), exhaustive, cheapest)
        if not (exhaustive and self._model.name == "dc") and plan.result.objective is not None:
            budget.report(
                Progress("bounding", plan.result.objective, self._bound.value, board.baseline)
            )
            self._bound.improve(plan.result.objective, budget.share(0.9, self._bound_seconds))
        return self._report(plan, baseline.result, details)

    def _feasible_topology(self, baseline: Result) -> Trial:
        settings, budget = self._settings, self._budget
        budget.report(Progress("searching for a feasible topology"))
        self._bound.solve_root(budget.share(0.3))
        if self._bound.infeasible or budget.spent:
            return Trial(np.empty(0, bool))
        root, self._trials = find_feasible(
            self._models, settings.seed, settings.max_trials, budget.share(0.8)
        )
        if root.solved:
            self._notes.append(f"with nothing opened the case is {baseline.status}")
        if root.solved and settings.secure:
            self._notes.append("the N-1 screen compares with the first feasible topology found")
        return root

    def _board(self, root: Trial, baseline: float | None) -> Board:
        settings, budget = self._settings, self._budget
        toll = settings.min_saving * abs(root.cost)
        rules = Rules(toll, settings.max_trials, self._is_secure if settings.secure else None)
        board = Board(self._model, rules, budget, baseline)
        board.post(root)
        started, most = time.perf_counter(), FINISH_SHARE * budget.remaining

        def seconds_to_keep() -> float:
            """Each opening takes two exact solves to finish: one to reclose it, one for its step."""
            each = EXACT_OVER_ROUGH * (time.perf_counter() - started) / (board.trials + 1)
            finishing = min(each * (2 * board.best.count + 4) + 0.1, most)
            bounding = self._bound_seconds * self._bound.can_improve(self._bound_seconds)
            return finishing + self._screen_seconds + bounding

        board.seconds_to_keep = seconds_to_keep
        return board

    def _errands(self, board: Board) -> list[Errand]:
        def relax() -> Indices | None:
            order = self._bound.solve_root(self._budget.share(ROOT_BOUND_SHARE))
            board.raise_bound(self._bound.value)
            return order

        def approximate() -> Indices | None:
            return None if board.over else dc_suggestion(self._model, self._budget.share(0.05))

        return [relax, approximate] if self._model.name == "ac" else [relax]

    def _screen_first(self, root: Trial) -> None:
        started = time.perf_counter()
        budget = self._budget.share(1 if self._settings.secure else SCREEN_SHARE)
        self._before = self._screener.findings(root.closed, self._model.real_flows(root), budget)
        if self._before:
            self._screen_seconds = 1.5 * (time.perf_counter() - started)

    def _screen_last(self, plan: Verified) -> Findings | None:
        if not (self._before and plan.result.opened.size):
            return self._before
        flows = self._model.real_flows(plan.trial)
        return self._screener.findings(plan.trial.closed, flows, self._budget.extended(0.2))

    def _is_secure(self, model: Model, trial: Trial) -> bool:
        flows, budget = model.real_flows(trial), self._budget.extended(1.0)
        return bool(
            self._before and self._screener.no_worse(trial.closed, flows, self._before, budget)
        )

    def _report(self, plan: Verified, before: Result, details: Details) -> Result:
        settings, result, network = self._settings, plan.result, self._model.network
        rows, cost = grid_of(network).service.branch, result.objective
        openings = [
            Opening(
                row=int(rows[k]) + 1,
                from_bus=int(network.branch.from_bus[rows[k]]),
                to_bus=int(network.branch.to_bus[rows[k]]),
                reclose_cost=finite(details.reclosing.get(k, np.inf)),
            )
            for k in np.flatnonzero(~plan.trial.closed).tolist()
        ]
        solved_both = cost is not None and before.objective is not None
        baseline_is_screened = self._before and before.objective is not None
        summary = Plan(
            saving=cost_of(before) - cost_of(result) if solved_both else None,
            openings=tuple(sorted(openings, key=lambda line: -(line.reclose_cost or np.inf))),
            steps=details.steps,
            screen_before=self._before.counts() if self._before and baseline_is_screened else None,
            screen_after=details.after.counts() if details.after else None,
            market_before=before.market,
            trials=self._trials,
            exhaustive=details.exhaustive,
        )
        result = with_bound(result, self._proven(details))
        result = replace(
            result,
            formulation=f"{self._model.name}-ots",
            status=self._status(result),
            baseline=before.objective,
            plan=summary,
            before=before,
            seconds=Seconds(verify=result.seconds.verify, total=result.seconds.verify),
            notes=(*result.notes, *self._notes, *self._remarks(plan, details)),
        )
        result = account(result, settings.started, assemble=0.0)
        return with_condition(result, plan.problem, settings.condition, self._budget)

    def _proven(self, details: Details) -> float | None:
        """Enumeration proves a DC optimum. An AC one it does not: each solve is only local."""
        if details.exhaustive and self._model.name == "dc" and not self._settings.secure:
            return details.cheapest
        return self._bound.value

    def _status(self, result: Result) -> str:
        if result.objective is not None:
            return OPTIMAL if result.gap is not None and result.gap <= DEFAULT_GAP else FEASIBLE
        if self._bound.infeasible:
            return INFEASIBLE
        return LIMIT if self._budget.spent or result.status == LIMIT else LOCALLY_INFEASIBLE

    def _remarks(self, plan: Verified, details: Details) -> Iterator[str]:
        budget, settings = self._budget, self._settings
        if budget.stop.is_set():
            yield "interrupted"
        if plan.result.objective is None:
            yield (
                "no topology is feasible"
                if self._bound.infeasible
                else "no feasible topology was found"
            )
            yield from explain_infeasibility(plan.problem, budget)
            return
        if self._proven(details) is None:
            yield self._bound.obstacle
        if len(details.reclosing) < plan.trial.count:
            yield "there was no time to find what reclosing each line would cost"
        if not details.after:
            yield "there was no time for the N-1 screen"
        if settings.secure:
            yield "the N-1 test is a DC screen by outage distribution factors, not an AC analysis"
