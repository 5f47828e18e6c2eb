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
    current, p, q = (products.columns[name] for name in ("current", "p_series", "q_series"))
    (near, far), rating = model.grid.legs, ac_ratings(model)
    closed = Linear([], 1.0) if z is None else z
    # With a leg y beside a series flow S at that end, |I|² = ℓ + 2 Re(y S) + |y|² w.
    at_to_end = current * (1 + 2 * (far * (branch.r + 1j * branch.x)).real) + q * (2 * far.imag)
    for end, at, e, behind_tap, leg, sign, series in (
        ("from", branch.f, products.ef, 1 / branch.tap**2, near, 1, current - q * (2 * near.imag)),
        ("to", branch.t, products.et, 1.0, far, -1, at_to_end),
    ):
        if leg.real.any():
            series = series + p * (2 * sign * leg.real)
        w = e * behind_tap
        low, high = bus.vmin[at] ** 2 * behind_tap, bus.vmax[at] ** 2 * behind_tap
        limited = np.isfinite(rating) & (low > 0)
        low, high = np.where(limited, low, 1), np.where(limited, high, 1)
        squared = series + w * np.abs(leg) ** 2
        chord = closed * (1 / low + 1 / high) - w * (1 / (low * high))
        model.at_most(f"current_{end}", squared * (1 / rating**2), chord, where=limited)

    # The column bound that they imply, since a dual bound is as good as its box.
    with np.errstate(divide="ignore"):
        at_end = rating / bus.vmin[branch.t]
    model.cap("current", (at_end + np.abs(far) * bus.vmax[branch.t]) ** 2)
