"""A RAW file as its records. Sections come in a fixed order, and each ends at a 0."""

import math
import re
from collections.abc import Iterator

from otsengine.errors import CaseError
from otsengine.io.psse import layout
from otsengine.io.psse.records import NUMBER, Line, Records, split, to_number

REVISIONS = f"revisions {layout.FIRST_REVISION} to {layout.LAST_REVISION} are read"
REVISION_IN_COMMENT = re.compile(r"PSS.{0,4}E[- ]?([0-9]{2})\b", re.I)
# A 0 that stands alone may also be spelt as any number, or as the name of a DC line.
END = re.compile(r"\s*(?:(0|(?:0+\.?0*|'0 *')(?=\s*(?:/|$)))|[Qq])(?:[\s,/]|$)")
SETTING = re.compile(r"\s*[A-Za-z]{2}")
THRESHOLD = re.compile(r"THRSHZ\s*=\s*([^\s,]*)", re.I)
BEGINS = {
    name: re.compile(rf"\bbegin(?:ning of)? +(?:{words})", re.I)
    for name, words in layout.SECTIONS.items()
}
POINTS_A_LINE = 6  # of an impedance correction table, from revision 34
Record = list[Line]


class Sections:
    """With `by_comments`, sections that the comments pass over are taken to be left out."""

    def __init__(self, text: str, *, by_comments: bool = False) -> None:
        self._texts, self._at = text.rstrip().split("\n"), 0
        self.records: dict[str, list[Record]] = {name: [] for name in layout.SECTIONS}
        self.notes: list[str] = []
        self.threshold = 1e-4  # p.u., up to which a reactance counts as none
        self._read_header()
        self._names = layout.field_names(self.revision)
        if self.revision >= 34:
            self._read_settings()
        self._read_sections(by_comments)

    def table(self, section: str, line: int = 0, kind: str = "") -> Records:
        """One line of each record that is long enough to have it."""
        lines = [record[line] for record in self.records[section] if line < len(record)]
        return Records(kind or section, lines, self._names[kind or section])

    def _read_header(self) -> None:
        text = self._peek() or ""
        header = Records(
            "case", [split(self._at + 1, text)], ["IC", "SBASE", "REV", "XFRRAT", "NXFRAT"]
        )
        stated = REVISION_IN_COMMENT.search(text)
        revision = header.numbers("REV", int(stated[1]) if stated else 0)[0]
        if not revision:  # the columns differ, so none can be assumed
            raise CaseError(f"the first line states no PSS/E revision; {REVISIONS}")
        if not layout.FIRST_REVISION <= revision < layout.LAST_REVISION + 1:
            raise CaseError(f"this is PSS/E revision {revision:g}; {REVISIONS}")
        self.revision, self.base_mva = int(revision), float(header.numbers("SBASE", 100)[0])
        header.refuse(header.numbers("SBASE", 100) <= 0, "SBASE is not positive")
        # Whether the ratings of transformers, and of other branches, are currents stated in MVA.
        self.transformers_by_current = bool(header.numbers("XFRRAT", 0)[0] > 0)
        self.lines_by_current = bool(header.numbers("NXFRAT", 0)[0] > 0)
        if header.codes("IC", 0, (0, 1))[0]:
            self.notes.append("the file holds changes to another case (IC is 1), and is read alone")
        self._at += 3  # two lines of free text follow

    def _read_settings(self) -> None:
        """The system-wide data, which many programs leave out with its 0."""
        while (text := self._peek()) and SETTING.match(text):
            self._at += 1
            if (stated := THRESHOLD.search(text)) and stated[1]:
                self.threshold = to_number(self._at, "THRSHZ", stated[1])
        if text and (end := END.match(text)) and end[1]:
            self._at += 1

    def _read_sections(self, by_comments: bool) -> None:
        order, called = layout.section_order(self.revision), None
        while order:
            section = order.pop(0)
            if self._peek() is None:
                self.notes.append(
                    f"the file ends before its {section} data, so it may be cut short"
                )
                return
            records = self.records[section] = list(self._records(section))
            if records and called not in (None, section):
                self.notes.append(
                    f"line {records[0][0].number}: this is read as {section} data, by its place, "
                    f"though a comment calls it {called} data"
                )
            if self._at_quit():
                return
            comment, self._at = self._texts[self._at], self._at + 1
            called = next((name for name, words in BEGINS.items() if words.search(comment)), None)
            if by_comments and called in order[1:]:
                absent, order = order[: order.index(called)], order[order.index(called) :]
                self.notes.append(f"line {self._at}: the file lacks its {', '.join(absent)} data")
        while (text := self._peek()) and not self._at_quit():
            if not END.match(text):
                raise CaseError(
                    f"line {self._at + 1}: data follows the last section of revision "
                    f"{self.revision}; is there a 0 too many?"
                )
            self._at += 1

    def _records(self, section: str) -> Iterator[Record]:
        """Up to the 0 or Q, which is left to be read."""
        most = layout.MOST_FIELDS.get(section)
        while (text := self._peek()) and not END.match(text):
            first = self._take(section)
            if most and sum(bool(NUMBER.fullmatch(f.strip())) for f in first.fields[most:]) > 1:
                raise CaseError(
                    f"line {first.number}: this is too long for {section} data; "
                    "is a 0 between sections missing, or is there one too many?"
                )
            yield [first, *self._rest(section, first)]
        if text is None:
            raise CaseError(f"the {section} data has no end; is the file cut short?")

    def _rest(self, section: str, first: Line) -> Iterator[Line]:
        """The further lines of a record, any of which may begin with a 0."""
        count = 0
        if section == "transformer":
            count = 4 if _count(first, 2) else 3
        elif section in ("two-terminal DC", "VSC DC line"):
            count = 2
        elif section == "multi-terminal DC":
            count = sum(_count(first, k) for k in (1, 2, 3))
        elif section == "GNE device":  # its status, then reals, integers and text, ten to a line
            sizes = (_count(first, 3 + _count(first, 2) + k) for k in range(3))
            count = 1 + sum(math.ceil(size / 10) for size in sizes)
        elif section == "impedance correction" and self.revision >= 34:
            yield from self._further_points(first)
        elif section == "substation":
            for part in ("node", "substation switch", "terminal"):
                yield from (record[0] for record in self._records(part))
                self._at += not self._at_quit()
        yield from (self._take(section) for _ in range(count))

    def _further_points(self, first: Line) -> Iterator[Line]:
        """A full line of points is continued, unless it ends in a point of zeros."""
        number, fields = first.number, first.fields[1:]
        while any(to_number(number, "a factor", f) for f in fields[3 * POINTS_A_LINE - 2 :][:2]):
            if len(split(self._at + 1, self._peek() or "").fields) < 3:
                return
            number, fields = line = self._take("impedance correction")
            yield line

    def _peek(self) -> str | None:
        """The next line that is neither blank nor a comment."""
        while self._at < len(self._texts):
            text = self._texts[self._at].lstrip()
            if text and not text.startswith(("@!", "/")):
                return text
            self._at += 1
        return None

    def _take(self, section: str) -> Line:
        """The next line, which inside a record may be blank, for all its defaults."""
        while self._at < len(self._texts):
            text, self._at = self._texts[self._at], self._at + 1
            if not text.lstrip().startswith("@!"):
                return split(self._at, text)
        raise CaseError(f"the last {section} record has no end; is the file cut short?")

    def _at_quit(self) -> bool:
        return self._texts[self._at].lstrip()[0] in "Qq"


def _count(line: Line, position: int) -> int:
    field = "".join(line.fields[position : position + 1]).strip() or "0"
    value = abs(to_number(line.number, f"field {position + 1}", field))
    if not value.is_integer():
        raise CaseError(f"line {line.number}: field {position + 1} must be whole, not {field[:40]}")
    return int(value)
