"""The convex hull of a product of two bounded quantities, whole or in pieces."""

import numpy as np

from otsengine.assembly.angles import Range
from otsengine.assembly.big_m import scaled_range
from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Linear
from otsengine.problem import Owners
from otsengine.support.arrays import Floats


def envelope(
    model: Builder,
    w: Linear,
    x: Linear,
    x_range: Range,
    y: Linear,
    y_range: Range,
    share: Linear | float = 1.0,
    of: Owners | None = None,
) -> None:
    """w = x y, relaxed: (x - a)(y - b) has a known sign at each corner (a, b) of the box.

    The box is scaled by its `share`.
    """
    (x_low, x_high), (y_low, y_high) = x_range, y_range
    model.at_least("mccormick_1", w, y * x_low + x * y_low - share * (x_low * y_low), of=of)
    model.at_least("mccormick_2", w, y * x_high + x * y_high - share * (x_high * y_high), of=of)
    model.at_most("mccormick_3", w, y * x_high + x * y_low - share * (x_high * y_low), of=of)
    model.at_most("mccormick_4", w, y * x_low + x * y_high - share * (x_low * y_high), of=of)


def piecewise_envelope(
    model: Builder, s: Linear, c: Linear, c_range: Range, delta: Linear, delta_range: Range
) -> None:
    """s = c δ, within the envelope of one of the equal pieces of δ's range.

    Each piece has a binary and its own copies of s, c and δ, which are 0 unless it is chosen.
    """
    if (count := model.options.pieces) == 1:
        envelope(model, s, c, c_range, delta, delta_range)
        return
    branch = np.repeat(model.branches.elements, count)
    of, edges = model.branches.only(branch), piece_edges(delta_range, count)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    c_low, c_high = c_range[0][branch], c_range[1][branch]
    chosen = model.variables("piece", 0.0, 1.0, of=of, integer=True)
    model.equal("piece_sum", chosen.into(branch), 1.0)

    def copies(name: str, whole: Linear, least: Floats, most: Floats) -> Linear:
        parts = model.variables(name, least.clip(max=0), most.clip(min=0), of=of, implied=True)
        model.equal(f"{name}_sum", parts.into(branch), whole)
        return parts

    deltas = copies("angle_piece", delta, low, high)
    cs = copies("c_piece", c, c_low, c_high)
    ss = copies("s_piece", s, c_high * low, c_high * high)
    scaled_range(model, "angle_piece", low, deltas, high, chosen, of=of)
    scaled_range(model, "c_piece", c_low, cs, c_high, chosen, of=of)
    envelope(model, ss, cs, (c_low, c_high), deltas, (low, high), chosen, of)


def piece_edges(whole: Range, count: int) -> Floats:
    """A row for each branch."""
    return np.linspace(*whole, count + 1, axis=1)
