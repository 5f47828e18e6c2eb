"""A list kept as a table: of from bus, to bus and circuit, or with one column of entries."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from otsengine.errors import UsageError
from otsengine.io.entries import COMMENT, plain_number
from otsengine.io.list_notes import note
from otsengine.io.spelling import Speller

Line = tuple[int, str]  # its number in the file, and its text

DELIMITERS = ",;\t|"
NUMBER = "(?:number|num|no|nr|id)?"
ELEMENT = "(?:branch|line|element|equipment|gen|generator|unit|bus)(?:e?s)?"
# By role, its headings in small letters with no gaps.
ROLES = {
    "from": f"(?:from(?:bus|node)?|fbus|frmbus|busfrom|ibus|busi|i){NUMBER}",
    "to": f"(?:to(?:bus|node)?|tbus|busto|jbus|busj|j){NUMBER}",
    "circuit": f"(?:ckt|cct|circuit){NUMBER}|cid",
    "entry": f"{ELEMENT}(?:name|row|{NUMBER})|rows?",
    "label": f"(?:contingency|outage|label|case|event)(?:name|label|{NUMBER})",
    "name": "name|id",
    "kind": "(?:element)?(?:type|kind)|table",
    "remark": "(?:remark|comment|note|description|reason)s?|(?:unnamed[0-9]+)?",
}
OPEN_QUOTE = re.compile(r"""(?:[^"]++|"[^"]*+")*+(?<![^,;\t|])"[^"]*+""")
CLOSING_QUOTE = re.compile(r"""(?:[^"]++|"")*+"(?:[,;\t|]|$)""")
TWO_WORDS = re.compile(r"\b(from|to) (bus|node)\b", re.I)
COMMENT_AT_END = re.compile(r"\s(?:#(?![A-Z/0]+[!?]|N/A)|%).*")


class Table(NamedTuple):
    """`columns` has the position of each role that is read. A `delimiter` of " " is any gap."""

    delimiter: str
    columns: dict[str, int]
    headings: list[str]

    def note_the_rest(self, path: str) -> None:
        rest = (one for k, one in enumerate(self.headings) if k not in self.columns.values())
        if unread := [
            heading for heading in rest if _role(heading) not in ("remark", "name", "label")
        ]:
            note(f"{path}: every line is taken, and these columns are not read", *unread)

    def entries(self, lines: Iterable[Line], names: Speller, buses: Speller) -> Iterator[Line]:
        """Each line's entry. Among outages, lines with the same label fail together."""
        groups: dict[str, tuple[int, list[str]]] = {}
        known: dict[str, tuple[str, str]] = {}
        for number, line in _records(lines):
            if line not in known:
                try:
                    known[line] = self._labelled(line, names, buses)
                except UsageError as error:
                    raise UsageError(f"line {number}: {error}") from None
            label, entry = known[line]
            if label and entry and len(names.tables) > 1:
                groups.setdefault(label, (number, []))[1].append(entry)
            else:
                yield number, entry
        for number, group in groups.values():
            if len(group) > 1:
                note("lines of a table that have the same label fail together")
            yield number, " + ".join(group)

    def _labelled(self, line: str, names: Speller, buses: Speller) -> tuple[str, str]:
        line = COMMENT_AT_END.sub("", line) if "from" in self.columns else line
        cells = cells_of(line, self.delimiter)
        if not any(cells) or (COMMENT.match(cells[0]) and not names.find(cells[0])):
            return "", ""
        last = max(k for k, heading in enumerate(self.headings) if heading)
        if any(cells[last + 1 :]) and _role(self.headings[last]) != "remark":
            raise UsageError(f"it has {len(cells)} cells, but the header has {last + 1}")
        given = {role: "".join(cells[k : k + 1]) for role, k in self.columns.items()}
        if "from" in given:
            return given.get("label", ""), str(_branch(given, names, buses))
        if not given["entry"]:
            raise UsageError(f"it has nothing under {self.headings[self.columns['entry']]!r}")
        kind = given.get("kind", "") if given["entry"].isdecimal() else ""
        return given.get("label", ""), f"{kind} {given['entry']}".strip()


def _records(lines: Iterable[Line]) -> Iterator[Line]:
    """A cell in quotes may hold line breaks."""
    rest = iter(lines)
    for number, line in rest:
        parts, is_open = [line], '"' in line and bool(OPEN_QUOTE.fullmatch(line))
        while is_open:
            _, more = next(rest, (0, ""))
            if not more or (more.count('"') % 2 and not CLOSING_QUOTE.match(more)):
                raise UsageError(f"line {number}: a quote is not closed")
            parts.append(more)
            is_open = more.count('"') % 2 == 0
        yield number, " ".join(parts)


def table_under(header: str) -> Table | None:
    """If this line heads several columns, and it is plain which of them to read."""
    delimiter = delimiter_of(header)
    headings = cells_of(TWO_WORDS.sub(r"\1_\2", header), delimiter)
    roles = [_role(heading) for heading in headings]
    if "from" in roles and "to" in roles:
        after = roles.index("to") + 1
        if "circuit" not in roles and "".join(headings[after : after + 1]).lower() == "id":
            roles[after] = "circuit"
        return _table(delimiter, headings, roles, ("from", "to", "circuit", "label"))
    is_indexed = len(headings) == 2 and not headings[0]  # as pandas writes one column
    if delimiter == " " or not (is_indexed or sum(map(bool, headings)) > 1):
        return None
    # With no better column, that of the names or the labels holds the entries.
    best = next((role for role in ("entry", "name", "label") if role in roles), None)
    roles = ["entry" if role == best else role for role in roles]
    return _table(delimiter, headings, roles, ("entry", "kind", "label")) if best else None


def _table(
    delimiter: str, headings: list[str], roles: list[str], read: Iterable[str]
) -> Table | None:
    columns = {role: roles.index(role) for role in read if role in roles}
    is_plain = all(roles.count(role) == 1 for role in columns)
    return Table(delimiter, columns, headings) if is_plain else None


def delimiter_of(line: str) -> str:
    return max(" " + DELIMITERS, key=lambda mark: mark != " " and line.count(mark))


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        (cells,) = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise UsageError(str(error)) from None
    return [cell.strip().strip("'").strip() for cell in cells]


def _role(heading: str) -> str:
    bare = re.sub(r"[\W_]+", "", heading.lower())
    return next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, bare)), "")


def _branch(given: dict[str, str], names: Speller, buses: Speller) -> int:
    one, other = (_bus(given[end], buses) for end in ("from", "to"))
    circuit = plain_number(given.get("circuit", ""))
    if not (rows := names.between(one, other, circuit)):
        raise UsageError(
            f"no branch joins buses {one} and {other}{circuit and f' as circuit {circuit}'}"
        )
    if len(rows) > 1:
        raise UsageError(f"{len(rows)} branches join buses {one} and {other}: give the circuit")
    return rows[0]


def _bus(cell: str, buses: Speller) -> int:
    if re.fullmatch("[0-9]{1,18}", number := plain_number(cell)):
        return int(number)
    if not (found := buses.find(cell)):
        raise UsageError(buses.unknown(cell))
    return int(found.removeprefix("bus:"))
