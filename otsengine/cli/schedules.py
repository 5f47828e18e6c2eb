"""`schedule`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.delivery import deliver
from otsengine.cli.runtime import Monitor
from otsengine.cli.solving import Model, Report
from otsengine.support.clock import now

if TYPE_CHECKING:
    from otsengine import Network
    from otsengine.output.schedules import Schedule

MOST_PRINTED = 48  # periods: the report and the JSON have any number


def schedule(
    case: flags.Case,
    scenarios: Annotated[
        Path | None,
        Option(
            metavar="FILE.csv",
            help="One line for each period; by default a PyPSA file's snapshots.",
        ),
    ] = None,
    max_changes: Annotated[
        int | None, Option(metavar="K", help="Change the topology at most K times.")
    ] = None,
    model: Model = "ac",
    objective: flags.Objective = "cost",
    outages: flags.Outages = None,
    monitor: flags.Monitor = None,
    overload_price: flags.OverloadPrice = 2000.0,
    islanding: flags.Islanding = "solve",
    q_limits: flags.QLimits = False,
    rules: flags.Rules = None,
    actions: flags.Actions = "open",
    max_actions: flags.MaxActions = None,
    max_open: flags.MaxOpen = None,
    switchable: flags.Switchable = None,
    splittable: flags.Splittable = None,
    radial: flags.Radial = False,
    opened: flags.Open = None,
    time_limit: flags.TimeLimit = 60.0,
    workers: Annotated[int | None, Option(metavar="N", help="Threads; by default 1 to 4.")] = None,
    gap: flags.Gap = None,
    seed: flags.Seed = 0,
    max_trials: Annotated[
        int | None, Option(metavar="N", help="Solve at most N topologies, counting each period.")
    ] = None,
    min_saving: Annotated[
        float, Option(metavar="FRACTION", help="What an action or a change must save.")
    ] = 1e-5,
    secure: flags.Secure = False,
    dc_model: flags.DcModel = "matpower",
    rating: flags.Rating = "A",
    fixed_power_factor: flags.FixedPowerFactor = False,
    snapshot: flags.Snapshot = None,
    json: flags.Json = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write .json or .csv.")
    ] = None,
    report: Report = None,
) -> int:
    """Find a switching schedule: a topology for each period, with few changes."""
    flags.check_output(output, (".json", ".csv"))
    flags.check_output(report, (".html", ".htm"))
    watch = Monitor()

    def work() -> tuple[Network, Schedule]:
        from otsengine.tasks.schedule.horizon import read_horizon

        started = now()
        horizon = read_horizon(
            case,
            scenarios=scenarios,
            snapshot=snapshot,
            rating=rating.upper(),
            fixed_power_factor=fixed_power_factor,
        )
        seconds = now() - started
        found = ots.schedule(
            horizon,
            max_changes=max_changes,
            model=model,
            objective=objective,
            actions=actions,
            max_actions=max_actions,
            max_open=max_open,
            switchable=switchable,
            splittable=splittable,
            radial=radial,
            outages=outages,
            monitor=monitor,
            overload_price=overload_price,
            islanding=islanding,
            q_limits=q_limits,
            rules=rules,
            open=opened or None,
            time_limit=watch.remaining(time_limit),
            workers=workers,
            seed=seed,
            max_trials=max_trials,
            min_saving=min_saving,
            secure=secure,
            dc_model=dc_model,
            gap=gap,
            progress=watch.report,
            stop=watch.stop,
        )
        found.seconds.add("read", seconds)
        return horizon.case, found

    return deliver(watch, *watch.run(work), _print, json, output, report)


def _print(found: Schedule) -> None:
    from otsengine.cli.tables import print_listing, print_pairs
    from otsengine.output.report import schedule as words

    print_pairs(words.schedule_summary(found))
    if found.solved:
        print_listing(words.blocks_listing(found))
        if len(found.periods.label) <= MOST_PRINTED:
            print_listing(words.timeline_listing(found))
        print_listing(words.steps_listing(found))


COMMANDS = (schedule,)
