"""What a switching search found, as a `Result`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate
from operator import or_
from typing import Any

from otsengine.formulations import APPROXIMATION
from otsengine.network.actions import OPEN, BusSplit, Switching
from otsengine.network.network import name_of
from otsengine.network.service import some
from otsengine.opf.settle import cost_of, with_bound
from otsengine.result import Market, Opening, Plan, Result, Seconds, Step
from otsengine.solvers.base import DEFAULT_GAP, FEASIBLE, OPTIMAL, finite
from otsengine.solvers.claims import is_proven
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.ordering import Order
from otsengine.switching.safety import Safety


@dataclass
class Outcome:
    """Filled in stage by stage. `undoing` gives, by action, what undoing it alone adds."""

    baseline: Verified
    plan: Verified
    bound: float | None = None
    undoing: dict[Any, float] = field(default_factory=dict)
    order: Order = field(default_factory=lambda: Order([]))
    steps: tuple[Step, ...] = ()
    trials: int = 0
    exhaustive: bool = False
    notes: list[str] = field(default_factory=list)

    def result(self, model: GridModel, safety: Safety, status_if_unsolved: str) -> Result:
        result, before = with_bound(self.plan.result, self.bound), self.baseline.result
        solved = result.objective is not None
        solved_before = before.objective is not None
        actions = self._actions(model, safety)
        less_safe = safety.verdicts.get(self.plan.trial.topology, ())
        network = model.space.apply(self.plan.trial.topology)
        summary = Plan(
            saving=cost_of(before) - cost_of(result) if solved_before and solved else None,
            openings=self._openings(model, actions),
            steps=self.steps,
            screen_before=safety.screen_before.counts()
            if safety.screen_before and solved_before
            else None,
            screen_after=safety.screen_after.counts() if safety.screen_after and solved else None,
            trials=self.trials,
            exhaustive=self.exhaustive,
            less_safe=less_safe,
            actions=actions,
            network=network if solved else None,
        )
        if before.security is None and safety.before and solved_before:
            before = replace(before, security=safety.before.security())
        status = OPTIMAL if is_proven(result.objective, result.bound, DEFAULT_GAP) else FEASIBLE
        if result.security and result.security.unsolved:
            status = FEASIBLE
        notes = [*result.notes, *self.notes, *self._omissions(model, safety)]
        notes += _warnings(summary, is_secured=model.space.options.outages is not None)
        return replace(
            result,
            formulation=f"{result.formulation}-ots",
            status=status if solved else status_if_unsolved,
            baseline=before.objective,
            plan=summary,
            before=before,
            security=result.security
            or (safety.after.security() if safety.after and solved else None),
            security_before=before.security,
            seconds=Seconds(verify=result.seconds.verify, total=result.seconds.verify),
            notes=tuple(notes),
        )

    def _actions(self, model: GridModel, safety: Safety) -> tuple[Switching | BusSplit, ...]:
        records = model.space.records(self.plan.trial.topology)
        taken = accumulate((frozenset([action]) for action, _ in self.order.steps), or_)
        return tuple(
            replace(
                records[action],
                objective=cost,
                name=name_of(model.space.network, records[action]),
                undo_cost=finite(self.undoing.get(action, math.inf)),
                less_safe=safety.verdicts.get(topology),
            )
            for (action, cost), topology in zip(self.order.steps, taken, strict=True)
        )

    def _openings(
        self, model: GridModel, actions: tuple[Switching | BusSplit, ...]
    ) -> tuple[Opening, ...]:
        """The dearest to reclose first."""
        branch = model.space.network.branch
        lines = (
            Opening(
                one.row,
                int(branch.from_bus[one.row - 1]),
                int(branch.to_bus[one.row - 1]),
                one.undo_cost,
            )
            for one in actions
            if isinstance(one, Switching) and one.kind == OPEN
        )

        def rank(line: Opening) -> tuple[float, int]:
            return -math.inf if line.reclose_cost is None else -line.reclose_cost, line.row

        return tuple(sorted(lines, key=rank))

    def _omissions(self, model: GridModel, safety: Safety) -> Iterator[str]:
        if rows := model.space.dead_ties:
            yield f"branch rows {some(rows)} lead to a dead bus, so no plan or bound closes them"
        if self.order.obstacle:
            yield self.order.obstacle
        if missing := self.plan.trial.count - len(self.undoing):
            yield f"there was no time to find the cost of undoing {missing} of the actions"
        if self.plan.trial.solved:
            yield from safety.omissions()
        if safety.was_singular:
            yield "reactances cancel in a loop, so the N-1 screen used |r + jx|"


def _warnings(plan: Plan, *, is_secured: bool) -> Iterator[str]:
    steps = list(enumerate(plan.actions[:-1], 1))
    if plan.less_safe:
        remedy = "" if is_secured else ". `--outages all` prevents that"
        yield f"the plan is less safe than the baseline: {'; '.join(plan.less_safe)}{remedy}"
    elif less_safe := [step for step, action in steps if action.less_safe]:
        yield f"on the way the grid is less safe than the baseline, after step {some(less_safe)}"
    unknown = [k for k, one in steps if one.less_safe is None and one.objective is not None]
    if unknown and plan.actions[-1].less_safe is not None:
        yield f"there was no time to judge the safety after {len(unknown)} of the steps"


def without_solution(result: Result) -> Result:
    """In the place of a plan, where even the baseline's solution will not do as one."""

    def blank(table: Any, *kept: str) -> Any:
        return replace(
            table,
            **{
                entry.name: getattr(table, entry.name) * math.nan
                for entry in fields(table)
                if entry.name not in kept
            },
        )

    tables: dict[str, Any] = {
        "bus": blank(result.bus, "id"),
        "gen": blank(result.gen),
        "branch": blank(result.branch, "closed"),
        "dcline": blank(result.dcline),
    }
    unknown: dict[str, Any] = dict.fromkeys(
        ("objective", "cost", "losses", "violation", "security", "x")
    )
    return replace(result, **tables, **unknown, meaning=APPROXIMATION, market=Market())
