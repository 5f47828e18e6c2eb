"""What the user calls each bus, branch and generator, and the way back from a name."""

import difflib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from otsengine.errors import UsageError
from otsengine.network.tables import Branches
from otsengine.support.arrays import Indices

# These are rows or bus numbers, whatever an element may be called.
NUMBERS = re.compile(r"\s*\+?[0-9.]+(\s*[-–]\s*[0-9]+)?\s*|[0-9]+(\s*[\s,;+&]\s*[0-9]+)+|all")
FROM_TO_CIRCUIT = re.compile(r"([0-9]+)-([0-9]+)-([@*&]?\w+)")  # PSS/E marks breakers so
WORD_AND_NUMBER = re.compile(r"([^\W\d_]+)[\s:_]*[0-9]+")
GAP = re.compile(r"[\s:_]+|(?<=[^\W\d_])(?=[0-9])")


def from_to_circuit(branch: Branches) -> tuple[str, ...]:
    """Circuits count the branches between two buses from 1, in the order of their rows."""
    low, high = np.sort([branch.from_bus, branch.to_bus], axis=0)
    order, places = np.lexsort((high, low)), np.arange(len(branch))
    is_first = np.ones(len(branch), bool)
    is_first[1:] = (np.diff(low[order]) != 0) | (np.diff(high[order]) != 0)
    circuit = np.empty(len(branch), np.intp)
    circuit[order] = places - np.maximum.accumulate(places * is_first) + 1
    parts = (part.tolist() for part in (branch.from_bus, branch.to_bus, circuit))
    return tuple(map("{}-{}-{}".format, *parts))


class Directory:
    """The numbers of a table's elements by name: the exact one, or else a loose spelling of it."""

    def __init__(self, table: str, names: Sequence[str] | None, numbers: Indices) -> None:
        self.table, self._names = table, names or ()
        self.exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for name, number in zip(self._names, numbers.tolist(), strict=False):
            if name.strip() and not NUMBERS.fullmatch(name):
                self.exact.setdefault(name, []).append(number)
                for spelling in _spellings(name):
                    self._loose.setdefault(spelling, []).append(number)
        numbered = map(WORD_AND_NUMBER.fullmatch, self.exact)
        self.words = {match[1].casefold() for match in numbered if match}  # "line" of "line 3"
        self.longest = max(map(len, self.exact), default=0)

    def find(self, name: str) -> int | None:
        found = self.exact.get(name) or self._loose.get(_loose(name))
        if found and len(found) > 1:
            raise UsageError(
                f"{name!r} could be {self.table} {found[0]} or {found[1]}: give its number"
            )
        return found[0] if found else None

    def numbers(self, given: Iterable[object]) -> list[object]:
        """The same entries, with a number in place of each name."""
        entries = list(given)
        for place, entry in enumerate(entries):
            if isinstance(entry, str):
                entries[place] = self.find(entry.strip())
                if entries[place] is None:
                    raise UsageError(f"no {self.table} is named {entry[:60]!r}{hint(entry, self)}")
        return entries


def hint(name: str, *directories: Directory) -> str:
    known = [known for one in directories for known in one.exact]
    close = difflib.get_close_matches(name[:100], known, n=3, cutoff=0.5)
    return f"; did you mean {', '.join(map(repr, close))}?" if close else ""


def _loose(name: str) -> str:
    return GAP.sub(" ", name.strip().casefold())


def _spellings(name: str) -> set[str]:
    ends = FROM_TO_CIRCUIT.fullmatch(name)
    return {_loose(name), _loose(ends.expand(r"\2-\1-\3") if ends else name)}
