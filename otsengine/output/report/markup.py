"""The parts of an HTML page. All text that they are given is escaped."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

from otsengine.output.report.figures import Listing
from otsengine.support.notes import folded, sorted_out

HEAD = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
)


def opening(title: str, headline: str) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        f"{HEAD}<title>{escape(title)}</title><style>{style}</style></head><body>\n"
        f"<h1>{escape(title)}</h1><p>{escape(headline)}</p>"
    )


def facts(
    pairs: Iterable[tuple[str, str]], notes: Iterable[str], *, at_set_points: bool = False
) -> str:
    shown, routine = sorted_out(notes, at_set_points=at_set_points)
    pairs = [*pairs, *(("note", note) for note in shown)]
    rows = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in pairs)
    if routine:
        items = "".join(f"<li>{escape(note)}</li>" for note in routine)
        fold = f"<details><summary>{folded(routine)}</summary><ul>{items}</ul></details>"
        rows += f"<dt>note</dt><dd>{fold}</dd>"
    return f"<dl>{rows}</dl>"


def section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def table(listing: Listing) -> str:
    sides = [' class="text"' if is_text else "" for is_text in listing.text_columns()]

    def line(tag: str, cells: Iterable[object]) -> str:
        marked = (
            f"<{tag}{side}>{escape(str(cell))}</{tag}>"
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    rows = "\n".join(line("td", row) for row in listing.rows)
    return f'<div class="scroll"><table>{line("th", listing.headers)}{rows}</table></div>'
