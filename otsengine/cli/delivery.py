"""The end of a command: its answer printed, its notes, and its files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import otsengine as ots
from otsengine.cli.runtime import Monitor, complain, print_notes

if TYPE_CHECKING:
    from otsengine import Network, Result
    from otsengine.output.schedules import Schedule
    from otsengine.switching.remedies.records import Remedies

Answer = TypeVar("Answer", "Result", "Remedies", "Schedule")


def deliver(
    monitor: Monitor,
    network: Network,
    answer: Answer,
    show: Callable[[Answer], None],
    json: bool,
    output: Path | None,
    report: Path | None,
    source: Any = None,
    *,
    at_set_points: bool = False,
) -> int:
    """Print first, so that a file that cannot be written loses nothing.

    A solved case goes into pypowsybl's network `source`, if there is one.
    """
    from otsengine.io.powsybl.files import write_xiidm
    from otsengine.output.stored import to_json

    with suppress(BrokenPipeError):  # as under `| head`
        if json:
            print(to_json(answer))
        else:
            show(answer)
    print_notes(answer.notes, at_set_points=at_set_points)
    case: Any = answer  # only the commands that give a Result accept the suffix of a case
    if output and output.suffix.lower() in (".json", ".csv"):
        ots.write_result(answer, output)
    elif output and not answer.solved:
        complain(f"there is no solution, so {output} was not written")
    elif output and source is None:
        ots.write_solved_case(network, case, output)
    if report:
        ots.write_report(network, answer, report)
    if output and answer.solved and source is not None:  # last, since its switches may not do
        write_xiidm(ots.apply_plan(source, case), output)
    return monitor.status(answer.solved)
