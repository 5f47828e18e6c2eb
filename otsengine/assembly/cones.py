"""The cone c² + s² ≤ e_f e_t, where c + js = V_f conj(V_t) and e = |V|², in two sets of variables.

`ecs` has columns for c and s, so a flow is a small difference of large terms. `branch-flow` has
columns for the series flow and its squared current. It is the same set, far better conditioned.
"""

from typing import NamedTuple

import numpy as np

from otsengine.assembly.angles import AcuteRange, Range, cos_sin, turned
from otsengine.assembly.builder import Builder
from otsengine.assembly.flows import Flows, physical_reach
from otsengine.assembly.terms import Linear, Variables
from otsengine.errors import CaseError
from otsengine.network import Grid
from otsengine.problem import Cones
from otsengine.support.arrays import Floats, Mask


class Box(NamedTuple):
    """By branch, bounds on the real part c and imaginary part s of (c + js) exp(-j centre)."""

    c: Range
    s: Range
    centre: Floats

    def hull(self) -> tuple[Range, Range]:
        """Bounds on c and s themselves, from the corners of the box turned back."""
        if not self.centre.any():
            return self.c, self.s
        corners = np.array([c + 1j * s for c in self.c for s in self.s]) * np.exp(1j * self.centre)
        c, s = corners.real, corners.imag
        return (c.min(axis=0), c.max(axis=0)), (s.min(axis=0), s.max(axis=0))


class Products(NamedTuple):
    """By branch: the voltage products, the flows they give, and the columns beneath them."""

    ef: Variables
    et: Variables
    c: Linear
    s: Linear
    flows: Flows[Linear]
    columns: dict[str, Variables]


def voltage_squares(model: Builder) -> Variables:
    bus = model.grid.bus
    if np.isinf(bus.vmax).any():
        row = model.grid.service.bus[np.isinf(bus.vmax).argmax()] + 1
        raise CaseError(f"bus row {row}: the cone formulations need a finite vmax")
    return model.variables("e", bus.vmin**2, bus.vmax**2, of=model.buses)


def branch_ends(model: Builder, e: Variables) -> tuple[Variables, Variables]:
    return e[model.grid.branch.f], e[model.grid.branch.t]


def product_box(grid: Grid, angles: AcuteRange) -> Box:
    """The range of s holds 0, so that an open branch always fits in it."""
    (low, high), f, t = angles.around_centre, grid.branch.f, grid.branch.t
    least, most = grid.bus.vmin[f] * grid.bus.vmin[t], grid.bus.vmax[f] * grid.bus.vmax[t]
    c = least * np.cos(np.maximum(-low, high)), most
    s = most * np.sin(low.clip(max=0)), most * np.sin(high.clip(min=0))
    return Box(c, s, angles.centre)


def voltage_products(
    model: Builder, ef: Variables, et: Variables, box: Box | None = None
) -> Products:
    """Without a box, the products belong to a flow that keeps to the branch's rating."""
    build = _ecs if model.options.variables == "ecs" else _branch_flow
    return build(model, ef, et, box)


def _keep_in(model: Builder, box: Box, c: Linear, s: Linear, where: Mask | None = None) -> None:
    along, aside = turned(c, s, box.centre)
    model.between("c_range", box.c[0], along, box.c[1], where=where)
    model.between("s_range", box.s[0], aside, box.s[1], where=where)


def _ecs(model: Builder, ef: Variables, et: Variables, box: Box | None) -> Products:
    most = np.sqrt(ef.upper * et.upper)
    c_range, s_range = box.hull() if box else ((-most, most), (-most, most))
    c = model.variables("c", *c_range, implied=box is None)
    s = model.variables("s", *s_range, implied=box is None)
    if box and box.centre.any():
        _keep_in(model, box, c, s, where=box.centre != 0)
    tail, head = np.array([c.columns, s.columns]), np.array([ef.columns, et.columns])
    model.cones(Cones("cone", tail, head, np.ones(tail.shape)))

    # S_f = conj(y_ff) e_f + conj(y_ft) (c + js),   S_t = conj(y_tt) e_t + conj(y_tf) (c - js)
    y = model.grid.admittances
    flows = Flows(
        pf=ef * y.ff.real + c * y.ft.real + s * y.ft.imag,
        qf=s * y.ft.real - c * y.ft.imag - ef * y.ff.imag,
        pt=et * y.tt.real + c * y.tf.real - s * y.tf.imag,
        qt=-(et * y.tt.imag + c * y.tf.imag + s * y.tf.real),
    )
    return Products(ef, et, c, s, flows, {"c": c, "s": s})


def _branch_flow(model: Builder, ef: Variables, et: Variables, box: Box | None) -> Products:
    # Behind the tap, w = e_f / tap². The impedance r + jx takes p + jq at a squared current ℓ.
    branch = model.grid.branch
    r, x, (near, far), behind_tap = branch.r, branch.x, model.grid.legs, 1 / branch.tap**2
    z_squared = r * r + x * x
    admittance = 1 / np.sqrt(z_squared)
    most = model.once(physical_reach)
    if box is None:
        most = np.minimum(most, branch.rating)
    most = most + model.grid.larger_leg * np.maximum(ef.upper * behind_tap, et.upper)
    least = -most
    p = model.variables("p_series", least, most, implied=True)
    q = model.variables("q_series", least, most, implied=True)
    current = model.variables("current", 0.0, 2 * most * admittance, implied=True)
    w = ef * behind_tap
    model.equal("voltage_drop", w + p * (-2 * r) + q * (-2 * x) + current * z_squared, et)

    # p² + q² ≤ ℓ w, with both factors brought to the size of a typical flow
    size = np.minimum(branch.rating, np.minimum(0.1 * admittance, 10.0))
    tail, head = np.array([p.columns, q.columns]), np.array([current.columns, ef.columns])
    model.cones(Cones("cone", tail, head, np.array([1 / size, size * behind_tap])))

    # c + js = T (w - (r - jx) (p + jq)),   T = tap e^(j shift)
    real, imaginary = (branch.tap * part for part in cos_sin(branch.shift))
    along, aside = real * r + imaginary * x, real * x - imaginary * r
    c = w * real - p * along - q * aside
    s = w * imaginary + p * aside - q * along
    if box:
        _keep_in(model, box, c, s)
    flows = Flows(p, q - w * near.imag, current * r - p, current * x - q - et * far.imag)
    if near.real.any() or far.real.any():
        flows = flows._replace(pf=flows.pf + w * near.real, pt=flows.pt + et * far.real)
    return Products(ef, et, c, s, flows, {"p_series": p, "q_series": q, "current": current})
