"""The page of remedies: a line for each contingency, which unfolds into its part of the grid.

The grid is drawn once, and each contingency's picture refers to it, so the page stays small.
"""

from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from otsengine.network import Network
from otsengine.network.actions import CLOSE, Switching
from otsengine.network.contingencies import parts_of
from otsengine.network.end_shunts import ends_of
from otsengine.network.network import service_of
from otsengine.network.set_points import tied_nodes
from otsengine.network.tables import bus_rows
from otsengine.output.report.figures import Listing
from otsengine.output.report.layout import lay_out
from otsengine.output.report.markup import facts, opening, section, table
from otsengine.output.report.remedies import (
    HEADERS,
    best_line,
    headline,
    option_line,
    remedies_summary,
)
from otsengine.output.report.shapes import MARGIN, TALLEST, WIDTH, ring, segments, text_at
from otsengine.support.arrays import Complexes, Indices
from otsengine.switching.remedies.records import Remedies, Remedy

SURROUNDINGS = 2.5  # branch lengths that a picture shows around its marks
LABELLED, LINE_HEIGHT = 8, 13  # marks in a picture, and the room for a label
KEYS = {"outage": "contingency", "overloaded": "overloaded", "opened": "open", "closed": "close"}


class Mark(NamedTuple):
    """Between two buses, by row. One whose ends are at one place is a ring."""

    kind: str
    name: str
    ends: Indices


class Map:
    """Places by row of the bus table, about 1 apart. Busbars that breakers join have one place."""

    def __init__(self, network: Network) -> None:
        self._network, service = network, service_of(network)
        node = np.unique(tied_nodes(network), return_inverse=True)[1]
        ends = np.unique(np.sort(node[service.branch_ends], axis=0), axis=1)
        ends = ends[:, ends[0] != ends[1]]
        place = lay_out(node.max() + 1, *ends)
        self._place = np.full(len(network.bus), np.nan, complex)
        self._place[service.bus] = place[node]
        self.ends = bus_rows(network.bus, ends_of(network)).T
        dots = "".join(f"M{at.real:.2f} {at.imag:.2f}h0" for at in place)
        self.definition = (
            f'<svg class="unseen"><defs><g id="grid"><path class="line" '
            f'd="{segments(place[ends.T], decimals=2)}"/><path class="dots" d="{dots}"/>'
            "</g></defs></svg>"
        )

    def marks(self, remedy: Remedy) -> Iterator[Mark]:
        """Its outage, its best option, and its overloads."""
        network, label = self._network, remedy.name
        for kind, row in parts_of(remedy.outage):
            if kind == "branch":
                yield Mark("outage", label, self.ends[row - 1])
            elif kind == "gen":
                yield Mark("outage", label, bus_rows(network.bus, network.gen.bus[[row - 1] * 2]))
            label = ""
        for action in remedy.options[0].actions if remedy.options else ():
            name = f"{action.kind} {action.name}"
            if isinstance(action, Switching):
                yield Mark(
                    "closed" if action.kind == CLOSE else "opened", name, self.ends[action.row - 1]
                )
            else:
                yield Mark("split", name, bus_rows(network.bus, [action.bus] * 2))
        for one in remedy.overloads:
            yield Mark("overloaded", f"{one.name} {one.loading:.0%}", self.ends[one.row - 1])

    def svg(self, marks: Sequence[Mark], *, is_whole: bool = False) -> str:
        marks = [mark for mark in marks if np.isfinite(self._place[mark.ends]).all()]
        ends = self._place[np.array([mark.ends for mark in marks], np.intp).reshape(-1, 2)]
        shown = self._place[np.isfinite(self._place)] if is_whole or not marks else ends.ravel()
        low, high = (complex(end(shown.real), end(shown.imag)) for end in (np.min, np.max))
        size = high - low + (1e-9 if is_whole else 2 * SURROUNDINGS) * (1 + 1j)
        scale = min((WIDTH - 2 * MARGIN) / size.real, (TALLEST - 2 * MARGIN) / size.imag)
        shift = complex(WIDTH, TALLEST) / 2 - scale * (low + high) / 2
        view = f"{scale:.6g} 0 0 {scale:.6g} {shift.real:.1f} {shift.imag:.1f}"
        ends = ends * scale + shift
        paths = [
            f'<path class="{mark.kind}" d="{_outline(at)}">'
            f"<title>{escape(mark.name)}</title></path>"
            for mark, at in zip(marks, ends, strict=True)
        ]
        labels = () if is_whole else _labels(marks[:LABELLED], ends.mean(axis=1))
        return (
            f'<svg class="map" viewBox="0 0 {WIDTH} {TALLEST}" role="img" aria-label="The grid">'
            f'<use href="#grid" transform="matrix({view})"/>{"".join([*paths, *labels])}</svg>'
        )


def _outline(ends: Complexes) -> str:
    return ring(ends[0], 8) if abs(ends[0] - ends[1]) < 1 else segments(ends[None])


def _labels(marks: Sequence[Mark], middles: Complexes) -> Iterator[str]:
    """Each below its mark, or further down where another is in the way."""
    taken: list[complex] = []
    for mark, middle in zip(marks, middles.tolist(), strict=False):
        at = middle + 1j * (LINE_HEIGHT + 3)
        while any(
            abs((at - one).imag) < LINE_HEIGHT and abs((at - one).real) < WIDTH / 3 for one in taken
        ):
            at += 1j * LINE_HEIGHT
        taken.append(at)
        yield text_at(f"tag of-{mark.kind}", mark.name, at, longest=44)


def remedies_page(network: Network, found: Remedies) -> str:
    grid = Map(network)
    worst = {one.row: one for remedy in found.remedies[::-1] for one in remedy.overloads}
    overloads = [Mark("overloaded", one.name, grid.ends[row - 1]) for row, one in worst.items()]
    keys = "".join(
        f'<span><svg><path class="{kind}" d="M3 5H31"/></svg>{name}</span>'
        for kind, name in KEYS.items()
    )
    overview = (
        "<figure><figcaption>The branches that some contingency overloads</figcaption>"
        f"{grid.svg(overloads, is_whole=True)}</figure>"
    )
    lines = [
        f'<details class="{"cured" if one.cured else "uncured"}"><summary class="remedy">'
        f"{_cells(best_line(one, found.names))}</summary>{_unfolded(grid, one, found)}</details>"
        for one in found.remedies
    ]
    summary = section("Summary", facts(remedies_summary(found), found.notes, at_set_points=True))
    return "\n".join(
        [
            opening(found.case, headline(found)),
            grid.definition,
            f'<div class="columns">{overview}{summary}</div>',
            f'<p class="legend">{keys}<span>a ring is a breaker, a bus or a unit</span></p>',
            f'<div class="remedy heading">{_cells(HEADERS)}</div>' if lines else "",
            *lines,
            "</body></html>\n",
        ]
    )


def _cells(texts: Sequence[str]) -> str:
    return "".join(f"<span>{escape(text)}</span>" for text in texts)


def _unfolded(grid: Map, remedy: Remedy, found: Remedies) -> str:
    overloads = [(one.name, f"{one.loading:.1%}") for one in remedy.overloads]
    options = [option_line(option, found.names) for option in remedy.options]
    listings = (
        Listing("Overloads", ("branch", "loading"), overloads),
        Listing("Options", HEADERS[3:], options),
    )
    tables = "".join(section(one.title, table(one)) for one in listings if one.rows)
    picture = grid.svg(list(grid.marks(remedy)))
    return f'<div class="columns"><figure>{picture}</figure><div>{tables}</div></div>'
