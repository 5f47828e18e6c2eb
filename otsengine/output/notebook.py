"""What a notebook shows of a network or a result: a few lines, in the notebook's own style."""

from collections.abc import Iterable
from dataclasses import replace
from functools import singledispatch
from html import escape
from typing import Any

from otsengine.network import Network
from otsengine.output.report import markup
from otsengine.output.report.figures import Listing
from otsengine.output.report.plan import plan_listings
from otsengine.output.report.remedies import remedies_listing, remedies_summary
from otsengine.output.report.schedule import blocks_listing, schedule_summary, steps_listing
from otsengine.output.report.security import security_listings
from otsengine.output.report.summary import summary
from otsengine.output.schedules import Schedule
from otsengine.result import Result
from otsengine.support.notes import sorted_out
from otsengine.switching.remedies.records import Remedies

MOST_ROWS = 10


@singledispatch
def html_of(shown: Any) -> str:
    return summary_html([(type(shown).__name__.lower(), repr(shown))], shown.notes)


@html_of.register
def _network(network: Network) -> str:
    tables = {"buses": network.bus, "branches": network.branch, "generators": network.gen}
    tables |= {"DC lines": network.dcline}
    counts = [(name, f"{len(table):,}") for name, table in tables.items() if len(table)]
    load = ("load", f"{network.bus.pd.sum():,.1f} MW")
    return summary_html(
        [("case", network.name), *counts, load, ("rules", network.rules)], network.notes
    )


@html_of.register
def _result(result: Result) -> str:
    """A condition number that nobody has asked for yet could take minutes."""
    result = replace(result, _condition=vars(result).get("condition"))
    listings = [*plan_listings(result)[:1], *security_listings(result, MOST_ROWS)]
    return summary_html(summary(result), result.notes, listings)


@html_of.register
def _remedies(remedies: Remedies) -> str:
    foremost = remedies_listing(replace(remedies, remedies=remedies.remedies[:MOST_ROWS]))
    return summary_html(remedies_summary(remedies), remedies.notes, [foremost])


@html_of.register
def _schedule(found: Schedule) -> str:
    foremost = blocks_listing(replace(found, blocks=found.blocks[:MOST_ROWS]))
    return summary_html(schedule_summary(found), found.notes, [foremost, steps_listing(found)])


def summary_html(
    pairs: Iterable[tuple[str, str]], notes: Iterable[str], listings: Iterable[Listing] = ()
) -> str:
    left = ' style="text-align: left"'
    lines = "".join(
        f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(text)}</td></tr>"
        for name, text in [*pairs, *(("note", note) for note in sorted_out(notes)[0])]
    )
    tables = "".join(
        f"<p><b>{escape(listing.title)}</b></p>{markup.table(listing)}"
        for listing in listings
        if listing.rows
    )
    # These classes keep MathJax from reading what lies between two "$/h" as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{lines}</table>{tables}</div>'
