"""`batch`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.runtime import Monitor, complain, print_notes

SHOWN_ERRORS = 5


def batch(
    case: flags.Case,
    scenarios: Annotated[Path, Option(metavar="FILE.csv", help="A line for each scenario.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Run again to resume in it.")
    ],
    formulation: Annotated[
        str | None, Option("--formulation", "-f", metavar="NAME|1..9", help="By default ac.")
    ] = None,
    solver: flags.Solver = None,
    tighten: flags.Tighten = False,
    switch: Annotated[bool, Option("--switch", help="Run switch in place of solve.")] = False,
    model: Annotated[
        str | None, Option(metavar="ac|dc", help="With --switch: the power flow model.")
    ] = None,
    secure: Annotated[bool, Option("--secure", help="With --switch: an N-1 screen.")] = False,
    max_trials: Annotated[
        int | None, Option(metavar="N", help="With --switch: try at most N topologies.")
    ] = None,
    max_open: flags.MaxOpen = None,
    switchable: flags.Switchable = None,
    outages: flags.Outages = None,
    monitor: flags.Monitor = None,
    overload_price: flags.OverloadPrice = 2000.0,
    islanding: flags.Islanding = "solve",
    q_limits: flags.QLimits = False,
    rules: flags.Rules = None,
    objective: Annotated[
        str | None,
        Option(metavar="cost|losses|overload", help="With --switch: what a plan minimises."),
    ] = None,
    actions: Annotated[
        str | None, Option(metavar="open,close,split", help="With --switch: what a plan may do.")
    ] = None,
    max_actions: flags.MaxActions = None,
    splittable: flags.Splittable = None,
    radial: flags.Radial = False,
    dc_model: flags.DcModel = "matpower",
    rating: flags.Rating = "A",
    fixed_power_factor: flags.FixedPowerFactor = False,
    snapshot: flags.Snapshot = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Stop each scenario after S seconds.")
    ] = None,
    seed: flags.Seed = 0,
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    json: flags.Json = False,
) -> int:
    """Solve many scenarios of load changes and outages, in parallel, into a folder."""
    from otsengine.io.list_notes import gathered_notes
    from otsengine.io.text import needs_code_page
    from otsengine.network.contingencies import Contingencies
    from otsengine.support.workers import open_executor

    watch = Monitor()
    options: dict[str, Any] = {
        "formulation": formulation,
        "solver": solver,
        "tighten": tighten or None,
        "model": model,
        "secure": secure or None,
        "max_trials": max_trials,
        "max_open": max_open,
        "switchable": switchable,
        "outages": outages,
        "monitor": monitor,
        "overload_price": overload_price,
        "islanding": islanding,
        "q_limits": q_limits,
        "rules": rules,
        "objective": objective,
        "actions": actions,
        "max_actions": max_actions,
        "splittable": splittable,
        "radial": radial or None,
        "dc_model": dc_model,
        "time_limit": time_limit,
        "seed": seed,
    }

    def work() -> tuple[list[dict[str, Any]], list[str]]:
        network, _ = flags.read_case(case, rating, fixed_power_factor, snapshot=snapshot)
        with open_executor(workers, scheduler) as executor, gathered_notes() as notes:
            rows = ots.batch(
                network,
                scenarios,
                output,
                command="switch" if switch else "solve",
                executor=executor,
                progress=watch.report,
                stop=watch.stop,
                **{name: value for name, value in options.items() if value is not None},
            )
        unrated = Contingencies(network, ()).notes if outages or switch else ()
        return rows, [*notes, *unrated, *network.notes]

    rows, notes = watch.run(work)
    _print(rows, output, json)
    if scenarios.is_file() and needs_code_page(scenarios):
        notes.append(f"{scenarios} is not UTF-8, so its names were read as Windows-1252")
    print_notes(notes)
    return watch.status(all(row["objective"] is not None for row in rows))


def _print(rows: list[dict[str, Any]], folder: Path, json: bool) -> None:
    from otsengine.cli.tables import print_pairs
    from otsengine.output.stored import to_json
    from otsengine.result import SCHEMA

    if json:
        print(to_json({"schema": SCHEMA, "scenarios": rows}))
    else:
        counts = Counter(row["status"] for row in rows).most_common()
        print_pairs([("scenarios", len(rows)), *counts, ("summary", folder / "summary.csv")])
    for row in [row for row in rows if row["error"]][:SHOWN_ERRORS]:
        complain(f"scenario {row['scenario']}: {row['error']}")


COMMANDS = (batch,)
