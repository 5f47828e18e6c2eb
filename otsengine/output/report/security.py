"""What the outages do to a result, in words and tables."""

from otsengine.network.contingencies import UNRATED, UNRATED_MONITORED
from otsengine.network.service import some
from otsengine.output.report.figures import Listing
from otsengine.output.report.naming import Naming
from otsengine.result import Result, Security, Violation


def security_lines(result: Result) -> list[tuple[str, str]]:
    if result.security is None:
        return []
    unrated = [("ratings", note) for note in (UNRATED, UNRATED_MONITORED) if note in result.notes]
    return unrated + _findings(result, result.security_before, result.security)


def _findings(result: Result, before: Security | None, after: Security) -> list[tuple[str, str]]:
    if result.plan:
        both = (("security before", before), ("security after", after))
        lines = [(when, _counts(security)) for when, security in both if security]
        if after.unsolved:
            lines.append(("unsolved", some([*map(Naming(result).outage, after.unsolved)], 10)))
        return [*lines, *(("LESS SAFE", way) for way in result.plan.less_safe)]
    naming = Naming(result)
    by_size = sorted(after.lost_load, key=lambda one: -one.mw)
    listed = {
        "islanding": [*map(naming.outage, after.islanding)],
        "lost load": [f"{one.mw:,.1f} MW after {naming.outage(one.outage)}" for one in by_size],
        "unsolved": [*map(naming.outage, after.unsolved)],
        "out of band": [f"bus {naming.bus(bus)}" for bus in after.out_of_band],
        "gens past Q limits": [*map(naming.gen, after.beyond_q_limits)],
    }
    return [
        ("security", _counts(after)),
        *((name, some(rows, 10)) for name, rows in listed.items() if rows),
    ]


def security_listings(result: Result, most: int) -> list[Listing]:
    """Each with its foremost rows."""
    if (security := result.security) is None:
        return []
    naming, flows = Naming(result), ("branch", "after outage", "flow MVA", "rating")
    listings = [
        Listing(
            "Worst outages",
            ("outage", "overload MVA"),
            [(naming.outage(one.outage), f"{one.overload:,.1f}") for one in security.worst[:most]],
        ),
        Listing("Overloaded branches", flows, [_flow(one, naming) for one in security.violations]),
        Listing(
            "Outages that bind",
            (*flows, "$/MVAh"),
            [(*_flow(one, naming), f"{one.price:,.2f}") for one in security.binding],
        ),
    ]
    return [
        Listing(
            title if len(rows) <= most else f"{title}: the first {most} of {len(rows)}",
            headers,
            rows[:most],
        )
        for title, headers, rows in listings
        if rows
    ]


def _flow(one: Violation, naming: Naming) -> tuple[object, ...]:
    return (
        naming.branch_and_row(one.branch),
        "none" if one.outage is None else naming.outage(one.outage),
        f"{one.flow:,.1f}",
        f"{one.rating:,.1f}",
    )


def _counts(security: Security) -> str:
    overload = f"overload {security.overload:,.1f} MVA"
    if not security.outages:
        return f"{overload}, with no outages"
    left_out = f"{len(security.islanding)} islanding, {len(security.unsolved)} unsolved"
    voltages = f"buses out of band: {len(security.out_of_band)}"
    if security.lost_load:
        most = max(one.mw for one in security.lost_load)
        left_out += f"; {len(security.lost_load)} lose load, up to {most:,.1f} MW"
    return f"{overload}; {security.outages:,} outages, {left_out}; {voltages}"
