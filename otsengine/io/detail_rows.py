"""Rows of a network's details, from columns as the readers have them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otsengine.network.details import AMPERES, MVA, Bands, Controls, Limits
from otsengine.support.arrays import Indices


def control_rows(units: int, **columns: Any) -> Controls:
    """From a value for every unit. Those that have only the defaults get no row."""
    every, usual = Controls(np.arange(units) + 1, **columns), Controls(np.arange(units) + 1)
    given, default = (np.array(list(one.columns().values())) for one in (every, usual))
    return every.only(((given != default) & ~(np.isnan(given) & np.isnan(default))).any(axis=0))


def band_rows(ids: Indices, vmin: Any, vmax: Any) -> Bands:
    """From a value, or NaN, for every bus."""
    return Bands(ids, vmin, vmax).only(~(np.isnan(vmin) & np.isnan(vmax)))


def limit_rows(rows: Indices, permanent: ArrayLike, temporary: ArrayLike, kv: ArrayLike) -> Limits:
    """From ratings in MVA at 1 p.u., by end and branch, of which 0 is none.

    They are currents at an end with a base voltage `kv`, and powers where that is 0.
    """
    branch, end, base, *mva = np.reshape(
        np.broadcast_arrays(rows, [[0], [1]], kv, permanent, temporary), (5, -1)
    )
    unit = np.where(base > 0, 3**0.5 * base / 1000, 1)  # MVA in one of the limit's units
    limits = np.where(np.array(mva) > 0, mva / unit, np.inf)
    every = Limits(branch, end, np.where(base > 0, AMPERES, MVA), *limits)
    return every.only(np.isfinite(limits.min(axis=0)))
