"""Lists of outages, of branches and of buses, as text, in a file, or as Python values."""

import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.io.change_table import is_change_table, read_change_table
from otsengine.io.entries import Entries, Span, check_row
from otsengine.io.psse.lists import kind_of_list, read_con, read_mon
from otsengine.io.rows import add_file, add_typed, is_typed, read_entries, read_list
from otsengine.network import Network
from otsengine.network.contingencies import ALL, KINDS, ByRow, Label, label_from, parts_of
from otsengine.network.devices import DEVICE_KINDS, numbers_of
from otsengine.network.network import branch_positions, numbered
from otsengine.support.files import PathLike

RowList = ArrayLike | PathLike
OutageList = PathLike | Iterable[Any]
PSSE_LIST = re.compile(r"(\.(?:con|mon|sub))(?:\.gz|\.zip)?$", re.I)
FAILING = (*KINDS, "bank")
START = 20_000  # characters from which a file's format is told


def read_branches(
    network: Network, given: RowList | None, what: str = "monitored branches"
) -> tuple[int, ...] | None:
    if given is None:
        return None
    rows: Any = given
    if isinstance(given, str | os.PathLike):
        rows = _listed_branches(network, os.fspath(given), what)
    return tuple((branch_positions(network, rows) + 1).tolist())


def read_buses(network: Network, given: RowList | None) -> tuple[int, ...] | None:
    """Their ids."""
    if given is None:
        return None
    ids = np.atleast_1d(
        read_entries(Entries(network, "bus"), os.fspath(given), "buses").numbers()
        if isinstance(given, str | os.PathLike)
        else numbered(network, "bus", given)
    )
    if ids.dtype.kind not in "iuf":
        raise UsageError("buses must be a list of their ids")
    if (unknown := ids[~np.isin(ids, network.bus.id)]).size:
        raise UsageError(f"{network.name} has no bus {unknown[0]:g}")
    return tuple(np.unique(ids).astype(int).tolist())


def read_outages(network: Network, given: OutageList | None) -> str | tuple[Label, ...] | None:
    """ALL, or distinct labels in the order given."""
    if given is None:
        return None
    if isinstance(given, str) and given.strip().lower() == ALL:
        return ALL
    if isinstance(given, str | os.PathLike):
        return _listed_outages(network, os.fspath(given))
    listed = list(given) if isinstance(given, Iterable) else [given]
    if all(isinstance(entry, Real | np.bool_) for entry in listed):
        return tuple((branch_positions(network, listed) + 1).tolist())
    if all(isinstance(entry, ByRow) or type(entry) is int for entry in listed):
        return checked_labels(network, listed)
    return _given_outages(network, listed)


def checked_labels(network: Network, labels: Iterable[Label]) -> tuple[Label, ...]:
    """Labels that were read before, and so hold no names. A load may since have gone to 0."""
    outages = [parts_of(label) for label in labels]
    known = cache(lambda kind: set(numbers_of(network, kind).tolist()))
    for kind, number in {part: None for parts in outages for part in parts}:
        if kind not in KINDS or (kind in DEVICE_KINDS and number not in known(kind)):
            raise UsageError(f"outages: {network.name} has no {kind} {number}")
        if kind not in DEVICE_KINDS:
            check_row(network, kind, number)
    return tuple(dict.fromkeys(map(label_from, outages)))


def _listed_branches(network: Network, given: str, what: str) -> list[int]:
    if is_typed(entries := Entries(network, "branch"), given):
        return add_typed(entries, given, what).numbers()
    if _is_psse(given, text := read_list(given), ".mon", what):
        return read_mon(network, Path(given), text)
    return add_file(entries, given, text, what).numbers()


def _listed_outages(network: Network, given: str) -> tuple[Label, ...]:
    if is_typed(entries := Entries(network, *FAILING), given):
        add_typed(entries, given, "outages")
    elif _is_psse(given, text := read_list(given), ".con", "outages"):
        return read_con(network, Path(given), text)
    elif is_change_table(text[:START]):
        return read_change_table(network, given, text)
    else:
        add_file(entries, given, text, "outages")
    return tuple(dict.fromkeys(_labels(network, entries)))


def _is_psse(path: str, text: str, suffix: str, what: str) -> bool:
    """Whether it is PSS/E's kind of file for this list, by its name or else by its statements."""
    named = PSSE_LIST.search(path)
    kind = named[1].lower() if named else kind_of_list(text[:START])
    if kind and kind != suffix:
        raise UsageError(f"{path}: {what} cannot come from a {kind} file, but from a {suffix}")
    return bool(kind)


def _given_outages(network: Network, listed: list[object]) -> tuple[Label, ...]:
    """Each is a row, text, or a group of those."""
    entries = Entries(network, *FAILING)

    @cache
    def word(text: str) -> str:
        if len(words := entries.words(text)) != 1:
            entries.add(text)  # for the error, if a name is unknown
            raise UsageError(f"{text[:40]!r} is not one row, range or name")
        return words[0]

    try:
        for entry in listed:
            is_group = isinstance(entry, Iterable) and not isinstance(entry, str)
            parts: Any = entry if is_group else [entry]
            spelt = [
                part.replace(" ", ":") if isinstance(part, ByRow) else word(str(part))
                for part in parts
            ]
            entries.add_word("+".join(spelt), ",".join(spelt))
    except UsageError as error:
        raise UsageError(f"outages: {error}") from None
    return tuple(dict.fromkeys(_labels(network, entries)))


def _labels(network: Network, entries: Entries) -> Iterator[Label]:
    """A range alone is an outage for each of its rows. In a group, they all fail together."""
    banks = network.details.banks.windings.tolist() if network.details.banks else []

    def parts(table: str, row: int) -> list[tuple[str, int]]:
        return [("branch", k) for k in banks[row - 1]] if table == "bank" else [(table, row)]

    @cache
    def all_parts(span: Span) -> list[tuple[str, int]]:
        return [one for row in span.rows for one in parts(span.table, row)]

    for entry in entries.found:
        if len(entry) > 1:
            yield label_from(chain.from_iterable(map(all_parts, entry)))
        elif (span := entry[0]).table == "branch":
            yield from span.rows
        else:
            yield from (label_from(parts(span.table, row)) for row in span.rows)
