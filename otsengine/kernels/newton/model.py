"""A grid as the arrays that the kernels read.

A bus has four unknowns, (angle, magnitude, real price, reactive price), and a branch four flows,
(P, Q) into its from end and into its to end. Each is held as one quad.
"""

from typing import NamedTuple

import numpy as np

from otsengine.kernels.blocks.pattern import Pattern, Places, analyse, places
from otsengine.kernels.newton.columns import Columns, injections_of
from otsengine.network.grid import Grid
from otsengine.support.arrays import Floats, Indices, Mask

VA, VM, P, Q = range(4)
# Bounds closer than this, in p.u., fix their variable.
NARROW = 1e-9
# See barrier.py. A rating gives more by its branch's admittance, which magnifies its weight.
LIMIT_GIVE = 1e-10
# A column whose range is under this, in p.u., gives less. Its multipliers start near mu / width,
# and a step lowers them by only width / give.
SMALL_RANGE = 1e-4


class Structure(NamedTuple):
    """What `update` keeps: the pattern, and the block of the matrix by branch and by link."""

    pattern: Pattern
    branch_block: Indices
    link_block: Indices


class Buses(NamedTuple):
    """By bus, in p.u. `load` includes the offsets of links; it and `shunt` are drawn (P, Q).

    `impedance` is that of the bus's branches in parallel. It turns a gradient into a price.
    """

    load: Floats
    shunt: Floats
    impedance: Floats
    fixed: Mask


class Branches(NamedTuple):
    """By branch. With k its four quads of `terms` in p.u., and δ its angle difference,

    flows = k0 vf² + k1 vt² + vf vt (k2 cos δ + k3 sin δ).

    `block` is its block of the matrix, which is `forward` if its rows are those of the from bus.
    """

    f: Places
    t: Places
    block: Places
    forward: Mask
    terms: Floats
    rating: Floats
    tap: Floats
    shift: Floats


class Supplies(NamedTuple):
    """By column, with costs scaled. It feeds balance `row`, and gain times as much to `linked_row`.

    Rows index the flattened quads by bus. The two rows meet at flat entries `cross` of the matrix:
    a pair in one bus's block, or else one entry that is listed twice, each with half the `share`.
    """

    row: Places
    linked_row: Places
    gain: Floats
    cross: Places
    share: Floats
    quadratic: Floats
    linear: Floats
    fixed: Mask


class Model(NamedTuple):
    """The limits are c ≤ 0, in this order: from ratings, to ratings, upper bounds, lower bounds.

    The last two groups begin at `bounds_at`. By limit, `finite` tells whether it exists and `give`
    how far it yields within a step. `softness` is how far it yields for good, and is empty if all
    limits are hard. `lower` and `upper` are indexed by what they bound: the angle differences, the
    magnitudes, then the columns. Scaled costs are in units of `price` $/h: a dispatch costs
    `constant` plus what its columns do, and at most `dearest`.
    """

    bus: Buses
    branch: Branches
    supply: Supplies
    lower: Floats
    upper: Floats
    finite: Mask
    give: Floats
    softness: Floats
    bounds_at: tuple[int, int]
    price: float
    constant: float
    dearest: float


def why_not(grid: Grid) -> str | None:
    """What keeps the kernel from solving this grid, if anything does."""
    links, costs = grid.links, grid.costs
    linked = np.concatenate([links.leader, links.follower])
    if len(np.unique(linked)) < len(linked):
        return "an injection takes part in more than one link"
    if (links.gain == 0).any():
        return "a DC line loses all that it takes"
    if np.isin(links.follower, costs.owner).any():
        return "a load with a fixed power factor has a piecewise-linear reactive cost"
    followers_of_piecewise = links.follower[np.isin(links.leader, costs.owner)]
    if costs.quadratic[costs.owner].any() or costs.quadratic[followers_of_piecewise].any():
        return "an injection has both a piecewise-linear and a quadratic cost"
    if (grid.branch.f == grid.branch.t).any():
        return "a branch joins a bus to itself"
    return None


def edges_of(grid: Grid) -> Indices:
    """The two buses of each branch, then of each link."""
    bus, links = np.tile(grid.unit.bus, 2), grid.links
    return np.hstack([[grid.branch.f, grid.branch.t], [bus[links.leader], bus[links.follower]]])


def structure_of(grid: Grid) -> Structure:
    pattern, block = analyse(grid.buses, *edges_of(grid))
    return Structure(pattern, block[: grid.branches], block[grid.branches :])


def model_of(grid: Grid, columns: Columns, structure: Structure) -> Model:
    bus, branch = grid.bus, grid.branch
    lower = np.concatenate([branch.angmin, bus.vmin, columns.lower])
    upper = np.concatenate([branch.angmax, bus.vmax, columns.upper])
    fixed = upper - lower < NARROW
    fixed[: grid.branches] = False
    rated = np.isfinite(branch.rating)
    finite = np.concatenate(
        [rated, rated, np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed]
    )
    _, fixed_vm, fixed_column = np.split(fixed, [grid.branches, grid.branches + grid.buses])

    row = 4 * np.tile(grid.unit.bus, 2) + np.repeat([P, Q], grid.units)
    offsets = np.bincount(row[grid.links.follower], grid.links.offset, 4 * grid.buses)
    load = np.column_stack([bus.pd, bus.qd]) - offsets.reshape(-1, 4)[:, P:]
    series = np.tile(np.abs(grid.admittances.ft), 2)
    admittance = np.bincount(np.concatenate([branch.f, branch.t]), series, grid.buses)
    price = _typical_price(columns, fixed_column)
    constant, dearest = _cost_range(grid, columns)
    small = np.clip((columns.upper - columns.lower) / SMALL_RANGE, NARROW, 1.0)
    by_bound = np.concatenate([np.ones(grid.branches + grid.buses), small**2])
    return Model(
        bus=Buses(load, np.column_stack([bus.gs, -bus.bs]), 1 / (1 + admittance), fixed_vm),
        branch=_branches(grid, structure),
        supply=_supplies(grid, columns, structure, row, price, fixed_column),
        lower=lower,
        upper=upper,
        finite=finite,
        give=LIMIT_GIVE * np.concatenate([np.maximum(series, 1.0), by_bound, by_bound]),
        softness=np.empty(0),
        bounds_at=(2 * grid.branches, 2 * grid.branches + len(upper)),
        price=price,
        constant=constant / price,
        dearest=dearest / price,
    )


def with_soft_branches(model: Model, softness: float) -> Model:
    """Ratings and angle limits may be exceeded by e, at a scaled cost of e² / (2 softness)."""
    branches, (upper, lower) = len(model.branch.f), model.bounds_at
    soft = np.zeros(len(model.give))
    soft[: upper + branches] = soft[lower : lower + branches] = softness
    return model._replace(give=model.give + soft, softness=soft, dearest=np.inf)


def in_units_of(model: Model, price: float) -> Model:
    """With its costs scaled by another price, in $/h for each p.u."""
    ratio, supply = model.price / price, model.supply
    return model._replace(
        supply=supply._replace(quadratic=ratio * supply.quadratic, linear=ratio * supply.linear),
        price=price,
        constant=ratio * model.constant,
        dearest=ratio * model.dearest,
    )


def _cost_range(grid: Grid, columns: Columns) -> tuple[float, float]:
    """In $/h: the cost that no column bears, and that of the dearest dispatch."""
    points = np.clip([[0.0], [-1e9], [1e9]], columns.lower, columns.upper)
    costs = (columns.quadratic * points + columns.linear) * points
    constant = grid.costs.total(injections_of(grid, columns, points[0])) - float(costs[0].sum())
    return constant, constant + float(costs.max(axis=0).sum())


def _typical_price(columns: Columns, fixed: Mask) -> float:
    """$/h per p.u. Dividing the costs by it brings the multipliers near 1."""
    middle = (np.clip(columns.lower, -10, 10) + np.clip(columns.upper, -10, 10)) / 2
    marginal = np.abs(columns.linear + 2 * columns.quadratic * middle)[~fixed]
    return float(marginal[marginal > 0].mean()) if marginal.any() else 1.0


def _branches(grid: Grid, structure: Structure) -> Branches:
    # S_f = conj(ff) vf² + conj(ft) vf vt e^(jδ),   S_t = conj(tt) vt² + conj(tf) vf vt e^(-jδ)
    branch, pattern, block = grid.branch, structure.pattern, structure.branch_block
    ff, ft, tf, tt = (y.conj() for y in grid.admittances)
    none = np.zeros_like(ff)
    terms = np.column_stack([ff, none, none, tt, ft, tf, 1j * ft, -1j * tf])
    return Branches(
        f=places(branch.f),
        t=places(branch.t),
        block=places(block),
        forward=pattern.row[pattern.slot[block]] == branch.f,
        terms=terms.view(float).reshape(-1, 4, 4),
        rating=np.where(np.isfinite(branch.rating), branch.rating, 1.0),
        tap=np.array(branch.tap),
        shift=np.array(branch.shift),
    )


def _supplies(
    grid: Grid, columns: Columns, structure: Structure, row: Indices, price: float, fixed: Mask
) -> Supplies:
    block = row // 4
    block[grid.links.leader] = structure.link_block
    block = block[columns.injection]
    own, linked = row[columns.injection], row[columns.follower]
    across, down = 4 * (own % 4) + linked % 4, 4 * (linked % 4) + own % 4
    heads = structure.pattern.row[structure.pattern.slot[block]]
    cross = np.column_stack(
        [np.where(heads == own // 4, across, down), np.where(heads == linked // 4, down, across)]
    )
    return Supplies(
        row=places(own),
        linked_row=places(linked),
        gain=columns.gain,
        cross=places(16 * block[:, None] + cross),
        share=np.where(block < grid.buses, 1.0, 0.5) * columns.gain,
        quadratic=columns.quadratic / price,
        linear=columns.linear / price,
        fixed=fixed,
    )
