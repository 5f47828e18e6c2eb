"""CSV that is safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from otsengine.support.files import PathLike, atomic

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: PathLike, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are written in full, and None and NaN as empty cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with (
        atomic(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        # All text is quoted, so that no semicolon or tab in it starts a cell in another locale.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, headers))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> int | float | str:
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else ""
    text = "" if value is None else str(value)
    runs = text.lstrip().startswith(FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if runs else text
