"""The convex hull of a product of two bounded quantities."""

from otsengine.assembly.angles import Range
from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Linear


def envelope(
    model: Builder, w: Linear, x: Linear, x_range: Range, y: Linear, y_range: Range
) -> None:
    """w = x y, relaxed: (x - a)(y - b) has a known sign at each corner (a, b) of the box."""
    (x_low, x_high), (y_low, y_high) = x_range, y_range
    model.at_least("mccormick_1", w, y * x_low + x * y_low - x_low * y_low)
    model.at_least("mccormick_2", w, y * x_high + x * y_high - x_high * y_high)
    model.at_most("mccormick_3", w, y * x_high + x * y_low - x_high * y_low)
    model.at_most("mccormick_4", w, y * x_low + x * y_high - x_low * y_high)
