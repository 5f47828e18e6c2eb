"""A list that is typed on the command line, or kept in a file with titles, headings or columns."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice

from otsengine.errors import UsageError
from otsengine.io.entries import LIST, MAX_ROWS, WORDS, Entries, check_words, plain_number
from otsengine.io.list_notes import note
from otsengine.io.list_tables import Line, Table, delimiter_of, table_under
from otsengine.io.spelling import Speller
from otsengine.io.text import is_file, read_text
from otsengine.support.files import PathLike

SAMPLE = 200  # lines from which a file's layout is told
MOST_TITLES = 5
# How a spreadsheet writes a number with a thousands separator or a decimal comma.
ONE_NUMBER = re.compile(r'[0-9]{1,2},[0-9]{3}|"[0-9]+,[0-9]+"')
SEPARATOR_HINT = re.compile('"?sep=."?')  # Excel's
PROSE = re.compile(r"\W*[^\W\d_]+:? [^\n]{1,200}$")
PATH = re.compile(r".*[/\\].*|.*\.[A-Za-z]{1,4}")
MISTYPED_LIST = re.compile("[0-9].*[,+]")
KINDS = WORDS | {
    "branch": f"{WORDS['branch']}|transformers|trafos|couplers|breakers|switches|ties",
}
TWO_WORDS = re.compile(r"(dc(?=[ _-](?:line|link))|storage(?=[ _]unit))[ _-](?:units?)?")
UNITS_IN_A_COMMENT = re.compile(rf"^[#%] *(?:{WORDS['gen']})[ :]*\n[0-9]+$", re.I | re.M)
HEADING_WORDS = "|".join(KINDS.values()) + (
    "|(?:outage|element|name|row|id|number|list)s?|contingenc(?:y|ies)|out|of|and|generating"
    "|monitor(?:ed)?|switchable|splittable"
)
HEADING = re.compile(rf"[\W_]*+(?:(?:{HEADING_WORDS})[\W_]*+){{1,6}}", re.I)


def read_rows(text_or_path: str, what: str = "branch rows") -> list[int]:
    """1-based rows of no particular case, sorted and distinct, from "1,4,7-9" or from a file."""
    return read_entries(Entries(None, "branch"), text_or_path, what).numbers()


def read_entries(entries: Entries, text_or_path: str, what: str) -> Entries:
    if is_typed(entries, text_or_path):
        return add_typed(entries, text_or_path, what)
    return add_file(entries, text_or_path, read_list(text_or_path), what)


def is_typed(entries: Entries, given: str) -> bool:
    """Whether it is a list itself, and not the path of one."""
    if is_file(given):
        if Entries(None, *entries.names.tables).is_list(given) and (
            entries.are_outages or not re.search("[A-Za-z]", given)
        ):
            raise UsageError(f"{given} is both a list of rows and a file: write ./ for the file")
        return False
    first = re.split("[,+]", given)[0]
    if entries.is_list(given) or MISTYPED_LIST.match(given) or (first and entries.is_list(first)):
        return True
    return bool(entries.names.network) and not PATH.fullmatch(given)


def add_typed(entries: Entries, text: str, what: str) -> Entries:
    try:
        entries.add(text.replace("\n", " "))
    except UsageError as error:
        may_be_a_file = not (re.search("[,;+]", text) or entries.is_list(text))
        where = f"cannot read {text}: no such file, and" if may_be_a_file else f"{what}:"
        raise UsageError(f"{where} {error}") from None
    return entries


def read_list(path: PathLike) -> str:
    text = read_text(path)
    if text.count("\n", 0, -1) >= MAX_ROWS:
        raise UsageError(f"{path} has more lines than the limit of {MAX_ROWS:,}")
    return text


def add_file(entries: Entries, path: str, text: str, what: str) -> Entries:
    try:
        if len(text) > 2 * MAX_ROWS and not re.compile("[A-Za-z#%(]").search(text, 1000):
            check_words(text)
        _add_file(entries, path, text)
        if entries.are_outages and UNITS_IN_A_COMMENT.search(text, 0, 20_000):
            note(
                f"{path}: the numbers under a comment on generators are read as rows of the branch "
                "table. To list generators, make it a heading: take the comment's mark away"
            )
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    if not entries.found:
        raise UsageError(f"{path} lists no {what}")
    return entries


def _add_file(entries: Entries, path: str, text: str) -> None:
    names = entries.names
    lines = ((k, line) for k, line in enumerate(text.split("\n"), 1) if line)
    head = list(islice(_filled(entries, lines), SAMPLE))
    start, table = _start(entries, head)
    if start:
        note(f"{path}: taken as its title", *(line.strip()[:60] for _, line in head[:start]))
    (first, header), *body = head[start:] or [(0, "")]
    is_header = bool(table or (body and _is_header(entries, header)))
    if not is_header:
        body = head[start:]
    if table := table or _bare_table(entries, path, body):
        table.note_the_rest(path)
        if "entry" in table.columns:
            entries.under(_table_of(table.headings[table.columns["entry"]], entries))
        _add_lines(entries, table.entries(chain(body, lines), names, Speller(names.network, "bus")))
        return
    if is_header:
        _check_one_column(entries, (first, header), body[0])
        entries.under(_table_of(header, entries))
    _add_lines(entries, chain(body, lines))
    # Above a list of names, a wrong name must not pass for a heading.
    if is_header and names.met_a_name and not HEADING.fullmatch(header):
        raise UsageError(f"line {first}: {names.unknown(header.strip())}")


def _add_lines(entries: Entries, lines: Iterable[Line]) -> None:
    @lru_cache(2**16)
    def heading(line: str) -> str | None:
        if ONE_NUMBER.fullmatch(line):
            raise UsageError(
                f"{line!r} could be one number or several; "
                "remove the comma, or put a space after it"
            )
        return _table_of(line, entries) if _is_heading(entries, line) else None

    for number, line in lines:
        try:
            if "+" in (line := line.strip()) and entries.add_known_group(line):
                continue
            if table := heading(line):
                entries.under(table)
            else:
                entries.add(line)
        except UsageError as error:
            raise UsageError(f"line {number}: {error}") from None


def _filled(entries: Entries, lines: Iterable[Line]) -> Iterator[Line]:
    """Without comments and a spreadsheet's empty rows."""
    is_empty = lru_cache(2**16)(lambda line: len(line) < 1000 and _words(entries, line) == [])
    return (one for one in lines if not (is_empty(one[1]) or SEPARATOR_HINT.match(one[1])))


def _words(entries: Entries, line: str) -> list[str] | None:
    """None for a line that is refused, or too long to read twice."""
    try:
        return entries.words(line.strip()) if len(line) < 1000 else None
    except UsageError:
        return None


def _start(entries: Entries, head: list[Line]) -> tuple[int, Table | None]:
    """How many lines of title stand above a heading, and the table if it heads one."""
    for place, (_, line) in enumerate(head[: MOST_TITLES + 1]):
        words = _words(entries, line)
        if LIST.fullmatch(" ".join(words)) if words else not PROSE.match(line):
            break
        if entries.names.network and (table := table_under(line)):
            return place, table
        if _is_heading(entries, line):
            return place, None
    return 0, None


def _is_heading(entries: Entries, line: str) -> bool:
    """Whether it is made of the words that head lists, and is no element's name."""
    return bool(HEADING.fullmatch(line)) and _is_header(entries, line)


def _is_header(entries: Entries, line: str) -> bool:
    words = _words(entries, line) or ["0"]
    is_text = all(word[0].isalpha() and not re.search("[0-9]", word) for word in words)
    return is_text and not LIST.fullmatch(" ".join(words))


def _table_of(heading: str, entries: Entries) -> str:
    """That of the bare numbers under it."""
    words = re.split(r"[\W_]+", TWO_WORDS.sub(r"\1", heading.lower()))
    named = [kind for kind, own in KINDS.items() if any(re.fullmatch(own, word) for word in words)]
    usual, is_exact = entries.names.tables[0], HEADING.fullmatch(heading)
    if usual in named or not named:
        table = usual
    else:
        table = named[-1] if is_exact or (named[-1] == "gen" and entries.are_outages) else usual
    others = {"gen", *entries.names.tables} - {usual}
    if others.intersection(named) and not (is_exact and table == named[-1]):
        note(
            f"bare numbers are read as rows of the {table} table, under the heading",
            heading.strip(),
        )
    return table


def _check_one_column(entries: Entries, header: Line, first: Line) -> None:
    if delimiter_of(header[1].strip(",; \t")) != " ":
        raise _not_a_list(header[0])
    is_wide = len(header[1].split()) > 1 and len(_words(entries, first[1]) or ()) > 1
    if is_wide and not HEADING.fullmatch(header[1]):
        raise _not_a_list(first[0])


def _bare_table(entries: Entries, path: str, lines: list[Line]) -> Table | None:
    """Lines with several entries may be columns that have no header."""
    rows = [[*map(plain_number, _words(entries, line) or ())] for _, line in lines]
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
        return None
    if not entries.names.network:  # with no case, nothing can tell which they are
        raise _not_a_list(lines[0][0])
    joined = [
        branches
        for one, other, *circuit in rows
        if one.isdecimal() and other.isdecimal()
        if (branches := entries.names.between(int(one), int(other), *circuit[:1]))
    ]
    are_buses = 2 * len(joined) > len(rows)
    if are_buses and len(rows[0]) == 3:
        note(f"{path} has no header, and is read as a table of from bus, to bus and circuit")
        columns = {"from": 0, "to": 1, "circuit": 2}
        return Table(delimiter_of(lines[0][1].strip()), columns, list(columns))
    if are_buses:
        note(
            f"each number in {path} is read as a row of the branch table. If its lines are the "
            "buses of branches, put the header from,to above them, or write their names",
            *(entries.names.branch_name(branches[0]) for branches in joined),
        )
    elif [row[0] for row in rows] == [str(k + 1) for k in range(len(rows))]:
        note(f"each number in {path} is read as an entry, though the first seem to count its lines")
    return None


def _not_a_list(line: int) -> UsageError:
    return UsageError(
        f"line {line}: this looks like a table with several columns; head them from,to,circuit, "
        "or head just one of them branch"
    )
