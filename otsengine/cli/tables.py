"""Results as short tables on the terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from otsengine.cli.fitting import fitted
from otsengine.cli.runtime import printable
from otsengine.output.report.figures import Listing
from otsengine.output.report.plan import plan_listings
from otsengine.output.report.security import security_listings
from otsengine.output.report.summary import seconds_text, size_text, summary
from otsengine.problem import Problem
from otsengine.result import Result, Seconds

AFTER_BOUNDING = ("status", "bound", "condition", "seconds")


def print_pairs(pairs: Iterable[tuple[str, object]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in pairs:
        table.add_row(name, _text(value))
    _print(table)


def print_listing(listing: Listing) -> None:
    print(f"\n{printable(listing.title)}")
    is_text = listing.text_columns()
    room = _console().width - 2  # older versions of rich count padding at the edges too
    for part, widths in enumerate(fitted(listing, room)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for k, width in widths.items():
            table.add_column(
                listing.headers[k],
                justify="left" if is_text[k] else "right",
                overflow="fold",
                width=width,
            )
        for row in listing.rows:
            table.add_row(*(_text(row[k]) for k in widths))
        if part:
            print()
        _print(table)


def print_result(result: Result) -> None:
    print_pairs(summary(result))
    _print_listings(result)


def print_plan(result: Result) -> None:
    """All that work on the bound cannot change. `print_bound` has the rest."""
    print_pairs(pair for pair in summary(result) if pair[0] not in AFTER_BOUNDING)
    _print_listings(result)
    print(flush=True)


def print_bound(result: Result) -> None:
    print_pairs(pair for pair in summary(result) if pair[0] in AFTER_BOUNDING)


def _print_listings(result: Result) -> None:
    for listing in plan_listings(result) if result.plan else security_listings(result, most=5):
        print_listing(listing)


def print_problem(problem: Problem, seconds: Seconds) -> None:
    names = [("case", problem.network.name), ("formulation", problem.formulation)]
    print_pairs([*names, ("size", size_text(problem.size)), ("seconds", seconds_text(seconds))])
    offsets = problem.A.indptr
    blocks: list[Sequence[object]] = [
        (name, f"{span.stop - span.start:,}", f"{offsets[span.stop] - offsets[span.start]:,}")
        for name, span in problem.rows.items()
        if span.stop > span.start
    ]
    print_listing(Listing("Linear rows", ("block", "rows", "nonzeros"), blocks))


def _text(value: object) -> Text:
    return Text(printable(str(value)))


def _console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _print(table: Table) -> None:
    console = _console()
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))
