"""A schedule in words and tables, for the terminal, a spreadsheet and the page alike."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from otsengine.network.actions import CLOSE, OPEN, SPLIT, BusSplit, Switching
from otsengine.output.report.figures import Listing, money, saved
from otsengine.output.report.remedies import action_text
from otsengine.output.schedules import Block, Schedule
from otsengine.result import COST, LOSSES, OVERLOAD, UNITS
from otsengine.support.arrays import Floats

TOTAL_UNITS = {COST: "$", LOSSES: "MWh", OVERLOAD: "MVAh"}
CSV_HEADERS = ("period", "label", "weight", "baseline", "objective", "saving", "block", "actions")
NOTHING = "nothing switched"
UNDOING = {OPEN: "reclose", CLOSE: "reopen", SPLIT: "rejoin bus"}
BAR = 20  # letters, for the greatest saving


def headline(found: Schedule) -> str:
    if found.objective is None:
        return f"no schedule: {found.status}"
    changes, periods = len(found.blocks) - 1, len(found.periods.label)
    text = f"{_counted(changes, 'change')} of topology in {_counted(periods, 'period')}"
    if found.saving is None:
        return text
    saving = f"{money(found.saving)} {TOTAL_UNITS[found.goal]}"
    return f"{text}, saving {saving} ({saved(found.baseline, found.objective)})"


def schedule_summary(found: Schedule) -> list[tuple[str, str]]:
    unit = TOTAL_UNITS[found.goal]
    tried = "every topology" if found.exhaustive else f"{found.trials:,} trials"
    return [
        ("case", found.case),
        ("model", found.formulation),
        ("status", found.status),
        ("schedule", headline(found)),
        ("objective", f"{money(found.objective)} {unit}"),
        ("baseline", f"{money(found.baseline)} {unit}, with nothing switched"),
        *([] if found.bound is None else [("bound", f"{money(found.bound)} {unit}")]),
        ("seconds", f"{found.seconds.total:.3g}, for {tried}"),
    ]


def blocks_listing(found: Schedule) -> Listing:
    labels, unit = found.periods.label, TOTAL_UNITS[found.goal]
    rows = [
        (number, labels[block.first], labels[block.last], _saving(block), _actions(found, block))
        for number, block in enumerate(found.blocks, 1)
    ]
    return Listing("Blocks", ("block", "from", "to", f"saving {unit}", "actions"), rows)


def timeline_listing(found: Schedule, *, bars: bool = True) -> Listing:
    """A line for each period. Where a block begins, it has the switching to do then."""
    periods, unit, savings = found.periods, UNITS[found.goal], savings_of(found)
    lengths = np.nan_to_num(BAR * savings / (np.nanmax(np.abs(savings), initial=0) or 1)).round()
    switching = dict(_switching(found))
    headers = ("period", "block", f"baseline {unit}", f"saving {unit}", "", "switching")
    rows = [
        (
            periods.label[period],
            number,
            money(_known(periods.baseline[period])),
            money(_known(savings[period])),
            ("#" if lengths[period] > 0 else "~") * int(abs(lengths[period])),
            switching.get(period, ""),
        )
        for period, number, _ in _by_period(found)
    ]
    kept = [k for k, header in enumerate(headers) if header or bars]
    return Listing("Timeline", [headers[k] for k in kept], [[row[k] for k in kept] for row in rows])


def steps_listing(found: Schedule) -> Listing:
    unit, totals = TOTAL_UNITS[found.goal], [step.objective for step in found.steps]
    worth = [None, *(before - after for before, after in pairwise(totals))]
    rows = [
        (step.changes, money(step.objective), saved(found.baseline, step.objective), money(gain))
        for step, gain in zip(found.steps, worth, strict=False)
    ]
    headers = ("changes", f"objective {unit}", "saving", f"further saving {unit}")
    return Listing("What each change is worth", headers, rows)


def csv_rows(found: Schedule) -> Iterator[tuple[object, ...]]:
    periods = found.periods
    blocks = {k: (number, _actions(found, block)) for k, number, block in _by_period(found)}
    columns = periods.label, periods.weight, periods.baseline, periods.objective, savings_of(found)
    for period, row in enumerate(zip(*columns, strict=True)):
        yield (period, *row, *blocks.get(period, (None, None)))


def savings_of(found: Schedule) -> Floats:
    """By period, for one hour."""
    return found.periods.baseline - found.periods.objective


def _by_period(found: Schedule) -> Iterator[tuple[int, int, Block]]:
    for number, block in enumerate(found.blocks, 1):
        yield from ((period, number, block) for period in range(block.first, block.last + 1))


def _switching(found: Schedule) -> Iterator[tuple[int, str]]:
    """By a block's first period: what to undo of the block before, and then what to do."""
    before: dict[str, Switching | BusSplit] = {}
    for block in found.blocks:
        after = {action_text(action, found.names): action for action in block.actions}
        undone = (f"{UNDOING[a.kind]} {a.name}" for text, a in before.items() if text not in after)
        yield block.first, "; ".join([*undone, *(text for text in after if text not in before)])
        before = after


def _actions(found: Schedule, block: Block) -> str:
    return "; ".join(action_text(action, found.names) for action in block.actions) or NOTHING


def _saving(block: Block) -> str:
    is_known = block.baseline is not None and block.objective is not None
    return money((block.baseline or 0) - (block.objective or 0) if is_known else None)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"
