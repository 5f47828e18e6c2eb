"""Limits on a branch's current, which every AC point keeps but the cone does not imply."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import Products
from otsengine.assembly.flows import ac_ratings
from otsengine.assembly.terms import Linear, Variables


def current_limits(model: Builder, products: Products, z: Variables | None = None) -> None:
    """|I|² = |S|² / w ≤ rating² / w at each end, and 1 / w lies under its chord.

    The cone alone lets the squared current grow at will, and with it a fictitious loss. These
    rows read the branch-flow variables.
    """
    bus, branch = model.grid.bus, model.grid.branch
    current, q = products.columns["current"], products.columns["q_series"]
    b, rating = branch.charging, ac_ratings(model)
    closed = Linear([], 1.0) if z is None else z
    for end, at, e, behind_tap, without_shunt in (
        ("from", branch.f, products.ef, 1 / branch.tap**2, current - q * b),
        ("to", branch.t, products.et, 1.0, current * (1 - b * branch.x) + q * b),
    ):
        w = e * behind_tap
        low, high = bus.vmin[at] ** 2 * behind_tap, bus.vmax[at] ** 2 * behind_tap
        limited = np.isfinite(rating) & (low > 0)
        low, high = np.where(limited, low, 1), np.where(limited, high, 1)
        squared = without_shunt + w * (b**2 / 4)
        chord = closed * (1 / low + 1 / high) - w * (1 / (low * high))
        model.at_most(f"current_{end}", squared * (1 / rating**2), chord, where=limited)

    # The column bound that they imply, since a dual bound is as good as its box.
    with np.errstate(divide="ignore"):
        at_end = rating / bus.vmin[branch.t]
    model.cap("current", (at_end + np.abs(b) / 2 * bus.vmax[branch.t]) ** 2)
