"""From the search's rough plans to exact ones that have passed the independent check."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple, TypeVar

import numpy as np

from otsengine.formulations import build
from otsengine.opf.outcome import to_result
from otsengine.problem import Problem
from otsengine.result import Result, Step
from otsengine.support.budget import Budget
from otsengine.switching.board import Board
from otsengine.switching.search import in_parallel
from otsengine.switching.trial import Model, Trial, flipped

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Verified(NamedTuple):
    trial: Trial
    problem: Problem
    result: Result


class Finisher:
    def __init__(self, board: Board, models: Sequence[Model], budget: Budget) -> None:
        self._board, self._models, self._budget = board, models, budget

    def best(self) -> Verified | None:
        """The best plan with openings that stands up to an exact solve, even after Ctrl-C."""
        budget = self._budget.extended(1.2)
        for trial in reversed(self._board.records):
            if trial.count and (plan := self._verify(self._models[0], trial, budget)):
                return plan
        return None

    def trim(self) -> None:
        """Reclose what rough solves show not to pay, so that one exact pass is mostly enough."""
        board, toll, budget = self._board, self._board.rules.toll, self._budget.share(0.3)

        def reclose(model: Model, branch: int) -> None:
            best = board.best
            if not (budget.spent or best.closed[branch]):
                trial = model.solve(flipped(best.closed, branch), best, budget, best.cost + toll)
                if trial.solved:
                    board.post(trial)

        if not board.rules.admits:
            self._each(reclose, np.flatnonzero(~board.best.closed).tolist())

    def shortened(self, plan: Verified) -> tuple[Verified, dict[int, float]]:
        """The plan without the openings that do not pay, and the cost of reclosing each other one.

        That cost is infinite where reclosing has no solution, and missing where time ran out.
        """
        while True:
            opened = np.flatnonzero(~plan.trial.closed).tolist()
            reclosed = self._each(partial(self._reclose, plan.trial), opened)
            costs = {k: trial.cost - plan.trial.cost for k, trial in reclosed.items()}
            before = plan
            for branch in sorted(costs, key=costs.__getitem__):
                if costs[branch] >= self._board.rules.toll or self._budget.spent:
                    break
                trial = Trial(flipped(plan.trial.closed, branch), state=plan.trial.state)
                shorter = self._verify(self._models[0], trial, self._budget)
                if shorter and self._board.merit(shorter.trial) < self._board.merit(plan.trial):
                    plan = shorter
            if plan is before:
                return plan, costs

    def steps(self, plan: Verified) -> tuple[Step, ...]:
        """The best verified cost with at most 1, 2, 3, ... openings, up to the plan's number."""
        by_count, last = self._board.by_count, plan.trial.count
        counts: list[int] = []
        least = np.inf
        for count in sorted(count for count in by_count if count < last):
            if by_count[count].cost < least:
                counts, least = [*counts, count], by_count[count].cost

        def step(model: Model, count: int) -> Step | None:
            return _step(self._verify(model, by_count[count], self._budget))

        found, steps, best = {**self._each(step, counts), last: _step(plan)}, [], None
        unchecked = min(set(counts) - set(found), default=last)  # where time ran out
        for count in [*range(unchecked), last]:
            if (new := found.get(count)) and (best is None or new.objective < best.objective):
                best = new
            if best and count:
                steps.append(Step(count, best.objective, best.opened))
        return tuple(steps)

    def _reclose(self, plan: Trial, model: Model, branch: int) -> Trial:
        return model.solve(flipped(plan.closed, branch), plan, self._budget, exact=True)

    def _verify(self, model: Model, rough: Trial, budget: Budget) -> Verified | None:
        admits = self._board.rules.admits
        trial = model.solve(rough.closed, rough, budget, exact=True)
        if not trial.solved or (admits and trial.count and not admits(model, trial)):
            return None
        opened = self._board.grid.service.branch[~trial.closed] + 1
        problem = build(model.network.open(opened), model.name, model.options)
        result = replace(to_result(problem, model.solution(trial, problem)), opened=opened)
        return None if result.objective is None else Verified(trial, problem, result)

    def _each(
        self, task: Callable[[Model, Item], Outcome], items: Sequence[Item]
    ) -> dict[Item, Outcome]:
        """The outcomes that all workers together finish in time."""
        waiting, outcomes = iter(items), {}

        def work(model: Model) -> None:
            for item in takewhile(lambda _: not self._budget.spent, waiting):
                outcome = task(model, item)
                if not self._budget.spent:
                    outcomes[item] = outcome

        in_parallel(self._board, [partial(work, model) for model in self._models])
        return outcomes


def _step(plan: Verified | None) -> Step | None:
    if plan is None or plan.result.objective is None:
        return None
    return Step(plan.trial.count, plan.result.objective, tuple(plan.result.opened.tolist()))
