"""Remedies in words and tables, for the terminal, a spreadsheet and the page alike."""

from collections.abc import Iterator

from otsengine.network.actions import BusSplit, Switching
from otsengine.network.contingencies import outage_name
from otsengine.network.service import some
from otsengine.output.report.figures import Listing
from otsengine.result import Names
from otsengine.switching.remedies.records import Option, Remedies, Remedy

HEADERS = ("contingency", "overloaded branch", "before", "after", "cured", "actions")
CSV_HEADERS = ("contingency", "status", "branch", "before", "option", "after", "cured", "actions")
NO_RELIEF = "none relieves it"


def headline(found: Remedies) -> str:
    if not found.solved:
        return "the grid has no power flow with nothing out"
    cured = sum(one.cured for one in found.remedies)
    done = found.outages - len(found.pending) - len(found.skipped)
    over = f"{len(found.remedies):,} with a branch above {found.target:.0%} of its limit"
    studied = f"{done:,} {'contingency' if done == 1 else 'contingencies'} studied, {over}"
    return f"{studied}, {cured:,} of them cured" if found.remedies else studied


def remedies_summary(found: Remedies) -> list[tuple[str, str]]:
    sizes = [len(one.options[0].actions) for one in found.remedies if one.cured]
    lines = {
        "cured by": [
            f"{size} action{'s' * (size > 1)}: {sizes.count(size):,}" for size in sorted(set(sizes))
        ],
        "over with none out": [f"{one.name} at {one.loading:.1%}" for one in found.already_over],
        **_left_out(found),
    }
    return [
        ("case", found.case),
        ("remedies", headline(found)),
        *((name, some(items, 10)) for name, items in lines.items() if items),
        ("seconds", f"{found.seconds.total:.3g}, for {found.trials:,} AC power flows of actions"),
    ]


def remedies_listing(found: Remedies) -> Listing:
    """The best option of each."""
    return Listing(
        "Remedial actions", HEADERS, [best_line(one, found.names) for one in found.remedies]
    )


def best_line(remedy: Remedy, names: Names) -> tuple[str, ...]:
    before = remedy.name, remedy.overloads[0].name, f"{remedy.loading:.1%}"
    if not remedy.options:
        return (*before, "-", "NO", NO_RELIEF)
    return (*before, *option_line(remedy.options[0], names))


def option_line(option: Option, names: Names) -> tuple[str, str, str]:
    return f"{option.loading:.1%}", "yes" if option.cured else "NO", actions_text(option, names)


def actions_text(option: Option, names: Names) -> str:
    return "; ".join(action_text(action, names) for action in option.actions)


def csv_rows(found: Remedies) -> Iterator[tuple[object, ...]]:
    """A row for each option, and one for each contingency that has none."""
    for status, listed in _left_out(found).items():
        yield from ((name, status, *[None] * 6) for name in listed)
    for one in found.remedies:
        before = one.name, "cured" if one.cured else "uncured", one.overloads[0].name, one.loading
        for rank, option in enumerate(one.options, 1):
            cured = "yes" if option.cured else "no"
            yield (*before, rank, option.loading, cured, actions_text(option, found.names))
        if not one.options:
            yield (*before, *[None] * 4)


def _left_out(found: Remedies) -> dict[str, list[str]]:
    lists = {"no power flow": found.unsolved, "not done": found.pending, "skipped": found.skipped}
    names = vars(found.names)
    return {what: [outage_name(label, names) for label in labels] for what, labels in lists.items()}


def action_text(action: Switching | BusSplit, names: Names) -> str:
    if isinstance(action, Switching):
        return f"{action.kind} {action.name}"
    moved = [names.branch[row - 1] for row in action.branches]
    moved += [outage_name(f"gen {row}", vars(names)) for row in action.generators]
    moved += [f"the {name}" for name in ("load", "shunt") if getattr(action, name)]
    return f"split bus {action.name}, moving {', '.join(moved)}"
