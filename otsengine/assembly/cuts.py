"""Linear rows in the voltage products that every AC point satisfies."""

import numpy as np

from otsengine.assembly.angles import cos_sin, turned
from otsengine.assembly.big_m import scaled_range
from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import Products
from otsengine.assembly.parallel import parallel_branches
from otsengine.assembly.terms import Linear, Variables
from otsengine.problem import Owners
from otsengine.support.arrays import Floats, Mask


def angle_cuts(model: Builder, products: Products, z: Variables | None = None) -> None:
    """Angle limits as half-planes, and the lifted cuts of Coffrin, Hijazi and Van Hentenryck.

    They hold where the limits span at most half a turn.
    """
    branch, bus, (ef, et, c, s, *_) = model.grid.branch, model.grid.bus, products
    low, high = branch.angmin, branch.angmax
    limited = high - low <= np.pi
    if not limited.all():
        low, high = np.where(limited, low, 0), np.where(limited, high, 0)

    # Turned to the middle of its range, (c, s) lies within ±half of the axis.
    middle, half = (high + low) / 2, (high - low) / 2
    along, aside = turned(c, s, middle)
    cos_half, sin_half = cos_sin(half)
    edge, offset = along * sin_half, aside * cos_half
    model.at_least("angle_max", edge, offset, where=limited)
    model.at_least("angle_min", edge + offset, 0.0, where=limited)

    f_min, f_max, t_min, t_max = (
        v[end] for end in (branch.f, branch.t) for v in (bus.vmin, bus.vmax)
    )
    f_sum, t_sum, least, most = f_min + f_max, t_min + t_max, f_min * t_min, f_max * t_max
    f_weight, t_weight = cos_half / f_sum, cos_half / t_sum
    spread = (most - least) * f_weight / t_sum
    closed = Linear([], 1.0) if z is None else z
    high_cut = ef * (t_max * f_weight) + et * (f_max * t_weight) - closed * (most * spread)
    low_cut = ef * (t_min * f_weight) + et * (f_min * t_weight) + closed * (least * spread)
    model.at_most("lifted_high", high_cut, along, where=limited)
    model.at_most("lifted_low", low_cut, along, where=limited)


def share_parallel(
    model: Builder,
    products: Products,
    z: Variables | None = None,
    *,
    among: Mask | None = None,
    only_along: Floats | None = None,
) -> None:
    """Closed branches between the same two buses see the same V_f conj(V_t), or its conjugate.

    With `only_along`, an angle by branch, they share just its component in that direction.
    """
    branch, vmax = model.grid.branch, model.grid.bus.vmax
    one, other = parallel_branches(model.grid, every=z is not None)
    if among is not None:
        one, other = (side[among[one] & among[other]] for side in (one, other))
    owners = model.branches.only(other)
    direction = np.where(branch.f[one] == branch.f[other], 1.0, -1.0)
    c = products.c[one] - products.c[other]
    s = products.s[one] - products.s[other] * direction
    if only_along is None:
        mismatches = {"parallel_c": c, "parallel_s": s}
    else:
        mismatches = {"parallel_c": turned(c, s, only_along[one])[0]}
    for name, mismatch in mismatches.items():
        if z is None:
            model.equal(name, mismatch, 0.0, of=owners)
        else:
            slack = (2 - z[one] - z[other]) * (2 * vmax[branch.f[one]] * vmax[branch.t[one]])
            model.at_most(f"{name}_max", mismatch, slack, of=owners)
            model.at_least(f"{name}_min", mismatch, -slack, of=owners)


def switched_ends(model: Builder, e: Variables, z: Variables) -> tuple[Variables, Variables]:
    """z · e at each end of a branch, exact for whole z: the perspective of the voltage range."""
    f, t = model.grid.branch.f, model.grid.branch.t
    return _switched(model, "ef", e[f], z), _switched(model, "et", e[t], z)


def undecided_ends(model: Builder, e: Variables, z: Variables) -> tuple[Variables, Variables]:
    """`switched_ends`, but a branch that stays closed reads e itself.

    A copy that two inequalities pin to e would leave an interior-point method no interior.
    """
    free = np.flatnonzero(np.asarray(z.lower) < 1)
    owners = model.branches.only(free)

    def switched(name: str, ends: Variables) -> Variables:
        copy, columns = _switched(model, name, ends[free], z[free], owners), ends.columns.copy()
        columns[free] = copy.columns
        return Variables(columns, 0.0, ends.upper)

    return switched("ef", e[model.grid.branch.f]), switched("et", e[model.grid.branch.t])


def _switched(
    model: Builder, name: str, e: Variables, z: Variables, of: Owners | None = None
) -> Variables:
    copy = model.variables(name, 0.0, e.upper, of=of, implied=True)
    scaled_range(model, name, e.lower, copy, e.upper, z, of=of)
    scaled_range(model, f"{name}_rest", e.lower, e - copy, e.upper, 1 - z, of=of)
    return copy


def vanish_when_open(model: Builder, products: Products, z: Variables) -> None:
    """The cone implies this, but only to the square root of a solver's tolerance."""
    for name, column in products.columns.items():
        scaled_range(model, name, column.lower, column, column.upper, z)
