"""Lists of outages, of branches and of buses, as text, in a file, or as Python values."""

import os
import re
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.errors import UsageError
from otsengine.io.rows import read_entries, read_rows, row_range
from otsengine.network import Network
from otsengine.network.contingencies import ALL, Label, label_of
from otsengine.network.network import branch_positions
from otsengine.support.files import PathLike

RowList = ArrayLike | PathLike
OutageList = PathLike | Iterable[Any]
UNIT = re.compile(r"\b(?:generators?|gens?|units?)[ \t_:]*(?=[0-9]|all\b)", re.I)
BRANCH = re.compile(r"\b(?:branch(?:es)?|lines?)[ \t_:]*(?=[0-9]|all\b)", re.I)
JOINT = re.compile(r"(?<=[0-9])[ \t]*[+&][ \t]*")
PLUS_BETWEEN_PARTS = re.compile(r"(?<=[0-9])\+")
LIST_CHARACTERS = re.compile(r"""(?:[-–+0-9\s,;.:"'\[\]]|gen:)*""")


def read_branches(network: Network, given: RowList | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    rows: Any = (
        read_rows(os.fspath(given), "monitored branches")
        if isinstance(given, str | os.PathLike)
        else given
    )
    return tuple((branch_positions(network, rows) + 1).tolist())


def read_buses(network: Network, given: RowList | None) -> tuple[int, ...] | None:
    """Their ids."""
    if given is None:
        return None
    ids = np.atleast_1d(
        read_rows(os.fspath(given), "buses") if isinstance(given, str | os.PathLike) else given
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
        return tuple(dict.fromkeys(_from_text(network, os.fspath(given))))
    listed = list(given) if isinstance(given, Iterable) else [given]
    if all(isinstance(entry, Real | np.bool_) for entry in listed):
        return tuple((branch_positions(network, listed) + 1).tolist())
    return tuple(dict.fromkeys(label for entry in listed for label in _from_value(network, entry)))


def _from_value(network: Network, entry: object) -> Iterator[Label]:
    """A row, text, or a group of those."""
    is_group = isinstance(entry, Iterable) and not isinstance(entry, str)
    text = "+".join(map(str, entry)) if is_group else str(entry)  # type: ignore[call-overload]
    return _labels(network, "outages", _respelt(network, text.strip()))


def _from_text(network: Network, text_or_path: str) -> Iterator[Label]:
    entries = read_entries(
        text_or_path, "outages", lambda text: _respelt(network, text), LIST_CHARACTERS
    )
    for where, entry in entries:
        yield from _labels(network, where, entry)


def _respelt(network: Network, text: str) -> str:
    """With no space inside an entry, "gen:" before a unit, and a range in place of "all"."""
    text = UNIT.sub("gen:", BRANCH.sub("", text))
    text = re.sub(r"gen:all\b", f"gen:1-{len(network.gen)}", text, flags=re.I)
    text = re.sub(
        r"(?<![\w./\\-])all(?![\w./\\-])(?! +[a-fh-z])",
        f"1-{len(network.branch)}",
        text,
        flags=re.I,
    )
    return JOINT.sub("+", text)


def _labels(network: Network, where: str, entry: str) -> Iterator[Label]:
    """A range alone is an outage for each of its rows. In a group, they all fail together."""
    rows: dict[str, list[int]] = {"branch": [], "gen": []}
    parts = PLUS_BETWEEN_PARTS.split(entry)
    for part in parts:
        table = "gen" if part.startswith("gen:") else "branch"
        span, count = row_range(where, part.removeprefix("gen:")), len(getattr(network, table))
        if span[-1] > count:
            raise UsageError(
                f"{where}: there is no {table} row {span[-1]}: rows run from 1 to {count}"
            )
        rows[table] += span
    if len(parts) > 1:
        yield label_of(rows["branch"], rows["gen"])
    else:
        yield from (*rows["branch"], *(label_of((), [row]) for row in rows["gen"]))
