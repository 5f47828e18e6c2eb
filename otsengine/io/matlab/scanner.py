"""Tokens, read one at a time, and whole runs of plain table rows, read in bulk."""

import re
from typing import NamedTuple

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab.decimals import read_table
from otsengine.io.matlab.values import STEP_WORK, Array, Work

TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]+|[%\#].*|\.\.\..*\n?)*)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<transpose>(?<=[\w)\]}'])\.?')
      | (?P<text>'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*(?:""[^"\n]*)*")
      | (?P<symbol>\.[*/^]|[<>=~!]=|&&|\|\||[\s\S])
      | (?P<finish>)
    )""",
    re.VERBOSE,
)
BRACKETS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)
BLANK_LINES = re.compile(r"(?:[ \t]*(?:%.*)?\n)+")
BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
PLAIN_NUMBERS = re.compile(r"(?:[-+0-9.eE \t\n;,InfNai]+|%.*)*")
COMMENT = re.compile("%.*")
EMPTY_CELL = re.compile(r"[,\n][ \t]*,")
PLAIN_NAMES = re.compile(r"(?:[ \t]*'[^'\n]*'[ \t]*(?:;[ \t]*)?\n)+")
# Rows are read a chunk at a time, so that one odd row sends only its neighbours the slow way.
CHUNK = 2**16
LARGE_FILE = 4_000_000  # characters


class Token(NamedTuple):
    kind: str  # a group of TOKEN
    text: str
    start: int
    spaced: bool  # something blank comes before it

    def __str__(self) -> str:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        return ends.get(self.text, repr(self.text[:40]))


class Scanner:
    """`next` is the token about to be taken. `position` is where an error would be reported."""

    def __init__(self, text: str, work: Work) -> None:
        self.text, self.work = text, work
        self.position = self._slow_until = 0
        self.next = self._token_at(0)

    def _token_at(self, offset: int) -> Token:
        self.work.spend(STEP_WORK)
        match = TOKEN.match(self.text, offset)
        assert match and match.lastgroup  # the pattern matches anywhere
        start = match.end("gap")
        return Token(match.lastgroup, match[match.lastgroup], start, start > offset)

    def take(self) -> Token:
        token = self.next
        self.position = token.start
        end = token.start + len(token.text)
        if token.text == "\n" and (blank := BLANK_LINES.match(self.text, end, end + CHUNK)):
            end = blank.end()
        self.next = self._token_at(end)
        return token

    def accept(self, *texts: str) -> bool:
        found = self.next.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if (token := self.take()).text != text:
            raise CaseError(f"expected {text!r}, not {token}")

    def name(self) -> str:
        if (token := self.take()).kind != "name":
            raise CaseError(f"expected a name, not {token}")
        return token.text

    def next_is_sign(self) -> bool:
        """Whether the next token is blank before and not after, like the minus in [1 -2]."""
        after = self.text[self.next.start + 1 : self.next.start + 4]
        return self.next.spaced and not after[:1].isspace() and after != "..."

    def comes_first(self, wanted: str, *, before: tuple[str, ...], depth: int = 0) -> bool:
        """Look ahead, outside brackets (of which `depth` are open), without taking anything."""
        resume = self.position, self.next
        while (text := self.take().text) and (depth or text not in (wanted, *before)):
            depth += BRACKETS.get(text, 0)
        self.position, self.next = resume
        return text == wanted

    def line(self) -> int:
        return self.text.count("\n", 0, self.position) + 1

    def plain_numbers(self) -> Array | None:
        """Take the whole rows ahead that hold only numbers, if there are any."""
        start = self.next.start
        if start < self._slow_until:
            return None
        match = PLAIN_NUMBERS.match(self.text, start, start + CHUNK)
        assert match  # it may be empty
        run, self._slow_until = match[0], match.end()
        in_comment = "%" in run[run.rfind("\n") + 1 :]
        if in_comment or not self.text.startswith("]", match.end()):
            run = run[: run.rfind("\n" if "%" in run or "\n" in run else ";") + 1]
        rows = COMMENT.sub("", run).replace(";", "\n")
        if not rows.strip(" \t\n,") or ("," in rows and EMPTY_CELL.search(rows)):
            return None
        try:
            block = read_table(rows.replace(",", " "), compiled=len(self.text) > LARGE_FILE)
        except ValueError:  # arithmetic, or a ragged row: both need the tokens
            return None
        self._slow_until = 0
        return self._took(block, start + len(run))

    def plain_names(self) -> Array | None:
        """Take the lines ahead that hold one quoted name each, if there are any."""
        match = PLAIN_NAMES.match(self.text, self.next.start, self.next.start + CHUNK)
        if not match:
            return None
        return self._took(np.array(match[0].split("'")[1::2], object)[:, None], match.end())

    def _took(self, block: Array, end: int) -> Array:
        self.work.spend(block.size)
        self.position, self.next = self.next.start, self._token_at(end)
        return block


def without_block_comments(text: str) -> str:
    """`text` with what lies between %{ and %} blanked, and its line numbers unchanged."""
    if "{" not in text or ("%{" not in text and "#{" not in text):
        return text
    pieces, depth, kept = [], 0, 0
    for mark in BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                pieces.append(text[kept : mark.start()])
                kept = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append("\n" * text.count("\n", kept, mark.end()))
                kept = mark.end()
    if depth:
        line = text.count("\n", 0, kept) + 1
        raise CaseError(f"line {line}: the block comment is never closed")
    return "".join([*pieces, text[kept:]])
