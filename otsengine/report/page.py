"""`write_report`: one self-contained HTML page, with no script and nothing to fetch."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.report.drawing import Drawing
from otsengine.report.listings import element_listings, market_listing
from otsengine.report.savings import savings_chart
from otsengine.report.summary import MEANINGS, Listing, money, plan_listings, summary
from otsengine.result import Result
from otsengine.support.files import PathLike, atomic

HEAD = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
)


def write_report(network: Network, result: Result, path: PathLike) -> None:
    """Write a page with the summary, the grid before and after, the savings and the tables."""
    if not (isinstance(network, Network) and isinstance(result, Result)):
        raise UsageError("a report needs a Network and its Result, in that order")
    sizes = len(result.branch.closed), len(result.gen.pg)
    same_buses = np.array_equal(network.bus.id, result.bus.id)
    if not same_buses or sizes != (len(network.branch), len(network.gen)):
        raise UsageError(f"this result is not of {network.name}: their tables differ")
    with atomic(path) as draft:
        draft.write_text(_page(network, result), encoding="utf-8", errors="replace")


def _page(network: Network, result: Result) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    pairs = [*summary(result), *(("note", note) for note in result.notes)]
    facts = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
    sections, tables = [_section("Summary", f"<dl>{facts}</dl>")], []
    if chart := savings_chart(result):
        sections.append(_section("Saving against the number of openings", chart))
    if result.objective is not None:
        listings = [market_listing(result), *plan_listings(result)]
        sections += [_section(listing.title, _table(listing)) for listing in listings]
        tables = [
            f"<details><summary>{escape(listing.title)}</summary>{_table(listing)}</details>"
            for listing in element_listings(network, result)
        ]
    return "\n".join(
        [
            f"{HEAD}<title>{escape(result.case)}</title><style>{style}</style></head><body>",
            f"<h1>{escape(result.case)}</h1><p>{escape(_headline(result))}</p>",
            _figures(network, result),
            f'<div class="columns">{"".join(sections)}</div>',
            *tables,
            "</body></html>\n",
        ]
    )


def _headline(result: Result) -> str:
    before, count = result.objective_before, len(result.opened)
    if result.objective is None:
        return f"{result.formulation}: no solution ({result.status})"
    if not (before and count):
        return f"{result.formulation}: {money(result.objective)} $/h, {result.status}"
    saving = before - result.objective
    return (
        f"Opening {count} line{'s' * (count > 1)} saves {money(saving)} $/h, "
        f"or {saving / abs(before):.2%} ({MEANINGS[result.meaning]})"
    )


def _figures(network: Network, result: Result) -> str:
    panels = {result.formulation: result}
    if result.before and result.opened.size:
        panels = {"Before": result.before, "After": result}
    drawing = Drawing(network, list(panels.values()))
    figures = "".join(
        f"<figure><figcaption><b>{escape(title)}</b> {_caption(shown)}</figcaption>"
        f"{drawing.svg(shown)}</figure>"
        for title, shown in panels.items()
    )
    return f'<div class="columns">{figures}</div>{drawing.legend()}'


def _caption(result: Result) -> str:
    parts = ["no solution" if result.objective is None else f"{money(result.objective)} $/h"]
    if result.market.congested is not None:
        parts.append(f"{result.market.congested} congested")
    if result.opened.size:
        parts.append(f"{result.opened.size} opened")
    return " · ".join(parts)


def _section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def _table(listing: Listing) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    rows = "\n".join(line("td", row) for row in listing.rows)
    return f'<div class="scroll"><table>{line("th", listing.headers)}{rows}</table></div>'
