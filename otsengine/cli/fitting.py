"""Column widths for a narrow terminal, on which no number or name is broken."""

from collections.abc import Sequence

from rich.cells import cell_len

from otsengine.output.report.figures import Listing

GAP = 3  # between two columns


def fitted(listing: Listing, room: int) -> list[dict[int, int]]:
    """The parts that a table is printed in, each as the widths of its columns by position.

    Cells wrap between words. The columns that still do not fit go on to a further part, after
    the one or two that tell the rows apart.
    """
    columns = [list(map(str, cells)) for cells in zip(listing.headers, *listing.rows, strict=True)]
    most = [_widest(cells) for cells in columns]
    least = [_widest(" ".join(cells).split()) for cells in columns]
    keys = [0] if len(set(columns[0])) == len(columns[0]) else [0, 1][: len(columns)]
    parts = [list(keys)]
    for column in range(len(keys), len(columns)):
        if parts[-1] != keys and _span([least[k] for k in (*parts[-1], column)]) > room:
            parts.append(list(keys))
        parts[-1].append(column)
    return [_narrowed({k: most[k] for k in part}, least, room) for part in parts]


def _narrowed(widths: dict[int, int], least: Sequence[int], room: int) -> dict[int, int]:
    """The widest gives way first, and below its longest word only when no other can."""
    for _ in range(_span(list(widths.values())) - room):
        column = max(widths, key=lambda k: (widths[k] > least[k], widths[k]))
        widths[column] = max(widths[column] - 1, 1)
    return widths


def _widest(texts: Sequence[str]) -> int:
    return max([1, *map(cell_len, texts)])


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)
