"""`write_report`: one self-contained HTML page, with no script and nothing to fetch."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.output.report.drawing import Drawing
from otsengine.output.report.figures import Listing, money, unit_of
from otsengine.output.report.listings import MOST_ROWS, element_listings, market_listing
from otsengine.output.report.plan import plan_listings
from otsengine.output.report.savings import savings_chart
from otsengine.output.report.security import security_listings
from otsengine.output.report.summary import MEANINGS, summary
from otsengine.result import COST, Result, network_after
from otsengine.support.files import PathLike, atomic
from otsengine.support.notes import folded, sorted_out

HEAD = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
)


def write_report(network: Network, result: Result, path: PathLike) -> None:
    """Write a page with the summary, the grid before and after, the savings and the tables."""
    if not (isinstance(network, Network) and isinstance(result, Result)):
        raise UsageError("a report needs a Network and its Result, in that order")
    sizes = len(result.branch.closed), len(result.gen.pg)
    same_rows = sizes == (len(network.branch), len(network.gen))
    if not same_rows or not np.array_equal(network_after(network, result).bus.id, result.bus.id):
        raise UsageError(f"this result is not of {network.name}: their tables differ")
    with atomic(path) as draft:
        draft.write_text(_page(network, result), encoding="utf-8", errors="replace")


def _page(network: Network, result: Result) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    less_safe = result.plan.less_safe if result.plan else ()
    sections, tables = [_section("Summary", _facts(result))], []
    if chart := savings_chart(result):
        sections.append(_section("Saving against the number of actions", chart))
    plan = plan_listings(result) if result.solved else []
    if result.solved:
        market = [market_listing(result)] if result.goal == COST else []
        listings = [*plan[1:], *security_listings(result, MOST_ROWS), *market]
        sections += [_section(listing.title, _table(listing)) for listing in listings]
        tables = [
            f"<details><summary>{escape(listing.title)}</summary>{_table(listing)}</details>"
            for listing in element_listings(network_after(network, result), result)
        ]
    return "\n".join(
        [
            f"{HEAD}<title>{escape(result.case)}</title><style>{style}</style></head><body>",
            f"<h1>{escape(result.case)}</h1><p>{escape(_headline(result))}</p>",
            *(f'<p class="warning">Less safe: {escape(way)}</p>' for way in less_safe),
            _figures(network, result),
            *(_section(listing.title, _table(listing)) for listing in plan[:1]),
            f'<div class="columns">{"".join(sections)}</div>',
            *tables,
            "</body></html>\n",
        ]
    )


def _facts(result: Result) -> str:
    shown, routine = sorted_out(result.notes)
    pairs = [*summary(result), *(("note", note) for note in shown)]
    facts = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
    if routine:
        items = "".join(f"<li>{escape(note)}</li>" for note in routine)
        fold = f"<details><summary>{folded(routine)}</summary><ul>{items}</ul></details>"
        facts += f"<dt>note</dt><dd>{fold}</dd>"
    return f"<dl>{facts}</dl>"


def _actions(result: Result) -> int:
    return len(result.plan.actions) if result.plan and result.plan.actions else len(result.opened)


def _headline(result: Result) -> str:
    before, count, unit = result.objective_before, _actions(result), unit_of(result)
    if not result.solved:
        return f"{result.formulation}: no solution ({result.status})"
    if result.objective is None:
        return f"{result.formulation} power flow: {money(result.losses)} MW of losses"
    if result.plan and not count:
        return f"No action was found that improves on {money(result.objective)} {unit}"
    if not (before and count):
        return f"{result.formulation}: {money(result.objective)} {unit}, {result.status}"
    saving, s = before - result.objective, "s" if count > 1 else ""
    done = (
        f"Opening {count} line{s}" if count == len(result.opened) else f"Taking {count} action{s}"
    )
    effect = f"saves {money(saving)} {unit}, or {saving / abs(before):.2%}"
    old, new = result.security_before, result.security
    # With a price on overload the saving is not money, and generation may even cost more.
    if result.goal == COST and old and new and result.before and result.before.cost != before:
        effect = (
            f"brings the overload from {old.overload:,.1f} to {new.overload:,.1f} MVA, and the "
            f"cost from {money(result.before.cost)} to {money(result.cost)} $/h"
        )
    return f"{done} {effect} ({MEANINGS[result.meaning]})"


def _figures(network: Network, result: Result) -> str:
    panels = {result.formulation: result}
    if result.before and _actions(result):
        panels = {"Before": result.before, "After": result}
    drawing = Drawing(network, list(panels.values()))
    figures = "".join(
        f"<figure><figcaption><b>{escape(title)}</b> {_caption(shown)}</figcaption>"
        f"{drawing.svg(shown)}</figure>"
        for title, shown in panels.items()
    )
    return f'<div class="columns">{figures}</div>{drawing.legend()}'


def _caption(result: Result) -> str:
    parts = [] if result.solved else ["no solution"]
    if result.goal == COST and result.solved:
        parts.append(f"{money(result.cost)} $/h")
    elif result.solved:
        parts.append(f"{money(result.losses)} MW lost")
    if result.security:
        parts.append(f"{result.security.overload:,.1f} MVA of overload")
    elif result.market.congested is not None:
        parts.append(f"{result.market.congested} congested")
    if result.opened.size:
        parts.append(f"{result.opened.size} opened")
    return " · ".join(parts)


def _section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def _table(listing: Listing) -> str:
    sides = [' class="text"' if is_text else "" for is_text in listing.text_columns()]

    def line(tag: str, cells: Iterable[object]) -> str:
        marked = (
            f"<{tag}{side}>{escape(str(cell))}</{tag}>"
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    rows = "\n".join(line("td", row) for row in listing.rows)
    return f'<div class="scroll"><table>{line("th", listing.headers)}{rows}</table></div>'
