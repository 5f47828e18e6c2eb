"""`series`: put the periods in a good order, and share them among the workers."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from otsengine.errors import UsageError
from otsengine.formulations import assemble, find_formulation, switchable_rows, with_rules
from otsengine.io.outages import OutageList, RowList
from otsengine.network import Network
from otsengine.network.service import some
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget, Listener, Progress
from otsengine.support.workers import check_count, cores, in_parallel
from otsengine.tasks.periods import Changes, Periods
from otsengine.tasks.resolver.resolver import REUSABLE
from otsengine.tasks.series.arrays import Series, unsolved
from otsengine.tasks.series.solvers import ByKernel, Work, solver_for

FEW_AT_A_TIME = 4  # periods between two reports, where each is solved alone
SAMPLE = 64  # steps that tell how long a way through the periods is


def series(
    network: Network,
    changes: Changes,
    formulation: str | int = "ac",
    *,
    outages: OutageList | None = None,
    monitor: RowList | None = None,
    overload_price: float = 2000.0,
    islanding: str = "solve",
    q_limits: bool = False,
    rules: str | None = None,
    dc_model: str = "matpower",
    fall_back: bool = True,
    workers: int | None = None,
    time_limit: float | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Series:
    """The dispatch of each of many independent periods, in `dc`, `soc` or `ac`.

    changes: as for `Network.replace`, with a leading axis of periods on each array.
    outages, monitor, overload_price, islanding, q_limits, rules, dc_model: as in `assemble`.
    fall_back: whether IPOPT gets an AC period that `newton` cannot solve, which can take seconds.
    workers: threads, by default one a core.
    time_limit, progress, stop: as in `solve`. A period that is not reached has the status "limit".

    >>> series(network, {"bus": {"pd": np.outer([0.9, 1.0, 1.1], network.bus.pd)}}).objective
    """
    budget = Budget.of(time_limit, stop, progress)
    check_count("workers", workers)
    switchable_rows(network, None)  # refuses what is no network
    if (name := find_formulation(formulation).name) not in REUSABLE:
        raise UsageError(f"a series takes {', '.join(REUSABLE)}, not {name}")
    periods = Periods(with_rules(network, rules), changes)
    problem = assemble(
        periods.first,
        name,
        dc_model=dc_model,
        outages=outages,
        monitor=monitor,
        overload_price=overload_price,
        islanding=islanding,
        q_limits=q_limits,
    )
    found, kind = unsolved(periods.first, name, periods.count), solver_for(periods, problem)
    length = periods.length if kind is ByKernel else FEW_AT_A_TIME
    last_resort = None if fall_back or name != "ac" else "newton"
    stretches = np.split(_order(periods), range(length, periods.count, length))
    threads, done, lock = min(workers or cores(), 4 * cores(), len(stretches)), 0, threading.Lock()

    def work(own: list[Indices]) -> None:
        nonlocal done
        solver = kind(Work(periods, problem, found, last_resort, budget))
        for stretch in own:
            solver.solve(stretch)
            if budget.spent:
                return
            with lock:
                done += len(stretch)
                budget.report(Progress(f"{done:,} of {periods.count:,} periods done"))

    # Dealt out in turn, since the hard periods lie together, and so that a run can be repeated.
    in_parallel([partial(work, stretches[first::threads]) for first in range(threads)], budget)
    return replace(found, notes=(*problem.all_notes(), *_failures(found)))


def _order(periods: Periods) -> Indices:
    """As given, or by the load less the available power, whichever takes the shorter steps."""
    given, varied = np.arange(periods.count), periods.varied
    signed = [
        (sign, varied[table][column])
        for sign, table, column in ((1, "bus", "pd"), (-1, "gen", "pmax"))
        if column in varied.get(table, ())
    ]
    if not (signed and periods.only_amounts):
        return given

    def total(values: Floats) -> Floats:
        parts = (values[stretch] for stretch in periods.stretches())
        return np.concatenate([part.sum(axis=1, where=np.isfinite(part)) for part in parts])

    def way(order: Indices) -> float:
        at = given[: -1 : 1 + periods.count // SAMPLE]
        with np.errstate(invalid="ignore"):
            steps = [1.0 * values[order[at + 1]] - values[order[at]] for _, values in signed]
        return sum(float(np.abs(step).sum(where=np.isfinite(step))) for step in steps)

    residual = np.sum([sign * total(values).astype(float) for sign, values in signed], axis=0)
    return min(given, np.argsort(residual, kind="stable"), key=way)


def _failures(found: Series) -> Iterator[str]:
    failed = np.isnan(found.objective)
    for status in np.unique(found.status[failed]):
        periods = np.flatnonzero(failed & (found.status == status))
        yield f"no solution, with the status {status}: period {some(periods)}"
