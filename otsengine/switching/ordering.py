"""An order for a plan's actions in which every step has a solution, and few are less safe."""

from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple

from otsengine.support.budget import Budget
from otsengine.switching.actions import Flip
from otsengine.switching.models.base import GridModel, Verified
from otsengine.switching.safety import Safety
from otsengine.switching.search.model import UNCHANGED, Topology, Trial

# So many actions are tried for one that gains, before one that loses is taken.
LOOK_AHEAD = 4
DEAD_ENDS = 30  # for each action, before the search gives up
# Every order of so many actions can be tried. A longer plan gets as many more solves as that
# takes, and two for each action.
SHORT_PLAN = 6


class Taken(NamedTuple):
    """An action that is taken or undone, the trial after it, and its checked objective."""

    action: Any
    trial: Trial
    objective: float


class Order(NamedTuple):
    """Each action with the objective after it, if that is known. `obstacle` says why one is not."""

    steps: Sequence[tuple[Any, float | None]]
    obstacle: str | None = None


def in_order(
    model: GridModel, baseline: Trial, plan: Verified, safety: Safety, budget: Budget
) -> Order:
    """Depth first from the baseline, what promises most first. Failing that, back from the plan.

    It leaves the verdict on each step with `safety`.
    """
    target, paths = plan.trial.topology, _Paths(model, plan, budget)
    start = baseline if baseline.solved else Trial(UNCHANGED)
    path = paths.longest(start, target)
    done = path[-1].trial.topology if path else UNCHANGED
    back = paths.longest(plan.trial, done)
    judging = budget.share(1, safety.seconds_for_steps)
    if done == target:
        path = _Safest(paths, safety, judging).instead_of(path, start)
    for step in (*path, *back):
        if step.trial is not plan.trial:
            safety.is_less_safe(step.trial, judging)
    steps: list[tuple[Any, float | None]] = [(action, cost) for action, _, cost in path]
    costs = [plan.result.objective, *(cost for _, _, cost in back)]
    last = [(action, cost) for (action, _, _), cost in zip(back, costs, strict=False)][::-1]
    between = _closings_first(model, (back[-1].trial.topology if back else target) - done)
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
    """`known` has each topology that was tried, with its trial and objective if it has them."""

    def __init__(self, model: GridModel, plan: Verified, budget: Budget) -> None:
        self._model, self._plan, self._budget = model, plan, budget
        self.known: dict[Topology, tuple[Trial, float] | None] = {}
        if plan.result.objective is not None:
            self.known[plan.trial.topology] = plan.trial, plan.result.objective

    def longest(self, start: Trial, target: Topology) -> list[Taken]:
        """The longest way towards the target that it finds."""
        path: list[Taken] = []
        seen: set[Topology] = set()
        best, stack, dead_ends = path, [self.onward(start, target, self._budget)], 0
        while (
            stack
            and len(best) < len(start.topology ^ target)
            and dead_ends < DEAD_ENDS * len(self._plan.trial.topology)
        ):
            if step := next((one for one in stack[-1] if one.trial.topology not in seen), None):
                path = [*path, step]
                seen.add(step.trial.topology)
                stack.append(self.onward(step.trial, target, self._budget))
                best = max(best, path, key=len)
            else:
                path, dead_ends = path[:-1], dead_ends + 1
                stack.pop()
        return best

    def onward(
        self, here: Trial, target: Topology, budget: Budget, last: Container[Any] = ()
    ) -> Iterator[Taken]:
        """The steps that have a solution, with those that gain first, and these actions `last`."""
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
                    one in last,
                    slopes[one.branch] if isinstance(one, Flip) else 0.0,
                )
            )
        for action in actions:
            if (step := self._step(here, action, budget)) is None:
                continue
            if step.trial.cost <= here.cost or space.scope.radial:
                yield step
            elif len(losing := [*losing, step]) == LOOK_AHEAD:
                yield from sorted(losing, key=lambda one: one.objective)
                losing = []
        yield from sorted(losing, key=lambda one: one.objective)

    def _step(self, here: Trial, action: Any, budget: Budget) -> Taken | None:
        model, topology = self._model, here.topology ^ {action}
        if topology not in self.known and not budget.spent and model.space.can_pass(topology):
            trial = model.solve(topology, here, budget)
            trial = model.solve(topology, trial, budget, exact=True) if trial.solved else trial
            cost = model.verify(trial).result.objective if trial.solved else None
            self.known[topology] = None if cost is None else (trial, cost)
        found = self.known.get(topology)
        return Taken(action, *found) if found else None


class _Safest:
    """Branch and bound on the number of steps that leave the grid less safe than the baseline."""

    def __init__(self, paths: _Paths, safety: Safety, budget: Budget) -> None:
        self._paths, self._safety, self._budget = paths, safety, budget
        self._reached: dict[Topology, int] = {}  # with so few such steps
        self._harmful: set[Any] = set()

    def instead_of(self, path: list[Taken], start: Trial) -> list[Taken]:
        """A long plan that is itself less safe stays as it is: its steps are the lesser matter."""
        self._best, self._target = path, path[-1].trial.topology
        self._fewest = sum(map(self._counts, path))
        self._most_known = len(self._paths.known) + 2**SHORT_PLAN + 2 * len(path)
        if self._fewest and (
            len(path) <= SHORT_PLAN or not self._safety.is_less_safe(path[-1].trial, self._budget)
        ):
            self._extend([], start, 0)
        return self._best

    def _counts(self, step: Taken) -> bool:
        """Every order has the last step."""
        is_last = step.trial.topology == self._target
        return not is_last and self._safety.is_less_safe(step.trial, self._budget)

    def _is_over(self, count: int) -> bool:
        return count >= self._fewest or len(self._paths.known) > self._most_known

    def _extend(self, path: list[Taken], here: Trial, count: int) -> None:
        if count >= min(self._fewest, self._reached.get(here.topology, count + 1)):
            return
        self._reached[here.topology] = count
        if here.topology == self._target:
            self._best, self._fewest = path, count
        if self._is_over(count):
            return
        less_safe = []
        for step in self._paths.onward(here, self._target, self._budget, self._harmful):
            if self._counts(step):
                less_safe.append(step)
                self._harmful.add(step.action)
            elif (
                step.trial.topology in self._safety.verdicts or step.trial.topology == self._target
            ):
                self._extend([*path, step], step.trial, count)
            if self._is_over(count):
                return
        for step in less_safe:
            self._extend([*path, step], step.trial, count + 1)
