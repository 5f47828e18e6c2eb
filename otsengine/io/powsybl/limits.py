"""The selected operational limits, each in its own unit and at its own end."""

from typing import Any

import numpy as np

from otsengine.io.draft import table
from otsengine.io.powsybl.source import Frame, Source, flags, numbers, positions
from otsengine.network.details import AMPERES, MVA, MW, Limits
from otsengine.support.arrays import Floats
from otsengine.support.notes import OfDispatch

KINDS = {"APPARENT_POWER": MVA, "CURRENT": AMPERES, "ACTIVE_POWER": MW}
PERMANENT = -1  # as an acceptable duration


def limits_of(source: Source, listed: Frame, kv: Floats) -> tuple[Limits, dict[str, Any]]:
    """And the rates that they come to. `kv` is by end and branch.

    The temporary limit is the lowest that is not under the permanent one.
    """
    given = source["loading_limits"].reset_index()
    owners = listed[["terminal_f", "terminal_t"]].to_numpy(object).ravel()
    owned = np.flatnonzero(owners != "")
    found = positions(owners[owned], given["element_id"] + " " + given["side"])
    used = (found >= 0) & flags(given, "selected") & (numbers(given, "value") > 0)
    given, (row, end) = given[used], np.divmod(owned[found[used]], 2)
    at = row, end, given["type"].map(KINDS).to_numpy(np.intp)
    value, lasts = numbers(given, "value"), numbers(given, "acceptable_duration") == PERMANENT

    permanent, temporary = np.full((2, len(listed), 2, len(KINDS)), np.inf)
    np.minimum.at(permanent, at, np.where(lasts, value, np.inf))
    np.minimum.at(temporary, at, np.where(~lasts & (value >= permanent[at]), value, np.inf))
    temporary = np.where(np.isinf(temporary), permanent, temporary)

    to_mva = np.ones(permanent.shape)
    to_mva[:, :, AMPERES] = np.sqrt(3) * kv.T / 1000
    tightest = np.array([permanent * to_mva, temporary * to_mva]).min(axis=(2, 3))
    rate_a, rate_c = np.where(np.isinf(tightest), 0, tightest)
    row, end, kind = np.nonzero(has := np.isfinite(permanent))
    source.note(OfDispatch.CURRENTS, listed.index[row], kind == AMPERES)
    source.note(OfDispatch.MEGAWATTS, listed.index[row], kind == MW)
    limits = table(Limits, row + 1, end, kind, permanent[has], temporary[has])
    return limits, {"rate_a": rate_a, "rate_c": rate_c}
