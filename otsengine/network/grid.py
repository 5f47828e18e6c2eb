"""What the models read: the elements in service, numbered from 0, per unit and in radians."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otsengine.network.costs import Costs
from otsengine.network.service import Service
from otsengine.network.topology import Adjacency, adjacency, find_bridges
from otsengine.support.arrays import Complexes, Floats, Indices, Mask

NO_SHUNT = np.zeros(1, complex)  # for every branch, in a grid that was pickled with none


class Nodes(NamedTuple):
    """By bus: load, shunt admittance and voltage limits.

    `iron` is the part of `gs` that is lost in branches, and so has no place in DC.
    """

    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vmin: Floats
    vmax: Floats
    iron: Floats | float = 0.0

    @property
    def dc_load(self) -> Floats:
        """Shunts draw their power at 1 p.u., but branches lose nothing."""
        return self.pd + (self.gs - self.iron)


class Lines(NamedTuple):
    """By branch: a pi model behind an ideal transformer at the from end. No limit is ±inf.

    Beside its charging, it may have an admittance to ground at the bus of either end.
    """

    f: Indices
    t: Indices
    r: Floats
    x: Floats
    charging: Floats
    tap: Floats
    shift: Floats
    rating: Floats
    angmin: Floats
    angmax: Floats
    from_shunt: Complexes = NO_SHUNT
    to_shunt: Complexes = NO_SHUNT


class Units(NamedTuple):
    """By unit: generators, then the from ends of the DC lines, then their to ends.

    An *injection* is an entry of the vector (p, q): the real powers, then the reactive ones.
    """

    bus: Indices
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats


class Links(NamedTuple):
    """injection[follower] = gain · injection[leader] + offset: DC lines, fixed power factors."""

    leader: Indices
    follower: Indices
    gain: Floats
    offset: Floats


class Admittances(NamedTuple):
    """By branch: I_f = ff V_f + ft V_t and I_t = tf V_f + tt V_t."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


class OperatingPoint(NamedTuple):
    """Voltages by bus, powers by unit, and statuses by branch."""

    vm: Floats
    va: Floats
    p: Floats
    q: Floats
    closed: Mask


@dataclass(frozen=True, eq=False)
class Grid:
    """Treat the arrays as read-only. `service` maps them back to the rows of the file."""

    base_mva: float
    bus: Nodes
    branch: Lines
    unit: Units
    links: Links
    costs: Costs
    service: Service

    @property
    def buses(self) -> int:
        return len(self.bus.pd)

    @property
    def branches(self) -> int:
        return len(self.branch.f)

    @property
    def units(self) -> int:
        return len(self.unit.bus)

    @cached_property
    def admittances(self) -> Admittances:
        #      | (y + near) / |T|²   -y / conj(T) |
        #  Y = |                                  |,   y = 1 / (r + jx),   T = tap e^(j shift)
        #      | -y / T               y + far     |
        branch = self.branch
        y = 1 / (branch.r + 1j * branch.x)
        ratio = branch.tap * np.exp(1j * branch.shift)
        near, far = self.legs
        return Admittances((y + near) / branch.tap**2, -y / ratio.conj(), -y / ratio, y + far)

    @cached_property
    def legs(self) -> tuple[Complexes, Complexes]:
        """By branch, the admittance to ground at each end of the pi: behind the tap, and at `t`."""
        branch, half = self.branch, 0.5j * self.branch.charging
        return half + branch.from_shunt * branch.tap**2, half + branch.to_shunt

    @cached_property
    def larger_leg(self) -> Floats:
        return np.maximum(*map(np.abs, self.legs))

    @cached_property
    def adjacency(self) -> Adjacency:
        return adjacency(self.buses, self.branch.f, self.branch.t)

    @cached_property
    def bridges(self) -> Mask:
        return find_bridges(self.adjacency, np.ones(self.branches, bool))

    def end_powers(self, vm: Floats, va: Floats) -> tuple[Complexes, Complexes]:
        """Complex power into each branch at its from and to ends, were it closed."""
        y, voltage = self.admittances, vm * np.exp(1j * va)
        vf, vt = voltage.take(self.branch.f, -1), voltage.take(self.branch.t, -1)
        return vf * (y.ff * vf + y.ft * vt).conj(), vt * (y.tf * vf + y.tt * vt).conj()

    def laplacian(self, weight: Floats, reference: Indices | None = None) -> sparse.csc_array:
        """The bus Laplacian of these branch weights, with each reference tied to ground."""
        f, t = self.branch.f, self.branch.t
        reference = self.service.reference if reference is None else reference
        rows, columns = np.r_[f, t, f, t, reference], np.r_[f, t, t, f, reference]
        values = np.r_[weight, weight, -weight, -weight, np.ones(len(reference))]
        return sparse.csc_array((values, (rows, columns)), shape=(self.buses, self.buses))
