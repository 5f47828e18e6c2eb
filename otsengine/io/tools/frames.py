"""Columns of another tool's tables as arrays, and remarks on their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.network.service import some
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

VMIN, VMAX = 0.9, 1.1  # where the user's tables set no limit
NO_VOLTAGE_LIMITS = f"buses with no voltage limits are held from {VMIN} to {VMAX} p.u."


def base_for(load: Complexes) -> float:
    """MVA: a power of ten near the whole load, since tolerances are per unit.

    Both tools default to 1 MVA, on which a transmission grid has flows of thousands.
    """
    return float(np.clip(10 ** np.floor(np.log10(np.nansum(np.abs(load)) or 100)), 1, 100))


def numbers(table: Any, column: str, default: Any = np.nan) -> Floats:
    """With the default where the column, or a value in it, is missing."""
    if column not in table:
        return np.full(len(table), default, float)
    values: Floats = table[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: Any, column: str, default: bool = False) -> Mask:
    return numbers(table, column, default).astype(bool)


def bus_places(buses: Any, table: Any, column: str, label: str) -> Indices:
    """The 0-based rows in `buses` of those that a column refers to."""
    places: Indices = buses.index.get_indexer(table[column])
    if (places < 0).any():
        row = int(places.argmin())
        raise CaseError(f"{label} {table.index[row]}: unknown bus {table[column].iloc[row]}")
    return places


def remark(text: str, names: Sequence[object], rows: Mask) -> list[str]:
    """A note on these rows, or none."""
    return (
        [f"{text}: {some([names[row] for row in np.flatnonzero(rows).tolist()])}"]
        if rows.any()
        else []
    )


def stacked(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One table of several that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def polynomials(quadratic: Floats, linear: Floats, constant: Floats) -> Floats:
    """Rows of a MATPOWER cost table."""
    return np.column_stack([np.tile([2, 0, 0, 3], (len(linear), 1)), quadratic, linear, constant])
