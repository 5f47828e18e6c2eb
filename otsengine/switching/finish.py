"""From the search's rough plans to exact ones that have passed the independent check."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from otsengine.result import Step
from otsengine.support.budget import Budget
from otsengine.support.workers import share_out
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.incumbent import Incumbent
from otsengine.switching.search.model import Topology, Trial

MOST_OVERTIME = 6.0  # seconds

Item = TypeVar("Item")
Value = TypeVar("Value")


class Finisher:
    def __init__(self, incumbent: Incumbent, models: Sequence[GridModel], budget: Budget) -> None:
        self._incumbent, self._models, self._budget = incumbent, models, budget

    def best(self, exact_seconds: float) -> Verified | None:
        """The best plan with actions that stands up to an exact solve, even after Ctrl-C."""
        budget = self._budget.extended(min(max(1.2, exact_seconds), MOST_OVERTIME))
        for trial in reversed(self._incumbent.records):
            if trial.count and (
                plan := self._verify(self._models[0], trial.topology, trial, budget)
            ):
                return plan
        return None

    def trim(self) -> None:
        """Undo what rough solves show not to pay, so that one exact pass is mostly enough."""
        incumbent, budget = self._incumbent, self._budget.share(0.3)

        def undo(model: GridModel, action: Any) -> None:
            best = incumbent.best
            if (
                action in best.topology
                and not budget.spent
                and model.space.allows(best.topology - {action})
            ):
                cutoff = best.cost + incumbent.rules.toll
                trial = model.solve(best.topology - {action}, best, budget, cutoff)
                if trial.solved:
                    incumbent.post(trial)

        if not incumbent.rules.admits:
            self._each(undo, sorted(incumbent.best.topology))

    def shortened(self, plan: Verified) -> tuple[Verified, dict[Any, float]]:
        """The plan without the actions that do not pay, and the cost of undoing each other one.

        That cost is infinite where undoing has no solution, and missing where time ran out.
        """
        merit = self._incumbent.merit
        while True:
            undone = self._each(partial(self._undo, plan.trial), sorted(plan.trial.topology))
            costs = {action: trial.cost - plan.trial.cost for action, trial in undone.items()}
            before = plan
            for action in sorted(costs, key=costs.__getitem__):
                if costs[action] >= self._incumbent.rules.toll or self._budget.spent:
                    break
                topology = plan.trial.topology - {action}
                shorter = self._verify(self._models[0], topology, plan.trial, self._budget)
                if shorter and merit(shorter.trial) < merit(plan.trial):
                    plan = shorter
            if plan is before:
                return plan, costs

    def steps(self, plan: Verified) -> tuple[Step, ...]:
        """The best verified cost with at most 1, 2, 3, ... actions, up to the plan's number."""
        by_count, last = self._incumbent.by_count, plan.trial.count
        counts: list[int] = []
        least = np.inf
        for count in sorted(count for count in by_count if count < last):
            if by_count[count].cost < least:
                counts, least = [*counts, count], by_count[count].cost

        def step(model: GridModel, count: int) -> Step | None:
            rough = by_count[count]
            return _step(model, self._verify(model, rough.topology, rough, self._budget))

        found = {**self._each(step, counts), last: _step(self._models[0], plan)}
        steps = []
        best = None
        unchecked = min(set(counts) - set(found), default=last)  # where time ran out
        for count in [*range(unchecked), last]:
            if (new := found.get(count)) and (best is None or new.objective < best.objective):
                best = new
            if best and count:
                steps.append(replace(best, max_open=count))
        return tuple(steps)

    def _undo(self, plan: Trial, model: GridModel, action: Any) -> Trial:
        topology = plan.topology - {action}
        if not model.space.can_pass(topology):
            return Trial(topology)
        return model.lenient().solve(topology, plan, self._budget, exact=True)

    def _verify(
        self, model: GridModel, topology: Topology, warm: Trial, budget: Budget
    ) -> Verified | None:
        if not model.space.allows(topology):
            return None
        admits = self._incumbent.rules.admits
        trial = model.solve(topology, warm, budget, exact=True)
        if not trial.solved or (admits and topology and not admits(model, trial)):
            return None
        plan = model.verify(trial)
        if plan.result.objective is None:
            return None
        return plan._replace(result=replace(plan.result, opened=model.space.opened(topology)))

    def _each(
        self, task: Callable[[GridModel, Item], Value], items: Sequence[Item]
    ) -> dict[Item, Value]:
        """The values that all workers together finish in time."""
        return share_out(task, self._models, items, self._budget)


def _step(model: GridModel, plan: Verified | None) -> Step | None:
    if plan is None or plan.result.objective is None:
        return None
    actions = tuple(model.space.records(plan.trial.topology).values())
    return Step(len(actions), plan.result.objective, tuple(plan.result.opened.tolist()), actions)
