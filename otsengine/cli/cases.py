"""`assemble`, `info` and `cases`: cases without solving them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import otsengine as ots
from otsengine.cli import options as flags
from otsengine.cli.model import ModelFlags, with_model_flags
from otsengine.cli.runtime import SOLVED, Monitor, print_notes
from otsengine.support.notes import sorted_out

if TYPE_CHECKING:
    from otsengine import Problem
    from otsengine.result import Seconds


@with_model_flags
def assemble(
    model: ModelFlags,
    json: flags.Json = False,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write .npz, .mps or .cbf.")
    ] = None,
) -> int:
    """Build a formulation's matrices, report their size, and export them."""
    flags.check_output(output, (".npz", ".mps", ".cbf"))
    from otsengine.cli.tables import print_problem
    from otsengine.output.stored import to_json
    from otsengine.result import SCHEMA, Seconds

    def work() -> tuple[Problem, Seconds]:
        problem, _, read = model.assemble()
        if problem.lacks_outage_rows:  # only a solve can tell which rows matter
            solved = ots.solve(problem, condition=False, progress=monitor.report, stop=monitor.stop)
            if solved.problem is None:
                raise ots.UsageError(
                    f"its outage rows come from a solve, which ended as {solved.status}"
                )
            problem = solved.problem
        if output:
            ots.write_problem(problem, output)
        built = problem.assemble_seconds
        return problem, Seconds(read=read, assemble=built, total=read + built)

    monitor = Monitor()
    problem, seconds = monitor.run(work)
    notes = problem.all_notes()
    if json:
        names = {"schema": SCHEMA, "case": problem.network.name, "formulation": problem.formulation}
        print(to_json({**names, "size": problem.size, "seconds": seconds, "notes": notes}))
    else:
        print_problem(problem, seconds)
    print_notes(notes)
    return monitor.status(solved=True)


def info(case: flags.Case, snapshot: flags.Snapshot = None, json: flags.Json = False) -> int:
    """Count what a case holds, and list what a solve would leave out or refuse."""
    from otsengine.cli.tables import print_pairs
    from otsengine.network.network import grid_of, service_of
    from otsengine.output.stored import to_json
    from otsengine.result import SCHEMA

    network, _ = Monitor().run(lambda: flags.read_case(case, snapshot=snapshot))
    service = service_of(network)
    notes = [*network.notes, *service.notes]
    try:
        grid_of(network)
    except ots.CaseError as error:
        notes.append(str(error))
    facts = {
        "case": network.name,
        "buses": len(network.bus),
        "branches": len(network.branch),
        "generators": len(network.gen),
        "dclines": len(network.dcline),
        "load_mw": round(float(network.bus.pd.sum()), 9),
        "islands": len(service.reference),
    }
    if json:
        print(to_json({"schema": SCHEMA, **facts, "notes": notes}))
    else:
        shown, routine = sorted_out(notes)
        print_pairs([*facts.items(), *(("note", note) for note in shown + routine)])
    return SOLVED


def cases(
    word: Annotated[
        str,
        Argument(
            metavar="[WORD]",
            help="Only those with this in their name or source.",
            show_default=False,
        ),
    ] = "",
    json: flags.Json = False,
) -> int:
    """List the cases that can be loaded by name."""
    from otsengine.io.names import case_sources, missing_packages
    from otsengine.output.stored import to_json
    from otsengine.result import SCHEMA

    sources, notes = case_sources(), missing_packages()
    names = [name for name in sources if word.lower() in f"{name} {sources[name]}".lower()]
    names.sort(key=lambda name: (sources[name], re.sub("[0-9]+", lambda n: n[0].zfill(9), name)))
    if not names:
        notes.insert(0, f"no case has {word[:60]!r} in its name")
    if json:
        listed = [{"name": name, "source": sources[name]} for name in names]
        print(to_json({"schema": SCHEMA, "cases": listed, "notes": notes}))
    else:
        width = max(map(len, names), default=0)
        print("".join(f"{name:{width}}  {sources[name]}\n" for name in names), end="")
    print_notes(notes)
    return SOLVED


COMMANDS = (assemble, info, cases)
