"""What a switching search found, as a `Result`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from otsengine.network.network import service_of
from otsengine.opf.settle import cost_of, is_proven, with_bound
from otsengine.result import Opening, Plan, Result, Seconds, Step
from otsengine.security.screen import Findings
from otsengine.solvers.base import DEFAULT_GAP, FEASIBLE, OPTIMAL, finite
from otsengine.switching.actions import Flip
from otsengine.switching.models.base import Verified


@dataclass
class Outcome:
    """Filled in stage by stage. `reclosing` gives $/h by action."""

    baseline: Verified
    plan: Verified
    bound: float | None = None
    reclosing: dict[Flip, float] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    screen_before: Findings | None = None
    screen_after: Findings | None = None
    trials: int = 0
    exhaustive: bool = False
    notes: list[str] = field(default_factory=list)

    def result(self, status_if_unsolved: str) -> Result:
        result, before = with_bound(self.plan.result, self.bound), self.baseline.result
        proven = is_proven(result.objective, result.bound, DEFAULT_GAP)
        solved_before, screened = before.objective is not None, self.screen_before
        summary = Plan(
            saving=cost_of(before) - cost_of(result) if solved_before else None,
            openings=self._openings(),
            steps=self.steps,
            screen_before=screened.counts() if screened and solved_before else None,
            screen_after=self.screen_after.counts() if self.screen_after else None,
            trials=self.trials,
            exhaustive=self.exhaustive,
        )
        status = OPTIMAL if proven else FEASIBLE
        return replace(
            result,
            formulation=f"{result.formulation}-ots",
            status=status_if_unsolved if result.objective is None else status,
            baseline=before.objective,
            plan=summary,
            before=before,
            seconds=Seconds(verify=result.seconds.verify, total=result.seconds.verify),
            notes=(*result.notes, *self.notes, *self._omissions()),
        )

    def _openings(self) -> tuple[Opening, ...]:
        """The dearest to reclose first."""
        network = self.baseline.problem.network
        rows, branch = service_of(network).branch, network.branch
        flips = sorted(self.plan.trial.topology)
        costs = {int(rows[flip.branch]): self.reclosing.get(flip, np.inf) for flip in flips}
        return tuple(
            Opening(row + 1, int(branch.from_bus[row]), int(branch.to_bus[row]), finite(cost))
            for row, cost in sorted(costs.items(), key=lambda item: -item[1])
        )

    def _omissions(self) -> Iterator[str]:
        if missing := self.plan.trial.count - len(self.reclosing):
            yield f"there was no time to find the cost of reclosing {missing} of the lines"
        if self.plan.trial.solved and not self.screen_after:
            yield "there was no time for the N-1 screen"
