"""`remedy`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.delivery import deliver
from otsengine.cli.runtime import Monitor
from otsengine.cli.solving import Report

if TYPE_CHECKING:
    from otsengine import Network
    from otsengine.switching.remedies.records import Remedies


def remedy(
    case: flags.Case,
    outages: Annotated[
        str, Option(metavar="all|ROWS|FILE", help="The contingencies, by row or name.")
    ],
    monitor: flags.Monitor = None,
    switchable: flags.Switchable = None,
    splittable: flags.Splittable = None,
    actions: flags.Actions = "open",
    max_actions: Annotated[int, Option(metavar="N", help="The most actions in an option.")] = 2,
    target: Annotated[
        float, Option(metavar="FRACTION", help="The loading to reach, as a share of rate A.")
    ] = 1.0,
    voltage_margin: Annotated[
        float, Option(metavar="PU", help="The voltage violation to allow; inf for any.")
    ] = 0.05,
    options: Annotated[int, Option(metavar="N", help="The most options for each contingency.")] = 3,
    islanding: flags.Islanding = "solve",
    q_limits: flags.QLimits = False,
    rules: flags.Rules = None,
    opened: flags.Open = None,
    snapshot: flags.Snapshot = None,
    time_limit: flags.TimeLimit = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads; by default one a core.")
    ] = None,
    json: flags.Json = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write .json or .csv.")
    ] = None,
    report: Report = None,
) -> int:
    """Find remedial actions: the switching that cures each contingency's overloads."""
    flags.check_output(output, (".json", ".csv"))
    flags.check_output(report, (".html", ".htm"))
    watch = Monitor()

    def work() -> tuple[Network, Remedies]:
        network, seconds = flags.read_case(case, snapshot=snapshot)
        found = ots.remedy(
            network,
            outages=outages,
            monitor=monitor,
            switchable=switchable,
            splittable=splittable,
            actions=actions,
            max_actions=max_actions,
            target=target,
            voltage_margin=voltage_margin,
            options=options,
            islanding=islanding,
            q_limits=q_limits,
            rules=rules,
            open=opened or None,
            time_limit=watch.remaining(time_limit),
            workers=workers,
            progress=watch.report,
            stop=watch.stop,
        )
        found.seconds.add("read", seconds)
        return network, found

    return deliver(watch, *watch.run(work), _print, json, output, report, at_set_points=True)


def _print(found: Remedies) -> None:
    from otsengine.cli.tables import print_listing, print_pairs
    from otsengine.output.report.remedies import remedies_listing, remedies_summary

    print_pairs(remedies_summary(found))
    if found.remedies:
        print_listing(remedies_listing(found))


COMMANDS = (remedy,)
