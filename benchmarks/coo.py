"""The baseline for assembly: `soc` as plain vectorised numpy and one scipy COO matrix.

It builds what the engine builds, for grids like PGLib's: every branch has a rating and angle
limits, and there are no DC lines or piecewise-linear costs.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Model(NamedTuple):
    A: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    quadratic: np.ndarray
    cones: list


class Triplets:
    def __init__(self):
        self.rows, self.columns, self.values, self.lower, self.upper = [], [], [], [], []
        self.height = 0

    def add(self, count, lower, upper, *terms):
        """`count` rows. A term is (columns, values), or (columns, values, rows)."""
        every = np.arange(count)
        for columns, values, *rows in terms:
            self.rows.append(self.height + (rows[0] if rows else every))
            self.columns.append(columns)
            self.values.append(np.broadcast_to(values, columns.shape))
        self.lower.append(np.broadcast_to(lower, count))
        self.upper.append(np.broadcast_to(upper, count))
        self.height += count

    def finish(self, width):
        rows, columns, values = map(np.concatenate, (self.rows, self.columns, self.values))
        matrix = sparse.coo_array((values, (rows, columns)), (self.height, width)).tocsr()
        matrix.eliminate_zeros()
        return matrix, np.concatenate(self.lower), np.concatenate(self.upper)


def assemble_soc(grid):
    bus, unit, n, m, g = grid.bus, grid.unit, grid.buses, grid.branches, grid.units
    f, t, r, x, charging, tap, shift, rating, low, high = grid.branch[:10]
    sizes = [n, m, m, m, g, g, m, m, m, m]
    width = sum(sizes)
    e, p, q, current, pg, qg, pf, qf, pt, qt = np.split(np.arange(width), np.cumsum(sizes)[:-1])
    ef, et, half_b, behind, z2 = e[f], e[t], charging / 2, 1 / tap**2, r * r + x * x

    rows = Triplets()
    rows.add(m, 0.0, 0.0, (ef, behind), (et, -1.0), (p, -2 * r), (q, -2 * x), (current, z2))
    rows.add(n, bus.pd, bus.pd, (e, -bus.gs), (pg, 1.0, unit.bus), (pf, -1.0, f), (pt, -1.0, t))
    rows.add(n, bus.qd, bus.qd, (e, bus.bs), (qg, 1.0, unit.bus), (qf, -1.0, f), (qt, -1.0, t))
    rows.add(m, 0.0, 0.0, (p, 1.0), (pf, -1.0))
    rows.add(m, 0.0, 0.0, (ef, -half_b * behind), (q, 1.0), (qf, -1.0))
    rows.add(m, 0.0, 0.0, (p, -1.0), (current, r), (pt, -1.0))
    rows.add(m, 0.0, 0.0, (et, -half_b), (q, -1.0), (current, x), (qt, -1.0))

    # The coefficients of c and s on (e_f, p, q)
    real, imaginary = tap * np.cos(shift), tap * np.sin(shift)
    u, v = real * r + imaginary * x, real * x - imaginary * r
    on, c, s = (ef, p, q), np.array([real * behind, -u, -v]), np.array([imaginary * behind, v, -u])
    middle, half = (high + low) / 2, (high - low) / 2
    cos, sin, cos_half = np.cos(middle), np.sin(middle), np.cos(half)
    along, aside = c * cos + s * sin, s * cos - c * sin
    edge, offset = along * np.sin(half), aside * cos_half
    rows.add(m, 0.0, np.inf, *zip(on, edge - offset, strict=True))
    rows.add(m, 0.0, np.inf, *zip(on, edge + offset, strict=True))
    f_min, f_max, t_min, t_max = bus.vmin[f], bus.vmax[f], bus.vmin[t], bus.vmax[t]
    f_weight, t_weight = cos_half / (f_min + f_max), cos_half / (t_min + t_max)
    spread = (f_max * t_max - f_min * t_min) * f_weight / (t_min + t_max)
    for vf, vt, side in ((f_max, t_max, 1), (f_min, t_min, -1)):
        voltages = (ef, vt * f_weight - along[0]), (et, vf * t_weight)
        rows.add(m, -np.inf, side * vf * vt * spread, *voltages, (p, -along[1]), (q, -along[2]))

    pair = np.minimum(f, t) * n + np.maximum(f, t)
    order = np.argsort(pair, kind="stable")
    alike = np.flatnonzero(np.diff(pair[order]) == 0)
    alike = alike[np.argsort(order[alike + 1])]
    one, other = order[alike], order[alike + 1]
    for product, sign in ((c, 1.0), (s, np.where(f[one] == f[other], 1.0, -1.0))):
        terms = [(on[k][one], product[k, one]) for k in range(3)]
        terms += [(on[k][other], -sign * product[k, other]) for k in range(3)]
        rows.add(len(one), 0.0, 0.0, *terms)

    z, v_squared = np.sqrt(z2), np.maximum(f_max / tap, t_max) ** 2
    reach = v_squared * (2 / z + np.abs(half_b))
    most = np.minimum(reach, rating) + np.abs(half_b) * v_squared
    lower = [bus.vmin**2, -most, -most, np.zeros(m), unit.pmin, unit.qmin, *[-rating] * 4]
    upper = [bus.vmax**2, most, most, 2 * most / z, unit.pmax, unit.qmax, *[rating] * 4]
    cost, quadratic = np.zeros(width), np.zeros(width)
    cost[pg], quadratic[pg] = grid.costs.linear[:g], grid.costs.quadratic[:g]
    size = np.minimum(rating, np.minimum(0.1 / z, 10.0))
    cones = [
        (np.array([p, q, current, ef]), np.array([1 / size, size * behind])),
        (np.array([pf, qf]), rating),
        (np.array([pt, qt]), rating),
    ]
    bounds = np.concatenate(lower), np.concatenate(upper)
    return Model(*rows.finish(width), *bounds, cost, quadratic, cones)


def check_agreement(model, problem):
    excess = abs(model.A - problem.A) - 1e-9 * abs(problem.A)
    assert excess.max() < 1e-12, "the baseline builds another matrix"
    for name in Model._fields[1:-1]:
        np.testing.assert_allclose(getattr(model, name), getattr(problem, name), 1e-9, 1e-12)
