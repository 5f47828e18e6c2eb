"""`switch`: what to switch, in which order, what that saves, and how much more there could be."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from otsengine.conditioning.of_result import with_condition
from otsengine.io.list_notes import note, with_list_notes
from otsengine.io.outages import OutageList, RowList
from otsengine.network import Network
from otsengine.network.contingencies import Contingencies
from otsengine.opf.outcome import account
from otsengine.result import COST, LOSSES, OVERLOAD, Result
from otsengine.support.budget import Budget, Listener
from otsengine.support.clock import now
from otsengine.support.workers import cores
from otsengine.switching.actions import Actions
from otsengine.switching.models.choice import model_for
from otsengine.switching.models.losses import in_megawatts
from otsengine.switching.restoration import Found, best_of, spaces_that_restore
from otsengine.switching.run import Run
from otsengine.switching.terms import MIN_SAVING, Criteria, Effort, Freedom, Goal, plan_space

# On fewer buses a trial is mostly Python, and two threads that trade the GIL are slower than one.
TWO_THREADS_FROM = 200
MIN_RELIEF = 5e-3  # the share of the overload that an action must save, to relieve it with few


@with_list_notes
def switch(
    network: Network,
    *,
    model: str = "ac",
    objective: str = COST,
    actions: str | Iterable[str] = "open",
    max_actions: int | None = None,
    max_open: int | None = None,
    switchable: ArrayLike | None = None,
    splittable: RowList | None = None,
    radial: bool = False,
    outages: OutageList | None = None,
    monitor: RowList | None = None,
    overload_price: float = 2000.0,
    islanding: str = "solve",
    q_limits: bool = False,
    rules: str | None = None,
    open: ArrayLike | None = None,
    time_limit: float | None = 60.0,
    workers: int | None = None,
    seed: int = 0,
    max_trials: int | None = None,
    min_saving: float = MIN_SAVING,
    secure: bool = False,
    dc_model: str = "matpower",
    gap: float | None = None,
    condition: bool | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    on_plan: Callable[[Result], None] | None = None,
) -> Result:
    """Search for a plan. It makes no island, and is no worse than a baseline within the rules.

    model: "ac" for a plan that passes the AC check, or "dc".
    objective: "cost", "losses", or "overload" at the file's own set points.
    actions: any of "open", "close" and "split". `max_actions` limits them all together.
    splittable: the ids of the buses that may be split, or a file of them.
    radial: feed each bus from one reference bus, by one path.
    max_open, switchable, dc_model: as in `assemble`. `switchable` limits closings too.
    outages, monitor, overload_price: as in `assemble`. The plan is then no less safe on that list.
    islanding, q_limits, rules: as in `assemble`.
    open: branch rows that have failed: they are taken out first, and never closed.
    time_limit: seconds for everything. With None the search runs until it stalls.
    workers: cores, by default 2. With one, a seed and `max_trials`, the plan is repeatable.
    max_trials: how many topologies the search may solve.
    min_saving: the share of the objective that an action must save to stay in the plan.
    secure: reject plans that a DC N-1 screen finds worse than the baseline.
    gap: end as soon as the bound is within this share of the plan's objective.
    condition, progress, stop: as in `solve`.
    on_plan: gets the result once its plan is final, if work on the bound is still to follow.
    """
    started, budget = now(), Budget.of(time_limit, stop, progress)
    if objective == OVERLOAD and min_saving == MIN_SAVING and max_actions is max_open is None:
        min_saving = MIN_RELIEF
    space = plan_space(
        network,
        Goal(model, objective, dc_model),
        Freedom(actions, max_actions, max_open, switchable, splittable, radial, open),
        Criteria(outages, monitor, overload_price, islanding, q_limits, rules),
    )
    effort = Effort(time_limit, workers, seed, max_trials, min_saving, secure, gap)
    effort = replace(effort, workers=workers and min(workers, 4 * cores()))
    threads = effort.workers or (2 if space.grid.buses >= TWO_THREADS_FROM else 1)

    def completed(result: Result) -> Result:
        result = in_megawatts(result, space.network) if objective == LOSSES else result
        return account(replace(result, opened_first=space.scope.faulted), started, assemble=0.0)

    def search(
        within: Actions, budget: Budget, early: Callable[[Result], None] | None = None
    ) -> Found:
        new_model = partial(model_for, within, model, objective)
        first = new_model()
        models = [first, *(first.copy() for _ in range(threads - 1))]
        return Run(models, effort, budget, new_model).run(early)

    if objective != OVERLOAD and (spaces := spaces_that_restore(space)):
        result, problem = best_of(spaces, search, budget)
    else:
        result, problem = search(space, budget, on_plan and (lambda one: on_plan(completed(one))))
    if model == "dc" and outages is not None and result.plan and result.plan.actions:
        note(
            "a DC plan sees no voltages: solve the case that it writes in ac, with the same outages"
        )
    if unrated := Contingencies(space.network, (), space.options.monitor).unrated:
        note(unrated)
    result = completed(result)
    return with_condition(result, problem, condition, budget) if problem else result
