"""`condition`, `compare` and `sweep`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.model import ModelFlags, with_model_flags
from otsengine.cli.runtime import Monitor, complain, print_notes
from otsengine.errors import UsageError
from otsengine.support.files import check_writable

if TYPE_CHECKING:
    from otsengine.tasks.studies.explain import Explanation
    from otsengine.tasks.studies.study import Study

SWITCHING = ", ".join(name for name in flags.FORMULATION_NAMES.split(", ") if "-ots" in name)
SWEPT = "soc-ots-mccormick"
Cases = Annotated[
    list[str], Argument(metavar="CASE...", help="Files, or names of bundled or installed cases.")
]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "--output", "-o", metavar="FILE", help="Write .csv, .json, .png, .svg or .pdf. Repeats."
    ),
]
CellLimit = Annotated[float, Option(metavar="S", help="Stop each solve after S seconds.")]
PieceCounts = Annotated[
    str | None, Option(metavar="LIST", help="For formulations 4 and 9, such as 1,4,16.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Worker processes; by default 1.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


@with_model_flags
def condition(
    model: ModelFlags,
    full: Annotated[
        bool | None,
        Option(
            "--full/--brief",
            help="Also equilibrated, in the other variables, and for the KKT matrix. "
            "The default is full unless the case is large.",
        ),
    ] = None,
    time_limit: flags.TimeLimit = None,
    json: flags.Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the matrix as .png, .svg or .pdf.")
    ] = None,
) -> int:
    """Measure a formulation's condition number, and explain it."""
    monitor = Monitor()
    from otsengine.cli.tables import print_listing, print_pairs
    from otsengine.output.report.plots import check_picture
    from otsengine.output.stored import to_json
    from otsengine.tasks.studies.findings import finding_listings, findings

    if plot:
        check_picture(plot)
        check_writable(plot)

    def work() -> Explanation:
        problem, _, seconds = model.assemble()
        limit = monitor.remaining(time_limit)
        found = ots.condition(
            problem, full=full, time_limit=limit, progress=monitor.report, stop=monitor.stop
        )
        found.seconds.add("read", seconds)
        return found

    found = monitor.run(work)
    if json:
        print(to_json(found))
    else:
        print_pairs(findings(found))
        for listing in finding_listings(found):
            print_listing(listing)
    print_notes(found.notes)
    if plot:
        found.plot(plot)
    return monitor.status(solved=found.value is not None)


def compare(
    cases: Cases,
    formulations: Annotated[
        str, Option("--formulations", "-f", metavar="LIST", help="Such as 4,9,hull, or all.")
    ] = "1,2,3,4,5,6,7,8,9",
    big_m: flags.BigM = "auto",
    max_open: flags.MaxOpen = None,
    pieces: PieceCounts = None,
    snapshot: flags.Snapshot = None,
    time_limit: CellLimit = 20.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: flags.Json = False,
    output: Outputs = None,
) -> int:
    """Solve the nine formulations side by side, and check each topology in AC."""
    study = partial(
        ots.compare,
        formulations=_split(formulations),
        big_m=flags.big_m_value(big_m),
        max_open=max_open,
        pieces=_counts(pieces),
        time_limit=time_limit,
    )
    return _conduct(study, cases, snapshot, workers, scheduler, json, output or [])


def sweep(
    cases: Cases,
    formulation: Annotated[
        str, flags.formulation_flag("NAME|4..9", f"soc-mccormick, {SWITCHING}", SWEPT)
    ] = SWEPT,
    big_m: Annotated[str | None, Option(metavar="LIST", help="Such as auto,1,10,100.")] = None,
    max_open: Annotated[str | None, Option(metavar="LIST", help="Such as 0,1,2,any.")] = None,
    pieces: PieceCounts = None,
    seeds: Annotated[int, Option(metavar="N", help="Solver seeds for each setting.")] = 3,
    snapshot: flags.Snapshot = None,
    time_limit: CellLimit = 20.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: flags.Json = False,
    output: Outputs = None,
) -> int:
    """Solve a formulation over a range of big-M, of --max-open, or of pieces."""
    if big_m is max_open is pieces is None:
        raise UsageError(
            "say what to sweep: --big-m auto,1,10,100, --max-open 0,1,2 or --pieces 1,4"
        )
    study = partial(
        ots.sweep,
        formulation=formulation,
        big_m="auto" if big_m is None else [flags.big_m_value(text) for text in _split(big_m)],
        max_open=None if max_open is None else [_cap(text) for text in _split(max_open)],
        pieces=_counts(pieces),
        seeds=seeds,
        time_limit=time_limit,
    )
    return _conduct(study, cases, snapshot, workers, scheduler, json, output or [])


def _split(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _counts(text: str | None) -> list[int]:
    try:
        return [1] if text is None else [int(count) for count in _split(text)]
    except ValueError:
        raise UsageError(f"pieces are whole numbers, such as 1,4,16, not {text!r}") from None


def _cap(text: str) -> int | None:
    try:
        return None if text == "any" else int(text)
    except ValueError:
        raise UsageError(f"a limit on openings is a whole number or 'any', not {text!r}") from None


def _conduct(
    run: Callable[..., Study[Any]],
    cases: list[str],
    snapshot: str | None,
    workers: int | None,
    scheduler: str | None,
    json: bool,
    outputs: list[Path],
) -> int:
    """Neither a closed pipe nor a file that cannot be written loses the other output."""
    from otsengine.cli.tables import print_listing
    from otsengine.output.stored import to_json
    from otsengine.support.workers import open_executor
    from otsengine.tasks.studies.study import check_destination

    for path in outputs:
        check_destination(path)
        check_writable(path)
    monitor = Monitor()
    networks = monitor.run(lambda: [ots.load(case, snapshot=snapshot) for case in cases])
    with open_executor(1 if workers is None and not scheduler else workers, scheduler) as executor:
        study = monitor.run(
            partial(run, networks, executor=executor, progress=monitor.report, stop=monitor.stop)
        )
    try:
        if json:
            print(to_json(study))
        else:
            for listing in study.listings():
                print_listing(listing)
    finally:
        for path in outputs:
            study.write(path)
    for network in networks:
        print_notes(network.notes, f"{network.name}: ")
    for message in dict.fromkeys(f"{row.case}: {row.error}" for row in study.rows if row.error):
        complain(message)
    return monitor.status(solved=any(row.objective is not None for row in study.rows))


COMMANDS = (condition, compare, sweep)
