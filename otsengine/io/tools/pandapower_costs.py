"""The costs of a pandapower net's units and DC lines.

A consumer's cost is a function of the power that it draws. `runopp` negates every term of it, so
that a convex cost turns concave. A cost that is convex only as `runopp` reads it is read that way.
"""

from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.tools.frames import numbers, polynomials, remark
from otsengine.io.tools.pandapower_units import CONSUMERS, sends_forward
from otsengine.support.arrays import Floats, Mask
from otsengine.support.notes import OfDispatch

TERMS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def read_costs(net: Any, units: list[str]) -> tuple[Floats, Floats | None, list[str]]:
    """`gencost`, `dclinecost` and notes."""
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        zero = np.zeros(len(units))
        note = f"{OfDispatch.NO_COSTS}, so every unit costs 1 $/MWh, as in runopp"
        return polynomials(zero, zero + 1, zero), None, [note]
    draws = np.array([name.split()[0] in CONSUMERS for name in units], bool)
    blocks, differs, negated = zip(
        *(_cost_rows(net, power, units, draws) for power in TERMS), strict=True
    )
    blocks = blocks if blocks[1][:, 4:].any() else blocks[:1]
    width = max(block.shape[1] for block in blocks)
    gencost = np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])

    lines = [f"dcline {index}" for index in net.dcline.index]
    terms, reactive = (
        _cost_rows(net, power, lines, np.zeros(len(lines), bool))[0] for power in TERMS
    )
    notes = remark(
        "costs count as they are written, though runopp negates their constant and their curvature",
        [*units, *lines],
        np.r_[np.any(differs, axis=0), terms[:, 6] != 0],
    )
    notes += remark(
        "a consumer's concave cost is negated, as in runopp", units, np.any(negated, axis=0)
    )
    notes += remark(
        "not modelled: the cost of reactive power", lines, np.abs(reactive[:, 4:]).sum(axis=1) > 0
    )
    return gencost, _of_dc_lines(net.dcline, terms), notes


def _of_dc_lines(table: Any, terms: Floats) -> Floats | None:
    if (terms[:, 0] == 1).any() or terms[:, 4].any():
        raise CaseError("a dcline's cost can be modelled only where it is linear")
    # The price is on what enters at pandapower's from bus, which a reversed line delivers there.
    price = terms[:, 5]
    backward, kept = ~sends_forward(table), 1 - numbers(table, "loss_percent", 0) / 100
    constant = backward * price * numbers(table, "loss_mw", 0) + terms[:, 6]
    costs = polynomials(terms[:, 4], np.where(backward, -kept, 1) * price, constant)
    return costs if costs[:, 4:].any() else None


def _cost_rows(net: Any, power: str, names: list[str], draws: Mask) -> tuple[Floats, Mask, Mask]:
    """In each unit's injection. Then those that `runopp` reads otherwise, and those negated."""
    row_of = {name: row for row, name in enumerate(names)}

    def priced(table: Any) -> tuple[Any, list[int]]:
        keys = [f"{kind} {int(index)}" for kind, index in zip(table.et, table.element, strict=True)]
        known = np.array([key in row_of for key in keys], bool)
        return table[known], [row_of[key] for key in keys if key in row_of]

    terms, (table, rows) = np.zeros((3, len(names))), priced(net.poly_cost)
    terms[:, rows] = [numbers(table, column, 0) for column in TERMS[power]]
    negated = draws & (terms[0] < 0)
    differs = draws & ~negated & terms[::2].any(axis=0)
    costs = polynomials(*np.where([negated, draws, negated], -terms, terms))

    table, rows = priced(net.pwl_cost[net.pwl_cost.power_type == power])
    costs = np.pad(costs, ((0, 0), (0, max([0, *(2 * len(one) - 1 for one in table.points)]))))
    for row, segments in zip(rows, table.points, strict=True):
        low, high, slope = np.array(segments, float).T
        if (low[1:] != high[:-1]).any():
            raise CaseError(f"the cost segments of {names[row]} do not follow one another")
        values = np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
        points = np.column_stack([np.r_[low[0], high], values])
        differs[row] = draws[row] and (np.diff(slope) > 0).any()
        negated[row] = draws[row] and not differs[row] and np.diff(slope).any()
        if draws[row]:
            points = points[::-1] * [-1, 1] if differs[row] else points * [1, -1]
        given = np.r_[1, 0, 0, len(points), points.ravel()]
        costs[row] = np.pad(given, (0, costs.shape[1] - len(given)))
    return costs, differs, negated
