"""Names in a typed list, respelt as the numbers that the list's own syntax takes."""

import re
from collections.abc import Iterator

from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.names import FROM_TO_CIRCUIT, WORD_AND_NUMBER, Directory
from otsengine.network.network import directory_of

# A name may hold separators itself, so it is sought among runs of these pieces.
PIECE = re.compile(r"""[^\s,;+&"'“”‘’\[\]]+|\S""")
MACHINE = re.compile(r"[0-9]+:\w+")  # as PSS/E's are named
LEEWAY = 8  # characters by which a loose spelling may be longer than its name
HEADINGS = re.compile(
    r"((bus|branch|line|gen|generator|unit|outage|element|name|row|id|number)(e?s)?[\W_]*)+", re.I
)


class Speller:
    """For the names of these tables. Among branches, a generator becomes "gen:ROW"."""

    def __init__(self, network: Network, *tables: str) -> None:
        self._network, self._tables = network, tables
        self._met_a_name = False

    def __call__(self, line: str) -> str:
        if not re.search(r"[^-0-9\s,;]|[0-9]-[0-9]+-", line):
            return line
        pieces, kept, done = list(PIECE.finditer(line)), [], 0
        for first, piece in enumerate(pieces):
            if piece.start() < done:
                continue
            for end in reversed(list(self._ends(pieces, first))):
                if number := self._number(line[piece.start() : end]):
                    kept += [line[done : piece.start()], number]
                    done, self._met_a_name = end, True
                    break
            else:
                if piece[0][0] in "#%":  # a comment
                    break
                self._refuse_unknown(line[piece.start() : piece.end() + 60])
        return "".join([*kept, line[done:]])

    def is_misspelt(self, header: str) -> bool:
        """Above a list of names, a wrong name must not pass for a heading."""
        return self._met_a_name and not HEADINGS.fullmatch(header.strip("\"' "))

    def unknown(self, name: str) -> str:
        hint = next(filter(None, (one.hint(name) for one in self._directories())), "")
        return f"no {' or '.join(self._tables)} is named {name[:60]!r}{hint}"

    def _directories(self) -> Iterator[Directory]:
        return (directory_of(self._network, table) for table in self._tables)

    def _ends(self, pieces: list[re.Match[str]], first: int) -> Iterator[int]:
        reach = pieces[first].start() + max(one.longest for one in self._directories()) + LEEWAY
        for last in range(first, len(pieces)):
            if pieces[last].end() > reach:
                return
            yield pieces[last].end()

    def _number(self, name: str) -> str | None:
        found = [
            f"{'gen:' * (one.table == 'gen' and len(self._tables) > 1)}{number}"
            for one in self._directories()
            if (number := one.find(name)) is not None
        ]
        if len(found) > 1:
            raise UsageError(f"{name!r} is the name of both a branch and a generator: give its row")
        return found[0] if found else None

    def _refuse_unknown(self, text: str) -> None:
        """Where there is a "line 3", a "line 99" is a wrong name, and must not pass for row 99."""
        numbered = WORD_AND_NUMBER.match(text)
        if numbered and any(numbered[1].casefold() in one.words for one in self._directories()):
            raise UsageError(self.unknown(re.split("[,;+&]", text)[0].strip()))
        if ends := FROM_TO_CIRCUIT.match(text):
            raise UsageError(self.unknown(ends[0]))
        units = self._network.gen_names if "gen" in self._tables else None
        if units and MACHINE.match(units[0]) and (machine := MACHINE.match(text)):
            raise UsageError(self.unknown(machine[0]))
