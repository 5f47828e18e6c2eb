"""Bus angles, and the limits on their differences."""

import numpy as np

from otsengine.assembly.big_m import zero_when_closed
from otsengine.assembly.builder import Builder
from otsengine.assembly.gaps import open_angle_gap
from otsengine.assembly.terms import Linear, Variables
from otsengine.errors import UsageError
from otsengine.support.arrays import Floats

Range = tuple[Floats, Floats]


def cos_sin(angle: Floats) -> tuple[Floats, Floats]:
    """Both from the tangent of the half angle, which costs less than either does in numpy."""
    tangent = np.tan(angle / 2)
    twice_cos_squared = 2 / (1 + tangent * tangent)
    return twice_cos_squared - 1, tangent * twice_cos_squared


def bus_angles(model: Builder) -> Variables:
    """θ by bus, zero at each island's reference."""
    upper = np.full(model.grid.buses, np.inf)
    upper[model.grid.service.reference] = 0
    return model.variables("va", -upper, upper, of=model.buses)


def across(model: Builder, va: Variables) -> Linear:
    """θ_f - θ_t by branch."""
    return va[model.grid.branch.f] - va[model.grid.branch.t]


def angle_limits(model: Builder, difference: Linear) -> None:
    low, high = model.grid.branch.angmin, model.grid.branch.angmax
    model.between("angle_limit", low, difference, high, where=np.isfinite(low) | np.isfinite(high))


def switched_angle_limits(
    model: Builder, difference: Linear, z: Variables, open_gap: Floats
) -> None:
    """The limits where z = 1, and |θ_f - θ_t| ≤ open_gap, which cuts nothing off, where z = 0."""
    branch = model.grid.branch
    for name, side, limit in (
        ("angle_max", 1.0, branch.angmax),
        ("angle_min", -1.0, branch.angmin),
    ):
        limited = np.isfinite(limit)
        most = z * np.where(limited, side * limit, 0) + (1 - z) * open_gap
        model.at_most(name, difference * side, most, where=limited)


def ac_angle_span(model: Builder) -> Floats:
    """By branch, a bound on |θ_f - θ_t| while it is closed, up to whole turns."""
    limits = np.abs([model.grid.branch.angmin, model.grid.branch.angmax])
    span: Floats = np.where(np.isfinite(limits), limits, 0).max(axis=0)
    return span + 2 * np.pi * np.isinf(limits).any(axis=0)


def acute_angle_range(model: Builder) -> Range:
    """The file's limits where they are under 90°, else the `angle_limit` option."""
    branch, degrees = model.grid.branch, model.options.angle_limit
    has_low, has_high = np.abs(branch.angmin) < np.pi / 2, np.abs(branch.angmax) < np.pi / 2
    low = np.where(has_low, branch.angmin, -np.radians(degrees))
    high = np.where(has_high, branch.angmax, np.radians(degrees))
    if (low > high).any():
        row = model.grid.service.branch[(low > high).argmax()] + 1
        raise UsageError(f"branch row {row} needs an angle limit above {degrees:g} degrees")
    if assumed := int((~(has_low & has_high)).sum()):
        model.notes.append(
            f"{assumed} branches have no angle limit under 90 degrees, so ±{degrees:g} is assumed"
        )
    return low, high


def branch_angles(model: Builder, limits: Range, z: Variables | None = None) -> Variables:
    """δ by branch, within its limits: θ_f - θ_t while closed, and tied to nothing while open."""
    difference = across(model, bus_angles(model))
    delta = model.variables("angle", *limits)
    if z is None:
        model.equal("angle_law", difference, delta)
    else:
        span = np.maximum(-limits[0], limits[1])
        zero_when_closed(
            model, "angle_law", difference - delta, z, open_angle_gap(model, z, span) + span
        )
    return delta
