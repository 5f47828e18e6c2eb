"""`schedule`: its arguments, the baselines, and what it reports."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.io.list_notes import with_list_notes
from otsengine.io.outages import OutageList, RowList
from otsengine.network.contingencies import Contingencies
from otsengine.network.network import name_of, service_of
from otsengine.network.service import some
from otsengine.output.schedules import Block, PeriodResults, Schedule, ScheduleStep
from otsengine.result import COST, OVERLOAD, Names, Seconds
from otsengine.solvers.base import (
    DEFAULT_GAP,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    LOCALLY_INFEASIBLE,
    OPTIMAL,
)
from otsengine.solvers.claims import is_proven, vet
from otsengine.support.budget import Budget, Listener, Progress
from otsengine.support.clock import now
from otsengine.support.files import PathLike
from otsengine.support.workers import cores, share_out
from otsengine.switching.models.choice import model_for
from otsengine.switching.plan import MIN_RELIEF
from otsengine.switching.run import SECURE_NOTE
from otsengine.switching.terms import MIN_SAVING, Criteria, Effort, Freedom, Goal
from otsengine.tasks.periods import Changes
from otsengine.tasks.schedule.choice import runs
from otsengine.tasks.schedule.horizon import read_horizon
from otsengine.tasks.schedule.run import Run
from otsengine.tasks.schedule.spaces import common_space, own_space
from otsengine.tasks.schedule.table import Period, Table, Way

# Buses. On fewer a trial is mostly Python, and threads that trade the GIL are slower than one.
THREADS_FROM, MOST_THREADS = 200, 4


@with_list_notes
def schedule(
    network: Any,
    changes: Changes | None = None,
    *,
    scenarios: PathLike | None = None,
    weights: ArrayLike | None = None,
    max_changes: int | None = None,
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
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Schedule:
    """Choose a topology for each period. The total is no worse than with nothing switched.

    network: a `Network` or, for its snapshots, a PyPSA network or its file.
    changes: as for `series`. Or give `scenarios`, a file with a line for each period.
    weights: hours by period. By default those of the snapshots or the file, or else 1.
    max_changes: how often the topology may change from one period to the next.
    max_actions: how far each period's topology may be from the file's.
    max_trials: how many times the search may solve a topology in a period.
    gap: end once the total is within this share of the sum of the periods' relaxations.

    The rest are as in `switch`. Under `outages` no period is less safe than its own baseline.
    """
    started, budget = now(), Budget.of(time_limit, stop, progress)
    if max_changes is not None and not (isinstance(max_changes, Integral) and max_changes >= 0):
        raise UsageError(f"the limit on changes must be 0, 1, 2, ..., not {max_changes!r}")
    if objective == OVERLOAD and min_saving == MIN_SAVING and max_actions is max_open is None:
        min_saving = MIN_RELIEF
    effort = Effort(time_limit, workers, seed, max_trials, min_saving, secure, gap)
    terms = (
        Goal(model, objective, dc_model),
        Freedom(actions, max_actions, max_open, switchable, splittable, radial, open),
        Criteria(outages, monitor, overload_price, islanding, q_limits, rules),
    )
    horizon = read_horizon(network, changes, scenarios, weights)
    common, count = common_space(horizon, *terms), len(horizon.networks)
    usual = min(cores(), MOST_THREADS) if common.grid.buses >= THREADS_FROM else 1
    threads, began = min(workers or usual, 4 * cores()), now()

    def solved(_: int, period: int) -> Period:
        budget.report(Progress(f"solving the baseline of period {period + 1} of {count}"))
        space = own_space(horizon.networks[period], common, *terms)
        return Period.solved(model_for(space, model, objective), common, effort, budget.silent())

    periods = share_out(solved, range(threads), range(count), budget)
    unknown = np.full(count, np.nan)
    found = Schedule(
        case=horizon.case.name,
        formulation=f"{model}-ots",
        goal=objective,
        status=LIMIT,
        max_changes=max_changes and int(max_changes),
        periods=PeriodResults(horizon.labels, horizon.weights, unknown, unknown, (None,) * count),
        names=Names.of(horizon.case),
        opened_first=common.scope.faulted,
        notes=("time ran out before each period was solved with nothing switched",),
    )
    if len(periods) == count:
        table = Table(common, [periods[k] for k in range(count)], horizon.weights, effort)
        run = Run(table, max_changes, threads, now() - began, budget)
        run.run()
        found = _concluded(found, table, run)
    unrated = Contingencies(common.network, (), common.options.monitor).unrated
    notes = [*found.notes, *horizon.notes(), *service_of(common.network).notes]
    notes += [note for note in (unrated, budget.stop.is_set() and "interrupted") if note]
    seconds = Seconds(read=began - started, solve=now() - began, total=now() - started)
    return replace(found, seconds=seconds, notes=tuple(notes))


def _concluded(found: Schedule, table: Table, run: Run) -> Schedule:
    costs = table.costs(table.checked, run.ways[-1])
    objective, baseline = table.total(costs), table.total(table.baselines)
    bound, doubts = vet(run.bound, objective)
    if objective is not None:
        status = OPTIMAL if is_proven(objective, run.bound, DEFAULT_GAP) else FEASIBLE
    elif run.is_settled and run.bound is None:
        status = INFEASIBLE
    else:
        status = LOCALLY_INFEASIBLE if run.exhaustive or not run.timed_out else LIMIT
    blocks = () if objective is None else _blocks(table, run.ways[-1])
    periods = replace(
        found.periods,
        objective=np.where(bool(blocks), costs, np.nan),
        baseline=np.where(np.isfinite(table.baselines), table.baselines, np.nan),
        less_safe=tuple(run.less_safe.get(k) if blocks else None for k in range(len(costs))),
    )
    found = replace(
        found,
        status=status,
        objective=objective,
        baseline=baseline,
        saving=None if objective is None or baseline is None else baseline - objective,
        bound=bound,
        blocks=blocks,
        periods=periods,
        steps=tuple(_steps(table, run.ways)),
        trials=table.trials,
        exhaustive=run.exhaustive,
    )
    return replace(found, notes=(*_notes(found, table), *run.notes, *doubts))


def _blocks(table: Table, way: Way) -> tuple[Block, ...]:
    space, costs = table.space, table.costs(table.checked, way)
    return tuple(
        Block(
            first=periods[0],
            last=periods[-1],
            actions=tuple(
                replace(action, name=name_of(space.network, action))
                for action in space.records(way[periods[0]]).values()
            ),
            objective=table.total(costs, slice(periods.start, periods.stop)),
            baseline=table.total(table.baselines, slice(periods.start, periods.stop)),
        )
        for periods in runs(way)
    )


def _steps(table: Table, ways: list[Way]) -> Iterator[ScheduleStep]:
    """One for each number of changes that does better than any fewer."""
    for changes, way in sorted({len(runs(way)) - 1: way for way in ways}.items()):
        if (total := table.total(table.costs(table.checked, way))) is not None:
            yield ScheduleStep(changes, total, _blocks(table, way))


def _notes(found: Schedule, table: Table) -> Iterator[str]:
    labels, options = np.array(found.periods.label, object), table.space.options
    if (unsolved := labels[np.isinf(table.baselines)]).size:
        yield f"with nothing switched these periods have no solution: {some(unsolved)}"
    if not found.solved:
        stranded = labels[~np.isfinite(list(table.pool.values())).any(axis=0)]
        yield (
            f"no topology was found that gives these periods a solution: {some(stranded)}"
            if stranded.size
            else "each period has a solution, but none was found for all with so few changes"
        )
        return
    if table.space.start():
        yield "the baseline is not radial, so the schedule may be worse than it"
    verdicts = found.periods.less_safe
    if (less_safe := labels[[bool(ways) for ways in verdicts]]).size:
        yield (
            f"after some outage these periods are less safe than their baseline: {some(less_safe)}"
            ". `--outages all` prevents that"
        )
    unknown = np.array([ways is None for ways in verdicts]) & np.isfinite(table.baselines)
    if unknown.any() and options.outages is None:
        yield f"there was no time to solve the outages of these periods: {some(labels[unknown])}"
    if table.effort.secure:
        yield SECURE_NOTE
    if found.formulation == "dc-ots" and options.outages is not None and found.saving:
        yield "a DC schedule sees no voltages: check it in ac, with the same outages"
