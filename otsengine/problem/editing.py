"""Checks on what a user adds to a problem, or changes in it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from otsengine.errors import UsageError
from otsengine.support.arrays import Floats

# Starts and results read these blocks by name wherever they find one.
RESERVED = re.compile(
    "z|token|v[am]|e[ft]?|[cs]|angle|current|[pq]_series|[pq]g|[pq][ft](_closed)?|q_balance"
)


OUTAGE_ROWS = "outage_limit"


def check_new_name(name: str, taken: Mapping[str, object]) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise UsageError(f"a block needs a name such as 'tie_limit', not {name!r}")
    if name in taken or RESERVED.fullmatch(name):
        raise UsageError(f"the name {name!r} is taken: give the block another")


def span_of(blocks: Mapping[str, slice], name: str) -> slice:
    if name not in blocks:
        raise UsageError(f"there is no block {name!r}: use {', '.join(blocks)}")
    return blocks[name]


def vector(what: str, given: ArrayLike, count: int, infinity: float = 0.0) -> Floats:
    """One number for all, or one each. `infinity` is the only infinite value that makes sense."""
    try:
        values = np.broadcast_to(np.asarray(given, dtype=np.float64), count)
    except (TypeError, ValueError):
        raise UsageError(f"{what} must be one number or a list of {count}") from None
    if (wrong := values[~np.isfinite(values) & (values != infinity)]).size:
        raise UsageError(f"{what} cannot be {wrong[0]}")
    return values


def patched(
    values: Floats, span: slice, what: str, given: ArrayLike | None, infinity: float = 0.0
) -> Floats:
    """A copy with `given`, if any, written into the span."""
    values = values.copy()
    if given is not None:
        values[span] = vector(what, given, span.stop - span.start, infinity)
    return values


def rebounded(
    bounds: tuple[Floats, Floats],
    name: str,
    span: slice,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
) -> tuple[Floats, Floats]:
    low = patched(bounds[0], span, f"the lower bound of {name}", lower, -np.inf)
    high = patched(bounds[1], span, f"the upper bound of {name}", upper, np.inf)
    if (crossed := np.flatnonzero(low[span] > high[span])).size:
        raise UsageError(f"the lower bound of {name}[{crossed[0]}] is above its upper bound")
    return low, high


def coefficients(given: Any, columns: Mapping[str, slice], width: int) -> sparse.csr_array:
    """New rows, from one matrix over all columns or from one for each named block."""
    if not isinstance(given, Mapping):
        return _widened(given, "the problem", slice(0, width), width)
    parts = [_widened(part, name, span_of(columns, name), width) for name, part in given.items()]
    if len({part.shape for part in parts}) != 1:
        raise UsageError("name at least one block, and give each the same number of rows")
    return sum(parts[1:], parts[0])


def _widened(given: Any, name: str, span: slice, width: int) -> sparse.csr_array:
    try:
        matrix: Any = given if sparse.issparse(given) else np.atleast_2d(given)
        part = sparse.coo_array(matrix)
        values = part.data.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise UsageError(f"the coefficients of {name} must be a matrix of numbers") from None
    if part.ndim != 2 or part.shape[1] != span.stop - span.start:
        raise UsageError(
            f"{name} has {span.stop - span.start} columns, but its coefficients have the shape "
            f"{part.shape}"
        )
    if not np.isfinite(values).all():
        raise UsageError(f"a coefficient of {name} is NaN or infinite")
    return sparse.csr_array((values, (part.row, part.col + span.start)), (part.shape[0], width))
