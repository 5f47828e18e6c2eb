"""An order for a plan's actions in which every step has a solution."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from otsengine.support.budget import Budget
from otsengine.switching.actions import Flip
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.search.model import UNCHANGED, Topology, Trial

# So many actions are tried for one that gains, before one that loses is taken.
LOOK_AHEAD = 4
DEAD_ENDS = 30  # for each action, before the search gives up

# An action that is taken or undone, the trial after it, and its checked objective.
Taken = tuple[Any, Trial, float]


class Order(NamedTuple):
    """Each action with the objective after it, if that is known. `obstacle` says why one is not."""

    steps: Sequence[tuple[Any, float | None]]
    obstacle: str | None = None


def in_order(model: GridModel, baseline: Trial, plan: Verified, budget: Budget) -> Order:
    """Depth first from the baseline, what promises most first. Failing that, back from the plan."""
    target = plan.trial.topology
    path = _Paths(model, plan, budget).longest(
        baseline if baseline.solved else Trial(UNCHANGED), target
    )
    steps: list[tuple[Any, float | None]] = [(action, cost) for action, _, cost in path]
    if len(path) == len(target):
        return Order(steps)
    done = path[-1][1].topology if path else UNCHANGED
    back = _Paths(model, plan, budget).longest(plan.trial, done)
    costs = [plan.result.objective, *(cost for _, _, cost in back)]
    last = [(action, cost) for (action, _, _), cost in zip(back, costs, strict=False)][::-1]
    between = _closings_first(model, (back[-1][1].topology if back else target) - done)
    middle = [(action, costs[-1] if action == between[-1] else None) for action in between]
    unknown = max(len(between) - 1, 0)
    if not unknown:
        return Order(steps + middle + last)
    cause = "there was no time to find an" if budget.spent else "there seems to be no"
    together = f"steps {len(steps) + 1} to {len(steps) + len(between)} belong together"
    obstacle = f"{cause} order in which every step has a solution: {together}"
    return Order(steps + middle + last, obstacle)


def _closings_first(model: GridModel, actions: Topology) -> list[Any]:
    as_filed = model.space.as_filed
    return sorted(actions, key=lambda one: (not isinstance(one, Flip) or as_filed[one.branch], one))


class _Paths:
    def __init__(self, model: GridModel, plan: Verified, budget: Budget) -> None:
        self._model, self._plan, self._budget = model, plan, budget
        self._seen: set[Topology] = set()

    def longest(self, start: Trial, target: Topology) -> list[Taken]:
        """The longest way towards the target that it finds."""
        path: list[Taken] = []
        best, stack, dead_ends = path, [self._next(start, target)], 0
        while (
            stack
            and len(best) < len(start.topology ^ target)
            and dead_ends < DEAD_ENDS * len(self._plan.trial.topology)
        ):
            if step := next(stack[-1], None):
                path = [*path, step]
                stack.append(self._next(step[1], target))
                best = max(best, path, key=len)
            else:
                path, dead_ends = path[:-1], dead_ends + 1
                stack.pop()
        return best

    def _next(self, here: Trial, target: Topology) -> Iterator[Taken]:
        model, space = self._model, self._model.space
        losing: list[Taken] = []
        actions = _closings_first(model, here.topology ^ target)
        if here.solved:
            # On a radial grid a closing is followed by the opening that it makes room for.
            has_loop = space.scope.radial and not space.allows(here.topology)
            slopes, closed = model.slopes(here), space.closed(here.topology)
            actions.sort(
                key=lambda one: (
                    has_loop and not closed[one.branch],
                    slopes[one.branch] if isinstance(one, Flip) else 0.0,
                )
            )
        for action in actions:
            if (step := self._step(here, action)) is None:
                continue
            if step[1].cost <= here.cost or space.scope.radial:
                yield step
            elif len(losing := [*losing, step]) == LOOK_AHEAD:
                yield from sorted(losing, key=lambda one: one[2])
                losing = []
        yield from sorted(losing, key=lambda one: one[2])

    def _step(self, here: Trial, action: Any) -> Taken | None:
        model, topology, plan = self._model, here.topology ^ {action}, self._plan
        if topology == plan.trial.topology and plan.result.objective is not None:
            return action, plan.trial, plan.result.objective
        if topology in self._seen or self._budget.spent or not model.space.can_pass(topology):
            return None
        self._seen.add(topology)
        trial = model.solve(topology, here, self._budget)
        trial = model.solve(topology, trial, self._budget, exact=True) if trial.solved else trial
        cost = model.verify(trial).result.objective if trial.solved else None
        return None if cost is None else (action, trial, cost)
