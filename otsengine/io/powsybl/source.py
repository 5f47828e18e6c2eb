"""A pypowsybl network's tables, each fetched once, in kV, ohms, siemens, MW and degrees."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otsengine.network.service import some
from otsengine.support.arrays import Floats, Indices, Mask

Frame = Any

BASE_MVA = 100.0
NO_LIMIT = 1e30  # PowSyBl writes the largest float for none


class Source:
    """`source["lines"]` is `get_lines` with all its columns. It gathers the reader's notes too."""

    def __init__(self, net: Any) -> None:
        self.net = net
        self.notes: list[str] = []
        self._frames: dict[str, Frame] = {}

    def __getitem__(self, table: str) -> Frame:
        if table not in self._frames:
            with in_own_units(self.net):
                self._frames[table] = getattr(self.net, f"get_{table}")(all_attributes=True)
        return self._frames[table]

    def extension(self, name: str) -> Frame:
        with in_own_units(self.net):
            return self.net.get_extensions(name)

    def note(self, text: str, names: Any, marked: ArrayLike = True) -> None:
        """One note that names the marked elements, if there are any."""
        chosen = np.asarray(names, object)[np.broadcast_to(np.asarray(marked, bool), len(names))]
        if chosen.size:
            self.notes.append(f"{text}: {some(list(dict.fromkeys(chosen)))}")


@contextmanager
def in_own_units(net: Any) -> Iterator[None]:
    """The user may have set their network to show per-unit values."""
    chosen, net.per_unit = net.per_unit, False
    try:
        # "All columns" include some that are deprecated, and not read.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            yield
    finally:
        net.per_unit = chosen


def numbers(frame: Frame, column: str, default: ArrayLike = np.nan) -> Floats:
    """With the default where there is no value, or no such column."""
    values = np.full(len(frame), np.nan)
    if column in frame:
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float)
    values = np.where(np.abs(values) > NO_LIMIT, np.copysign(np.inf, values), values)
    return np.where(np.isnan(values), default, values)


def flags(frame: Frame, column: str, default: bool = False) -> Mask:
    return numbers(frame, column, default) > 0


def pairs(frame: Frame, real: str, imaginary: str) -> Any:
    return numbers(frame, real) + 1j * numbers(frame, imaginary)


def positions(known: Any, wanted: Any) -> Indices:
    """Where each wanted key is among the known ones, which are distinct, or else -1."""
    return np.asarray(pd.Index(known).get_indexer(wanted), np.intp)


def stack(frames: Sequence[Frame]) -> Frame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1])
