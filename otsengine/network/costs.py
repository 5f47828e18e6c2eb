"""MATPOWER cost tables as convex functions of the injections."""

from typing import NamedTuple

import numpy as np

from otsengine.errors import CaseError
from otsengine.support.arrays import Floats, Indices, Mask

PIECEWISE = 1
# Files round their breakpoints, so a slope may fall by this share and still count as convex.
SLOPE_ROUNDING = 1e-4


class Costs(NamedTuple):
    """$/h of per-unit injections u: quadratic u² + linear u + constant, by injection.

    A piecewise-linear cost is the largest of its segments, slope u + intercept. `owner` gives each
    segment's injection. Segments are sorted by owner, and an owner has two or more.
    """

    quadratic: Floats
    linear: Floats
    constant: Floats
    owner: Indices
    slope: Floats
    intercept: Floats

    def piecewise(self, injection: Floats) -> Floats:
        """The piecewise-linear cost of each distinct owner."""
        first = np.flatnonzero(np.diff(self.owner, prepend=-1))
        heights = self.slope * injection[..., self.owner] + self.intercept
        return np.maximum.reduceat(heights, first, -1)

    def of_real_power(self, units: int) -> "Costs":
        real = self.owner < units
        return Costs._make(
            [*(part[:units] for part in self[:3]), *(part[real] for part in self[3:])]
        )

    def total(self, injection: Floats) -> float:
        return float(self.totals(injection))

    def totals(self, injection: Floats) -> Floats:
        """For each period, if the injections have that leading axis."""
        polynomial = (self.quadratic * injection + self.linear) * injection + self.constant
        piecewise = self.piecewise(injection).sum(-1) if self.owner.size else 0
        return np.asarray(polynomial.sum(-1) + piecewise)


class CostRows(NamedTuple):
    """`rows` of a cost table price `injections`, which are `megawatts` MW for each p.u."""

    label: str
    table: Floats
    rows: Indices
    injections: Indices
    megawatts: float


def read_costs(count: int, sources: list[CostRows]) -> Costs:
    """The costs of `count` injections. Those that no source prices are free."""
    polynomial = np.zeros((3, count))
    owners, slopes, intercepts = [np.empty(0, np.intp)], [np.empty(0)], [np.empty(0)]
    for source in sources:
        piecewise = source.table[source.rows, 0] == PIECEWISE
        smooth = _select(source, ~piecewise)
        polynomial[:, smooth.injections] = _polynomials(smooth)
        if piecewise.any():
            owner, slope, intercept = _segments(_select(source, piecewise))
            lone = np.bincount(owner)[owner] == 1
            polynomial[1:, owner[lone]] = slope[lone], intercept[lone]
            owners.append(owner[~lone])
            slopes.append(slope[~lone])
            intercepts.append(intercept[~lone])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return Costs(
        quadratic=polynomial[0],
        linear=polynomial[1],
        constant=polynomial[2],
        owner=np.concatenate(owners)[order],
        slope=np.concatenate(slopes)[order],
        intercept=np.concatenate(intercepts)[order],
    )


def _select(source: CostRows, chosen: Mask) -> CostRows:
    return source._replace(rows=source.rows[chosen], injections=source.injections[chosen])


def _refuse(source: CostRows, broken: Indices, cause: str) -> None:
    if broken.size:
        raise CaseError(f"{source.label} row {source.rows[broken[0]] + 1}: {cause}")


def _polynomials(source: CostRows) -> Floats:
    """(quadratic, linear, constant) of each row, which lists the highest power first."""
    table = source.table[source.rows]
    values = table[:, 4:]
    power = table[:, 3:4] - 1 - np.arange(values.shape[1])
    _refuse(
        source, np.nonzero((power > 2) & (values != 0))[0], "costs above degree 2 are not modelled"
    )
    terms = np.array(
        [np.where(power == k, values, 0).sum(axis=1) * source.megawatts**k for k in (2, 1, 0)]
    )
    _refuse(source, np.flatnonzero(terms[0] < 0), "a non-convex cost is not modelled")
    return terms


def _segments(source: CostRows) -> tuple[Indices, Floats, Floats]:
    """(owner, slope, intercept) of the lines through each row's points (MW, $/h)."""
    table = source.table[source.rows]
    _refuse(source, np.flatnonzero(table[:, 3] < 1), "a piecewise-linear cost needs a point")
    row, point = np.nonzero(np.arange(1, table.shape[1]) < table[:, 3:4])
    mw, cost = table[row, 4 + 2 * point], table[row, 5 + 2 * point]
    width, rise = table[row, 6 + 2 * point] - mw, table[row, 7 + 2 * point] - cost
    backwards = (width < 0) | ((width == 0) & (rise != 0))
    _refuse(source, row[backwards], "the points of a piecewise-linear cost must increase in MW")

    wide = width > 0
    row, mw, cost, slope = row[wide], mw[wide], cost[wide], rise[wide] / width[wide]
    falls = (np.diff(row) == 0) & (np.diff(slope) < -SLOPE_ROUNDING * np.abs(slope[1:]) - 1e-9)
    _refuse(source, row[1:][falls], "a non-convex piecewise-linear cost is not modelled")

    flat = np.setdiff1d(np.arange(len(table)), row)  # all their points coincide
    return (
        source.injections[np.concatenate([row, flat])],
        np.concatenate([slope * source.megawatts, np.zeros(len(flat))]),
        np.concatenate([cost - slope * mw, table[flat, 5]]),
    )
