"""`write_report`: one self-contained HTML page, with no script and nothing to fetch."""

from html import escape

import numpy as np

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.output.report.drawing import Drawing
from otsengine.output.report.figures import is_penalised, money, unit_of
from otsengine.output.report.listings import MOST_ROWS, element_listings, market_listing
from otsengine.output.report.markup import facts, opening, section, table
from otsengine.output.report.plan import plan_listings
from otsengine.output.report.remedies_page import remedies_page
from otsengine.output.report.savings import savings_chart
from otsengine.output.report.schedule_page import schedule_page
from otsengine.output.report.security import security_listings
from otsengine.output.report.summary import MEANINGS, summary
from otsengine.output.schedules import Schedule
from otsengine.result import COST, Names, Result, is_power_flow, network_after
from otsengine.support.files import PathLike, atomic
from otsengine.switching.remedies.records import Remedies


def write_report(network: Network, result: Result | Remedies | Schedule, path: PathLike) -> None:
    """Write a page with the summary, the grid before and after, and the tables."""
    if not (isinstance(network, Network) and isinstance(result, Result | Remedies | Schedule)):
        raise UsageError("a report needs a Network and its Result, in that order")
    if not _is_of(network, result):
        raise UsageError(f"this result is not of {network.name}: their tables differ")
    if isinstance(result, Result):
        page = _page(network, result)
    elif isinstance(result, Remedies):
        page = remedies_page(network, result)
    else:
        page = schedule_page(result)
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _is_of(network: Network, result: Result | Remedies | Schedule) -> bool:
    if not isinstance(result, Result):
        return result.names.branch == Names.of(network).branch
    sizes = len(result.branch.closed), len(result.gen.pg)
    same_rows = sizes == (len(network.branch), len(network.gen))
    return same_rows and np.array_equal(network_after(network, result).bus.id, result.bus.id)


def _page(network: Network, result: Result) -> str:
    less_safe = result.plan.less_safe if result.plan else ()
    told = facts(summary(result), result.notes, at_set_points=is_power_flow(result))
    sections, tables = [section("Summary", told)], []
    if chart := savings_chart(result):
        what = "Saving, with the overload penalty," if is_penalised(result) else "Saving"
        sections.append(section(f"{what} against the number of actions", chart))
    plan = plan_listings(result) if result.solved else []
    if result.solved:
        market = [market_listing(result)] if result.goal == COST else []
        listings = [*plan[1:], *security_listings(result, MOST_ROWS), *market]
        sections += [section(listing.title, table(listing)) for listing in listings]
        tables = [
            f"<details><summary>{escape(listing.title)}</summary>{table(listing)}</details>"
            for listing in element_listings(network_after(network, result), result)
        ]
    return "\n".join(
        [
            opening(result.case, _headline(result)),
            *(f'<p class="warning">Less safe: {escape(way)}</p>' for way in less_safe),
            _figures(network, result),
            *(section(listing.title, table(listing)) for listing in plan[:1]),
            f'<div class="columns">{"".join(sections)}</div>',
            *tables,
            "</body></html>\n",
        ]
    )


def _actions(result: Result) -> int:
    return len(result.plan.actions) if result.plan and result.plan.actions else len(result.opened)


def _headline(result: Result) -> str:
    before, count, unit = result.objective_before, _actions(result), unit_of(result)
    if not result.solved:
        return f"{result.formulation}: no solution ({result.status})"
    if result.objective is None:
        return f"{result.formulation} power flow: {money(result.losses)} MW of losses"
    value = f"{money(result.objective)} {unit}"
    if result.penalty and result.security:
        value = f"{money(result.objective - result.penalty)} {unit}"
        value += f" with {result.security.overload:,.1f} MVA of overload"
    if result.plan and not count:
        return f"No action was found that improves on {value}"
    if not (before and count):
        return f"{result.formulation}: {value}, {result.status}"
    saving, s = before - result.objective, "s" if count > 1 else ""
    done = (
        f"Opening {count} line{s}" if count == len(result.opened) else f"Taking {count} action{s}"
    )
    effect = f"saves {money(saving)} {unit}, or {saving / abs(before):.2%}"
    old, new = result.security_before, result.security
    # With a price on overload the saving is not money, and generation may even cost more.
    if old and new and is_penalised(result):
        was, now = before - (result.penalty_before or 0), result.objective - (result.penalty or 0)
        effect = (
            f"brings the overload from {old.overload:,.1f} to {new.overload:,.1f} MVA, and the "
            f"{result.goal} from {money(was)} to {money(now)} {unit}"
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
