"""The four powers that enter a branch, and their ratings."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Linear, Variables
from otsengine.network import Grid
from otsengine.problem import ONE, Cones
from otsengine.problem.curves import Product
from otsengine.support.arrays import Floats

T_co = TypeVar("T_co", covariant=True)

HUGE_RATING = 1e3  # p.u.


class Flows(NamedTuple, Generic[T_co]):
    """Real and reactive power into the from end and the to end, by branch."""

    pf: T_co
    qf: T_co
    pt: T_co
    qt: T_co


def physical_reach(grid: Grid) -> Floats:
    """By branch, a bound on |S| at either end, whatever the angles: (|y_ff| v + |y_ft| v) v."""
    branch, vmax = grid.branch, grid.bus.vmax
    v = np.maximum(vmax[branch.f] / branch.tap, vmax[branch.t])
    admittance: Floats = 2 / np.sqrt(branch.r**2 + branch.x**2) + grid.larger_leg
    return np.square(v) * admittance


def ac_ratings(model: Builder) -> Floats:
    """By branch, the rating. A huge one that no flow can reach is none: it only upsets solvers."""
    rating = model.grid.branch.rating
    huge = (rating > HUGE_RATING) & np.isfinite(rating)
    if not huge.any():
        return rating
    return np.where(huge & (rating > model.once(physical_reach)), np.inf, rating)


def rated_flows(model: Builder, z: Variables | None = None) -> Flows[Variables]:
    """Columns for the flows, with p² + q² ≤ (rating · z)² at both ends."""
    rating = ac_ratings(model)
    rated = np.flatnonzero(np.isfinite(rating))
    most = rating if len(rated) == len(rating) else np.minimum(rating, model.once(physical_reach))
    least = -most
    flow = Flows(*(model.variables(name, least, most, implied=True) for name in Flows._fields))
    head = np.broadcast_to(ONE if z is None else z.columns[rated], (2, len(rated)))
    radius = np.broadcast_to(rating[rated], head.shape)
    owners = model.branches.only(rated)
    for name, p, q in (("rating_from", flow.pf, flow.qf), ("rating_to", flow.pt, flow.qt)):
        tail = np.array([p.columns[rated], q.columns[rated]])
        model.cones(Cones(name, tail, head, radius), of=owners)
    return flow


def define_flows(model: Builder, flow: Flows[Variables], value: Flows[Linear]) -> None:
    for name, column, expression in zip(Flows._fields, flow, value, strict=True):
        model.equal(f"{name}_law", expression, column)


def no_gain(model: Builder, flow: Flows[Variables]) -> None:
    """No branch delivers more than it takes, unless it has a negative resistance.

    That holds at any whole z. At a fractional one, only this row stops a big-M or bilinear branch
    from making power, which would bring the root bound down to zero.
    """
    branch = model.grid.branch
    passive = (branch.r >= 0) & (branch.from_shunt.real >= 0) & (branch.to_shunt.real >= 0)
    model.at_least("loss", flow.pf + flow.pt, 0.0, where=passive)


def bilinear_flows(model: Builder, flow: Flows[Variables], z: Variables) -> Flows[Variables]:
    """Columns for what each branch would carry if it were closed, with flow = z × that."""
    reach = model.once(physical_reach)
    if_closed = Flows(*(model.variables(f"{name}_closed", -reach, reach) for name in Flows._fields))
    for name, actual, potential in zip(Flows._fields, flow, if_closed, strict=True):
        model.curve(Product, f"{name}_switch", [actual, z, potential])
    no_gain(model, flow)
    return if_closed
