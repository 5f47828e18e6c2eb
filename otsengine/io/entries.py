"""The syntax of a list: rows, ranges and names, and among outages the groups that fail together."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

from otsengine.errors import UsageError
from otsengine.io.list_notes import note
from otsengine.io.spelling import FIRST, NOUNS, Speller, word_for
from otsengine.network import Network
from otsengine.network.devices import DEVICE_KINDS, are_listed, count_of, numbers_of
from otsengine.network.service import some

MAX_ROWS = 10_000_000
TOO_MANY = f"there are more rows than the limit of {MAX_ROWS:,}"
WORDS = {
    # These two come first, since each holds another's word.
    "dcline": "(?:hv)?dc[ _-]?(?:lines?|links?)",
    "storage": "storage(?:s|[ _]?units?)?",
    "bank": "trafo3ws?",
    "branch": "branch(?:es)?|lines?",
    "gen": "generators?|gens?|units?|machines?",
    "bus": "bus(?:es)?",
    "load": "loads?",
    "shunt": "shunts?",
}
TABLE = f"(?:{'|'.join(WORDS)}):"
# 50% and a spreadsheet's #REF! or #N/A are bad values, not comments.
COMMENT = re.compile(r"""(?:^["'])?(?:(?<![0-9])%|#(?![A-Z/0]+[!?]|N/A)|(?<!\S)//).*""")
LAST_REMARK = re.compile(r"(?<=\w)[ \t]++(#\s[^()]*+|\([^()]*+\))$")
SQUARE_REMARK = re.compile(r"""(?<=[0-9"'])[ \t]*+\[([^\[\]]*+)\]""")
QUOTES_AND_BRACKETS = str.maketrans(dict.fromkeys("\"'“”‘’[]", " ") | {"–": "-"})
ALL = re.compile(r"\ball\b", re.I)
JOINT = re.compile(r"(?:(?<=[0-9])|(?<=all))[ \t]*+[+&][ \t]*+")
PLUS_BETWEEN_PARTS = re.compile(r"(?<=[0-9l])\+")
PLAIN = re.compile(r"[0-9]++(?:(?:\+|[,;\s]++)[0-9]++)*+")
PLAIN_GROUP = re.compile(r"[-+\w .:]++")
NUMBER_AFTER_A_WORD = re.compile(r"[^-+0-9 ][0-9 ]*+\+ *+[0-9]++ *+(?:\+|$)")
BLANKS = bytes(32 if chr(byte) in " \t\n,;+" else 120 for byte in range(256))  # " " or "x"
SPELT = re.compile(f"{TABLE}[-0-9]*")
ENTRY_AND_GAP = re.compile(r"\s*(?:\w+:)?[0-9]+\s")
LIST = re.compile(rf"""(?:[-–+0-9\s,;.:"'\[\]]++|{TABLE}|all\b)*+""")
RANGE = re.compile(r"\+?(0|[1-9][0-9]{0,8})(?:-([0-9]{1,9}))?")
# Programs write whole numbers as 7.0 or 7.00, but 7.000 may be seven thousand.
WITH_ZEROS = re.compile(r"(\+?[0-9]+)\.(?:0{1,2}|0{4,})")
EXPONENT_FORM = re.compile(r"[1-9](\.[0-9]+)?[eE]\+?0?[0-8]")  # as numpy.savetxt writes


@dataclass(frozen=True, eq=False, slots=True)
class Span:
    """One for each spelling in a list, so it is compared by identity."""

    table: str
    rows: Sequence[int]


class Entries:
    """One list of elements of these tables, read line by line. A line that repeats is read once.

    `found` has its distinct entries in order, each as the spans that fail together.
    """

    def __init__(self, network: Network | None, *tables: str) -> None:
        self.names = Speller(network, *tables)
        self.found: dict[tuple[Span, ...], None] = {}
        self.are_outages, self._count = len(tables) > 1, 0
        self._prefixes = {
            f"{table}:": re.compile(
                rf"\b(?:{WORDS[table]})[\s_:]*+(?:{table}:)?(?=[0-9]|all\b)", re.I
            )
            for table in WORDS
            if table in tables
        }
        self._drawing = cache(partial(_drawing, network))
        self._known: dict[str, tuple[dict[str, int], dict[str, Span], dict[str, Span]]] = {}
        self.under(tables[0])

    def under(self, table: str) -> None:
        """From here on, bare numbers are of this table."""
        self._table = table
        self._sizes, self._spans, self._members = self._known.setdefault(table, ({}, {}, {}))

    def add_known_group(self, line: str) -> bool:
        """Adds the line if it is a group whose members have all stood in groups before."""
        try:
            entry = tuple(map(self._members.__getitem__, line.split("+")))
        except KeyError:
            return False
        if len(entry) < 2 or NUMBER_AFTER_A_WORD.search(line):  # which may call for a note
            return False
        self.found[entry] = None
        self._tally(len(entry))
        return True

    def add(self, line: str) -> None:
        if "#" in line or "(" in line:
            line = self._without_remark(line)
        if (size := self._sizes.get(line)) is None:
            if len(line) > MAX_ROWS:
                check_words(line)
            before, words = self._count, self.words(line)
            for word in words:
                entry = self.add_word(word, line)
            if len(words) == 1 and len(entry) > 1:
                self._learn_members(line, entry)
            self._sizes[line] = self._count - before
            if self._table == "branch" and len(words) == 3:
                self._note_buses_and_circuit(words)
            if self.are_outages and ":" in (spelt := "+".join(words)):
                self._note_numbers(line, spelt.split("+"))
        else:
            self._tally(size)

    def add_word(self, word: str, line: str) -> tuple[Span, ...]:
        """One of the `words` of this line."""
        parts = PLUS_BETWEEN_PARTS.split(word) if self.are_outages and "+" in word else [word]
        entry = tuple([self._spans.get(part) or self._span(part, line) for part in parts])
        self.found[entry] = None
        self._tally(sum([len(span.rows) for span in entry]))
        return entry

    def numbers(self) -> list[int]:
        """Sorted and distinct, for a list of one table."""
        return sorted({row for (span,) in self.found for row in span.rows})

    def numbers_in(self, line: str) -> list[int]:
        """Those of this line alone, as of one cell of a table."""
        self.found.clear()
        self._sizes.clear()
        self.add(line)
        return self.numbers()

    def is_list(self, text: str) -> bool:
        """Whether it has only what a list may have, once its names are known."""
        try:
            return bool(LIST.fullmatch(self._respelt(self.names(text))))
        except UsageError:
            return False

    def words(self, line: str) -> list[str]:
        """Each entry with no space in it, and "TABLE:" before what is not a bare number."""
        if not PLAIN.fullmatch(line):
            line = self._respelt(COMMENT.sub("", self.names(line)))
            line = " ".join(line.translate(QUOTES_AND_BRACKETS).split()).replace(" - ", "-")
        return line.replace(",", " ").replace(";", " ").split()

    def _learn_members(self, line: str, entry: tuple[Span, ...]) -> None:
        """Those of one element that mean the same, with the same notes, beside any others."""
        members = line.split("+")
        if "+" in self.names.stops and len(members) == len(entry) and PLAIN_GROUP.fullmatch(line):
            pairs = zip(members, entry, strict=True)
            self._members |= {text: span for text, span in pairs if len(span.rows) == 1}

    def _without_remark(self, line: str) -> str:
        """Where no name has its mark. Lines that differ only in their remarks then repeat."""
        found = LAST_REMARK.search(line)
        return line[: found.start()] if found and found[1][0] in self.names.stops else line

    def _respelt(self, text: str) -> str:
        for prefix, word in self._prefixes.items():
            text = word.sub(prefix, text)
        if self.are_outages:
            text = JOINT.sub("+", ALL.sub("all", text))
        return SQUARE_REMARK.sub(lambda found: found[0] if LIST.fullmatch(found[1]) else " ", text)

    def _tally(self, rows: int) -> None:
        self._count += rows
        if self._count > MAX_ROWS:
            raise UsageError(TOO_MANY)

    def _span(self, part: str, line: str) -> Span:
        table, _, text = part.partition(":") if SPELT.match(part) else (self._table, "", part)
        network, is_listed = self.names.network, table in self.names.tables
        if text == "all" and network and self.are_outages and is_listed:
            self._spans[part] = Span(table, self._all(network, table))
            return self._spans[part]
        if not (match := RANGE.fullmatch(plain_number(text))) or (
            match[1] == "0" and table not in ("bus", *DEVICE_KINDS)
        ):
            raise UsageError(self._not_a_row(text, line))
        if not is_listed:
            wanted = "outages" if self.are_outages else self.names.tables[0]
            raise UsageError(f"{text} is under a heading for the {table} table, not for {wanted}")
        first, last = int(match[1]), int(match[2] or match[1])
        branches = self._by_buses(first, last) if match[2] and table == "branch" else ""
        hint = branches and f"; for the branch between those buses, write {branches}"
        if last < first:
            raise UsageError(f"the range {text} runs backwards{hint}")
        rows: Sequence[int] = range(first, last + 1)
        if network and table in DEVICE_KINDS:
            rows = self._devices(network, table, first, last)
        elif network and table != "bus":
            check_row(network, table, last, hint)
        if branches:
            note(
                "a range is read as rows of the branch table, though a branch joins those two "
                "buses. For that branch, write its name",
                f"{branches} for {text}",
            )
        self._spans[part] = Span(table, rows)
        return self._spans[part]

    def _all(self, network: Network, table: str) -> Sequence[int]:
        """Of devices, those that draw anything, if any does."""
        drawing = self._drawing(table) if table in DEVICE_KINDS else ()
        rows = drawing or range(1, _count(network, table) + 1)
        if not rows and table not in FIRST:
            raise UsageError(f"{network.name} has no {NOUNS.get(table, table)} in service")
        return rows

    def _devices(self, network: Network, kind: str, first: int, last: int) -> Sequence[int]:
        """By their places where the source lists them, and otherwise by their buses."""
        if are_listed(network) or kind == "storage":
            count = _count(network, kind)
            for number in (first, last):
                if not 1 <= number <= count:
                    raise UsageError(f"there is no {kind} {number}: {network.name} has {count}")
            return range(first, last + 1)
        buses = self._drawing(kind)
        if not (found := buses[bisect_left(buses, first) : bisect_right(buses, last)]):
            where = f"bus {first}" if first == last else f"buses {first} to {last}"
            raise UsageError(f"{network.name} has no {kind} in service at {where}")
        return found

    def _by_buses(self, one: int, other: int) -> str:
        return some([*map(self.names.branch_name, self.names.between(one, other))], 3)

    def _not_a_row(self, text: str, line: str) -> str:
        if self.names.network and re.search(r"[^\W\d_]", text) and "#" not in text:
            spelt = self._respelt(COMMENT.sub("", self.names(line)))
            cell = next((one for one in re.split("[,;]", spelt) if not LIST.fullmatch(one)), text)
            name = SPELT.sub("", cell).strip(" \t\"'[]+-")
            remark = " (a remark goes after # or in brackets)" * bool(ENTRY_AND_GAP.match(cell))
            return self.names.unknown(name) + remark
        return f"{text[:40]!r} is neither a row, counted from 1, nor a range like 3-7"

    def _note_buses_and_circuit(self, words: list[str]) -> None:
        one, other, circuit = words
        if one.isdecimal() and other.isdecimal():
            for row in self.names.between(int(one), int(other), circuit):
                note(
                    "three numbers are read as three rows of the branch table, though they are "
                    "also a branch's buses and circuit. For that branch, write its name",
                    f"{self.names.branch_name(row)} for {','.join(words)}",
                )

    def _note_numbers(self, line: str, parts: list[str]) -> None:
        """In "gen 2,3" the 3 is a branch, and "load 2" need not be at bus 2."""
        if not (network := self.names.network):
            return
        named = set(SPELT.findall(self.names(line)))
        for part, after in pairwise([*parts, ""]):
            table, _, number = part.partition(":")
            if table == "branch" or not number or not self._prefixes[f"{table}:"].search(line):
                continue
            if (
                after.isdecimal()
                and self._table == "branch"
                and self._has(network, table, int(after))
            ):
                noun = NOUNS.get(table, table)
                note(
                    f"a bare number after a {noun} is read as a branch's row. For a {noun}, "
                    "write the word again",
                    f"{word_for(table)} {after}",
                )
            is_place = table in DEVICE_KINDS and number.isdecimal() and part not in named
            if is_place and (name := self.names.name(table, int(number))):
                note(
                    f"{network.name} lists each {table}, so a number is its place and not its bus",
                    f"{table} {number} is {name}",
                )

    def _has(self, network: Network, table: str, number: int) -> bool:
        if table in DEVICE_KINDS:
            return number in self._drawing(table)
        return number <= _count(network, table)


def check_row(network: Network, table: str, row: int, hint: str = "") -> None:
    if not 1 <= row <= (count := _count(network, table)):
        rows = f"rows run from 1 to {count}" if count else f"{network.name} has none"
        raise UsageError(f"there is no {word_for(table)} row {row}: {rows}{hint}")


def _count(network: Network, table: str) -> int:
    if table in DEVICE_KINDS:
        return count_of(network, table) if are_listed(network) else 0
    return len(network.details.banks or ()) if table == "bank" else len(getattr(network, table))


def _drawing(network: Any, kind: str) -> tuple[int, ...]:
    return tuple(numbers_of(network, kind, drawing=True).tolist())


def plain_number(text: str) -> str:
    """Its digits alone, if it is a whole number as programs write them."""
    decimal = repr(float(text)) if EXPONENT_FORM.fullmatch(text) else text
    return whole[1] if (whole := WITH_ZEROS.fullmatch(decimal)) else text


def check_words(text: str) -> None:
    """Refuses a list of bare numbers that is too long, without reading it."""
    if (b" " + text.encode(errors="replace")).translate(BLANKS).count(b" x") > MAX_ROWS:
        raise UsageError(TOO_MANY)
