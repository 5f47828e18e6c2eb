"""The statements of PSS/E's .con, .mon and .sub files, one a line."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from otsengine.errors import UsageError
from otsengine.io.psse.records import MAX_LINE
from otsengine.support.files import PathLike

WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(?:/|!|#).*|([^\s,'"/]+)""")


_compiled = cache(re.compile)


class Statement(NamedTuple):
    """`text` is in capitals, with no quotes or comment. Spaces only ever part its words."""

    where: str
    text: str

    def match(self, pattern: str) -> re.Match[str] | None:
        return _compiled(pattern).fullmatch(self.text)

    def error(self, cause: str) -> UsageError:
        return UsageError(f"{self.where}: {cause}")

    def unknown(self, known: str) -> UsageError:
        return self.error(f"{self.text[:60]!r} is not read: {known}")


def read_statements(path: PathLike, text: str) -> Iterator[Statement]:
    """All but comments. An END outside any block is the caller's to pass over."""
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE:
            raise UsageError(
                f"{path}: line {number}: it is longer than the limit of {MAX_LINE:,} characters"
            )
        if plain := plain_text(line):
            yield Statement(f"{path}: line {number}", plain)


@lru_cache(2**12)
def plain_text(line: str) -> str:
    """Empty for a comment."""
    words = ["_".join("".join(parts).upper().split()) for parts in WORD.findall(line)]
    words = [word for word in words if word]
    return " ".join(words) if words and words[0] != "COM" and not words[0].startswith("@!") else ""


def block(opening: Statement, rest: Iterator[Statement]) -> Iterator[Statement]:
    for statement in rest:
        if statement.text == "END":
            return
        yield statement
    raise opening.error(f"{opening.text[:60]} has no END; is the file cut short?")
