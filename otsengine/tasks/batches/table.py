"""A CSV file as people and spreadsheets write it: its cells, and the numbers in them."""

import csv
import io
import math
import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from otsengine.errors import UsageError
from otsengine.io.rows import MOST_TITLES, read_list
from otsengine.support.files import PathLike

DELIMITERS = ",;\t|"
HINT = re.compile('"?sep=(.)"?')  # Excel's
NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
# 1,250 and 1.250 are each a thousand times larger in one country than in another.
TWO_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Line(NamedTuple):
    number: int
    cells: list[str]


def read_lines(path: PathLike, heading: str) -> tuple[list[Line], str]:
    """The lines that hold anything, with their cells trimmed and on one line, and the delimiter.

    The first is the header, which has this heading. Titles above it are passed over.
    """
    texts = read_list(path).split("\n")
    skipped = _header_place(texts, heading)
    header = "".join(texts[skipped : skipped + 1])
    delimiter = max(DELIMITERS, key=header.count)
    body = io.StringIO("\n".join(texts[skipped:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    lines, number = [], skipped + 1
    try:
        for cells in reader:
            last = reader.line_num + skipped
            if last > number and not _is_quoted_whole(
                "\n".join(texts[number - 1 : last]), delimiter
            ):
                raise csv.Error("a quote is not closed")
            lines.append(Line(number, [" ".join(cell.split("\n")).strip() for cell in cells]))
            number = last + 1
    except csv.Error as error:
        raise UsageError(f"{path}: line {number}: {error}") from None
    return [line for line in lines if any(line.cells)], delimiter


def _header_place(texts: list[str], heading: str) -> int:
    """A title may be the heading's own word, so the line with the most cells beside it wins."""

    def headings(place: int) -> int:
        cells = [cell.strip('" ').lower() for cell in re.split(f"[{DELIMITERS}]", texts[place])]
        return sum(map(bool, cells)) if heading in cells else 0

    filled = (place for place, text in enumerate(texts) if not _is_preamble(text))
    first = list(islice(filled, MOST_TITLES + 1))
    # A line break inside a quoted heading leaves the header's quotes open.
    if first and texts[first[0]].count('"') % 2:
        return first[0]
    return max(first, key=headings, default=len(texts))


def _is_quoted_whole(record: str, delimiter: str) -> bool:
    """A cell may hold line breaks, but a stray quote must not swallow the lines after it."""
    mark = re.escape(delimiter)
    cell = rf"""(?: *+"(?:[^"]|"")*+" *+|[^{mark}"\n][^{mark}\n]*+|)"""
    return bool(re.fullmatch(f"{cell}(?:{mark}{cell})*+", record))


def _is_preamble(text: str) -> bool:
    bare = text.strip(f'{DELIMITERS} "')
    return not bare or bare.startswith("#") or bool(HINT.match(text.strip()))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the file's other numbers prove. Failing that, commas between cells mean '.'."""
    plain = (cell for cell in cells if NUMBER.fullmatch(cell) and not TWO_WAYS.fullmatch(cell))
    marks = {mark for cell in plain for mark in ".," if mark in cell}
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def to_number(cell: str, mark: str | None) -> float:
    text = cell.replace("−", "-")
    if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise UsageError(f"{cell[:40]!r} is not a plain number such as 1.05")
    if TWO_WAYS.fullmatch(text) and text[-4] != mark:
        raise UsageError(f"{cell!r} is ambiguous: write {text[:-4]}{text[-3:]} or {text}0")
    return value
