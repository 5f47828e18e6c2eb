"""One run of `switch`, stage by stage, within one time limit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from otsengine.opf.infeasibility import explain_infeasibility
from otsengine.opf.settle import cost_of
from otsengine.problem import Problem
from otsengine.result import Result
from otsengine.solvers.base import INFEASIBLE, LIMIT, LOCALLY_INFEASIBLE
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now
from otsengine.support.workers import in_parallel
from otsengine.switching.feasibility import Start, find_feasible, solve_baseline
from otsengine.switching.finish import Finisher
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.ordering import in_order
from otsengine.switching.outcome import Outcome, without_solution
from otsengine.switching.proof import MOST_SECONDS, Proof
from otsengine.switching.safety import Safety
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Model, Topology, Trial
from otsengine.switching.search.stages import search
from otsengine.switching.terms import Effort

# The most that a stage may take, as shares of the time that is left.
FEASIBILITY_SHARE = 0.8
ROOT_BOUND_SHARE = 0.9
SUGGESTION_SHARE = 0.05
FINISH_SHARE = 0.25
QUICK_SECONDS = 1.5
STEPS_TO_KEEP_TIME_FOR = 20
SECURE_NOTE = "the N-1 test is a DC screen by outage distribution factors, not an AC analysis"


class Run:
    def __init__(self, models: Sequence[GridModel], effort: Effort, budget: Budget) -> None:
        self._models, self._model, self._space = models, models[0], models[0].space
        self._effort, self._budget = effort, budget
        self._proof = Proof(self._model, budget.remaining, effort.workers)
        self._bound = self._proof.bound
        budget.report(Progress("solving the baseline"))
        started = now()
        baseline, self._start = solve_baseline(self._model, budget)
        self._exact_seconds = now() - started
        self._safety = Safety(self._start.model, len(models))
        self._found = Outcome(baseline, plan=baseline)
        if effort.secure:
            self._found.notes.append(SECURE_NOTE)

    def run(self) -> tuple[Result, Problem | None]:
        """The result, and the problem of the network as its actions leave it."""
        found, start = self._found, self._first_topology()
        root, found.trials = start.root, start.trials
        if root.solved and start.model is not self._model:
            self._safety = Safety(start.model, len(self._models))
            self._model, self._models = start.model, [start.model]
            found.notes.append("newton could not solve this grid, so IPOPT priced the topologies")
        if root.solved:
            first = found.baseline.trial if found.baseline.trial.solved else root
            self._model.compare_with(first)
            self._safety.look_before(first, self._budget, must_screen=self._effort.secure)
            self._time_again(root)
            incumbent = self._incumbent(root)
            in_parallel(
                [partial(self._plan, incumbent), partial(self._proof.beside, incumbent)],
                self._budget,
            )
            self._prove(incumbent)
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
        if first:
            if found.baseline.trial.solved:
                self._model.compare_with(found.baseline.trial)
            found.notes.append("the baseline is not radial, so the plan may be worse than it")
            found.plan = Verified(Trial(UNCHANGED), None, without_solution(found.baseline.result))
            if (root := self._start.model.solve(first, None, budget, exact=True)).solved:
                return self._start._replace(root=root)
        elif found.baseline.result.objective is not None:
            return self._start
        budget.report(Progress("searching for a feasible topology"))
        self._bound.solve_root(budget.share(1 - FEASIBILITY_SHARE))
        if self._bound.infeasible or budget.spent:
            return Start(self._model, Trial(first))
        start = find_feasible(
            self._models, effort.seed, effort.max_trials, budget.share(FEASIBILITY_SHARE)
        )
        if start.root.solved and found.baseline.result.objective is None:
            found.notes.append(f"with nothing switched the case is {found.baseline.result.status}")
            if effort.secure or self._space.options.outages is not None:
                found.notes.append(
                    "a plan's safety is held against the first feasible topology found"
                )
        return start

    def _time_again(self, root: Trial) -> None:
        """For the time to keep back: on a small grid the first solve mostly loads kernels."""
        if self._exact_seconds < QUICK_SECONDS:
            started = now()
            if (again := self._model.solve(root.topology, None, self._budget, exact=True)).solved:
                self._model.verify(again)
                self._exact_seconds = min(self._exact_seconds, now() - started)

    def _incumbent(self, root: Trial) -> Incumbent:
        found, effort, budget = self._found, self._effort, self._budget

        def passes_screen(_: Model, trial: Trial) -> bool:
            return self._safety.passes_screen(trial, budget)

        rules = Rules(
            effort.min_saving * abs(root.cost),
            effort.max_trials,
            passes_screen if effort.secure else None,
        )
        incumbent = Incumbent(self._space, root, rules, budget, found.baseline.result.objective)
        most = FINISH_SHARE * budget.remaining

        def seconds_to_keep() -> float:
            count = incumbent.best.count
            solves = 4 * count + min(count, STEPS_TO_KEEP_TIME_FOR) + 4
            finishing = min(solves * self._exact_seconds / min(len(self._models), 2) + 0.1, most)
            return finishing + self._safety.seconds_to_keep + self._proof.seconds_to_keep(incumbent)

        incumbent.seconds_to_keep = seconds_to_keep
        return incumbent

    def _plan(self, incumbent: Incumbent) -> None:
        def relax() -> Sequence[Topology]:
            order = self._bound.solve_root(incumbent.available().share(ROOT_BOUND_SHARE))
            incumbent.raise_bound(self._bound.value)
            return () if order is None else self._space.towards(order)

        def approximate() -> Sequence[Topology]:
            return self._model.suggestion(incumbent.available().share(SUGGESTION_SHARE))

        found, heuristics = self._found, [relax, approximate]
        try:
            found.exhaustive = search(incumbent, self._models, self._effort.seed, heuristics)
        finally:
            self._proof.search_ended.set()
        found.trials += incumbent.trials
        self._finish(incumbent)

    def _finish(self, incumbent: Incumbent) -> None:
        found, budget = self._found, self._budget
        budget.report(
            Progress("verifying", incumbent.best.cost, self._bound.value, incumbent.baseline)
        )
        finishing = replace(budget, deadline=budget.deadline - self._safety.seconds_to_keep)
        finisher = Finisher(incumbent, self._models, finishing.share(0.55))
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
            self._order(finishing.share(0.7))
            self._steps(incumbent, finishing)
        self._safety.look_after(plan.trial, budget)

    def _order(self, budget: Budget) -> None:
        found = self._found
        model, baseline = self._model.lenient(), found.baseline.trial
        found.order = in_order(model, baseline, found.plan, self._safety, budget)

    def _steps(self, incumbent: Incumbent, budget: Budget) -> None:
        self._found.steps = Finisher(incumbent, self._models[-1:], budget).steps(self._found.plan)

    def _prove(self, incumbent: Incumbent) -> None:
        """Enumeration proves a DC optimum. An AC one it does not, since each solve is local."""
        found, cost, budget = self._found, self._found.plan.result.objective, self._budget
        if cost is None:
            return
        budget.report(Progress("bounding", cost, self._bound.value, incumbent.baseline))
        listing = budget.share(0.5, MOST_SECONDS).silent()
        is_listed = found.exhaustive and self._model.is_global and not self._effort.secure
        if is_listed and all(
            self._model.disproves(one, cost, listing) for one in incumbent.unsolved
        ):
            found.bound = min(trial.cost for trial in incumbent.by_count.values())
        else:
            self._proof.after(incumbent, cost, budget)

    def _conclude(self) -> Result:
        found, bound, budget = self._found, self._bound, self._budget
        status = INFEASIBLE if bound.infeasible else LIMIT if budget.spent else LOCALLY_INFEASIBLE
        if found.bound is None:
            found.bound = bound.value
            found.notes += bound.notes
        if budget.stop.is_set():
            found.notes.append("interrupted")
        if found.plan.result.objective is None:
            found.notes.append(f"no topology {'is' if bound.infeasible else 'was found'} feasible")
            if status != LIMIT and found.plan.problem:
                found.notes += explain_infeasibility(found.plan.problem, budget)
        elif found.bound is None:
            found.notes.append(bound.obstacle)
        return found.result(self._model, self._safety, status)
