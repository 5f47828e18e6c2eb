"""An LMP as energy + loss + congestion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otsengine.network import Grid
from otsengine.network.grid import OperatingPoint
from otsengine.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class PriceParts:
    """$/MWh by bus in service. `point` is the AC power flow behind the prices, or None for DC."""

    grid: Grid
    lmp: Floats
    point: OperatingPoint | None

    @property
    def energy(self) -> Floats:
        """The price at the reference of each bus's island."""
        return self.lmp[self.grid.service.reference[self.grid.service.island]]

    @cached_property
    def loss(self) -> Floats:
        if self.point is None or np.isnan(self.lmp).any():
            return np.where(np.isnan(self.lmp), np.nan, 0.0)
        return self.energy * (delivery_factors(self.grid, self.point) - 1)

    @property
    def congestion(self) -> Floats:
        """What every binding limit adds: on flows, angles, voltages and reactive power."""
        return self.lmp - self.energy - self.loss


def delivery_factors(grid: Grid, point: OperatingPoint) -> Floats:
    """By bus, the MW that the reference supplies for one more MW of load there.

    As in a power flow, a bus that can vary its reactive power holds its voltage.
    """
    count, reference, unit = grid.buses, grid.service.reference, grid.unit
    given = np.ones(2 * count, bool)  # P then Q by bus, which pair with the unknown θ then |V|
    given[np.r_[reference, count + reference, count + unit.bus[unit.qmin < unit.qmax]]] = False
    jacobian, factors = _power_flow_jacobian(grid, point)[:, given], np.ones(2 * count)
    try:
        factored = splu(jacobian[given].T.tocsc())
    except RuntimeError:  # singular: the point has no sensitivities
        return np.full(count, np.nan)
    factors[given] = -factored.solve(jacobian[reference].sum(axis=0))
    return factors[:count]


def _power_flow_jacobian(grid: Grid, point: OperatingPoint) -> sparse.csr_array:
    # S_i = Σ_k W_ik with W_ik = V_i conj(Y_ik V_k), so
    # dS/dθ = j (diag S - W)   and   |V| dS/d|V| = diag S + W
    f, t, buses = grid.branch.f, grid.branch.t, np.arange(grid.buses)
    rows, columns = np.r_[f, f, t, t, buses], np.r_[f, t, f, t, buses]
    y = np.r_[(np.array(grid.admittances) * point.closed).ravel(), grid.bus.gs + 1j * grid.bus.bs]
    voltage = point.vm * np.exp(1j * point.va)
    w = sparse.csr_array((voltage[rows] * (y * voltage[columns]).conj(), (rows, columns)))
    power = sparse.diags_array(w.sum(axis=1))
    both = sparse.hstack([1j * (power - w), power + w], format="csr")
    return sparse.csr_array(sparse.vstack([both.real, both.imag]))
