"""The running costs of PyPSA's generators and links, as MATPOWER's cost tables."""

import numpy as np

from otsengine.io.draft import cost_table
from otsengine.io.tools.frames import flags, numbers, polynomials
from otsengine.io.tools.pypsa_snapshot import Snapshot
from otsengine.network.costs import PIECEWISE
from otsengine.support.arrays import Floats


def costs_of(now: Snapshot, component: str) -> Floats:
    table = now.table(component)
    sign, size = numbers(table, "sign", 1), now.capacity(component, "p_nom")
    stand_by = now.values(component, "stand_by_cost", 0) * flags(table, "committable")
    smooth = polynomials(
        now.values(component, "marginal_cost_quadratic", 0) / sign**2,
        now.values(component, "marginal_cost", 0) / sign,
        stand_by,
    )
    if not (curves := now.curves(component, "marginal_cost")):
        return smooth
    rows = smooth.tolist()
    for row, (share, price) in curves.items():
        # Each price is that of the step up to its breakpoint, and the first point costs nothing.
        mw = share * size[row]
        cost = stand_by[row] + np.r_[0, np.cumsum(price[1:] * np.diff(mw))]
        points = np.column_stack([sign[row] * mw, cost])[:: 1 if sign[row] > 0 else -1]
        rows[row] = [PIECEWISE, 0, 0, len(points), *points.ravel()]
    return cost_table(rows, 0)
