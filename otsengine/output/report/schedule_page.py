"""The page of a schedule: the saving in each period, and under it when each action stands."""

from collections.abc import Iterator
from html import escape

import numpy as np

from otsengine.output.report.figures import money
from otsengine.output.report.markup import facts, opening, section, table
from otsengine.output.report.remedies import action_text
from otsengine.output.report.savings import ticks
from otsengine.output.report.schedule import (
    blocks_listing,
    headline,
    savings_of,
    schedule_summary,
    steps_listing,
    timeline_listing,
)
from otsengine.output.schedules import Schedule
from otsengine.result import UNITS

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 1100, 220, 1080, 34, 234
LANE, LONGEST, LETTER = 20, 32, 7  # an action's height, the letters of its name, and their width


def schedule_page(found: Schedule) -> str:
    listings = (blocks_listing(found), steps_listing(found)) if found.solved else ()
    blocks, steps = ([section(one.title, table(one)) for one in listings] or ["", ""])[:2]
    summary = section("Summary", facts(schedule_summary(found), found.notes))
    periods = table(timeline_listing(found, bars=False))
    return "\n".join(
        [
            opening(found.case, headline(found)),
            f"<figure>{_timeline(found)}</figure>" if found.solved else "",
            blocks,
            f'<div class="columns">{summary}{steps}</div>',
            f"<details><summary>Periods</summary>{periods}</details>" if found.solved else "",
            "</body></html>\n",
        ]
    )


def _timeline(found: Schedule) -> str:
    labels = found.periods.label
    step = (RIGHT - LEFT) / len(labels)
    lanes = list(
        dict.fromkeys(action_text(one, found.names) for b in found.blocks for one in b.actions)
    )
    height = BOTTOM + 36 + LANE * len(lanes)
    parts = []
    for number, block in enumerate(found.blocks):
        x, width = LEFT + step * block.first, step * (block.last + 1 - block.first)
        parts.append(_box(f"block-{number % 2}", x, 0, width, height, f"block {number + 1}"))
        parts.append(f'<text x="{x + width / 2:.1f}" y="14">{number + 1}</text>')
        for text in (action_text(one, found.names) for one in block.actions):
            y = BOTTOM + 34 + LANE * lanes.index(text)
            parts.append(_box("stands", x, y, width, LANE - 6, text))
    parts += [_at_left(text, BOTTOM + 31 + LANE * (k + 0.5)) for k, text in enumerate(lanes)]
    parts.append(_at_left(f"saving, {UNITS[found.goal]}", 14))
    short = _without_common_start(labels)
    every = int(np.ceil(LETTER * (max(map(len, short)) + 2) / step))
    parts += [
        f'<text x="{LEFT + step * (k + 0.5):.1f}" y="{BOTTOM + 16}">{escape(short[k])}</text>'
        for k in range(0, len(labels), every)
    ]
    return (
        f'<svg class="timeline" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="The saving '
        f'and the actions in each period">{"".join([*parts, *_bars(found, step)])}</svg>'
    )


def _bars(found: Schedule, step: float) -> Iterator[str]:
    savings = np.nan_to_num(savings_of(found))
    marks = ticks(np.abs(savings).max() or 1)
    marks = [-mark for mark in marks[:0:-1] if mark < marks[1] - savings.min()] + marks

    def y(saving: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * (saving - marks[0]) / (marks[-1] - marks[0])

    for mark in marks:
        yield f'<path class="rule" d="M{LEFT} {y(mark):.1f}H{RIGHT}"/>'
        yield _at_left(f"{mark:,.10g}", y(mark))
    for period, (label, saving) in enumerate(zip(found.periods.label, savings, strict=True)):
        top, height = y(max(saving, 0)), abs(y(saving) - y(0))
        kind, title = "saves" if saving >= 0 else "loses", f"{label}: {money(saving)}"
        yield _box(kind, LEFT + step * (period + 0.12), top, 0.76 * step, height, title)


def _box(kind: str, x: float, y: float, width: float, height: float, title: str) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.2f}" height="{height:.1f}"'
    return f'<rect class="{kind}" {place}><title>{escape(title)}</title></rect>'


def _at_left(text: str, y: float) -> str:
    shown = text if len(text) <= LONGEST else f"{text[: LONGEST - 1]}…"
    return f'<text class="at-left" x="{LEFT - 8}" y="{y:.1f}">{escape(shown)}</text>'


def _without_common_start(labels: tuple[str, ...]) -> list[str]:
    """Such as the date of one day's hours."""
    firsts, _, rests = zip(*(label.partition(" ") for label in labels), strict=True)
    return [
        label[:LONGEST] for label in (rests if len(set(firsts)) == 1 and all(rests) else labels)
    ]
