"""Rows that keep a grid radial, and what that says of its flows and voltages."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import Products
from otsengine.assembly.terms import Variables
from otsengine.network import Grid
from otsengine.support.arrays import Floats, Indices


def spanning_forest(model: Builder, z: Variables, products: Products, references: Indices) -> None:
    """A closed branch feeds one of its ends, and each bus but a reference is fed by one branch."""
    branch, fed = model.grid.branch, np.ones(model.grid.buses)
    fed[references] = 0
    forwards = model.variables("feeds_to", 0.0, fed[branch.t])
    backwards = model.variables("feeds_from", 0.0, fed[branch.f])
    model.equal("feeds", forwards + backwards, z)
    model.equal(
        "one_feeder", forwards.into(branch.t) + backwards.into(branch.f), fed, of=model.buses
    )
    # A feeder delivers at least its bus's load, less all that the buses behind it could export.
    exports, least = most_exported(model.grid, references)
    if np.isfinite(exports).all():
        flows, most = products.flows, products.columns["p_series"].upper
        for kind, at_from, at_to, needs in (
            ("p", flows.pf, flows.pt, least[0]),
            ("q", flows.qf, flows.qt, least[1]),
        ):
            model.at_most(
                f"{kind}_delivered_to", at_to, backwards * (2 * most) - forwards * needs[branch.t]
            )
            model.at_most(
                f"{kind}_delivered_from",
                at_from,
                forwards * (2 * most) - backwards * needs[branch.f],
            )


def most_exported(grid: Grid, references: Indices) -> tuple[Floats, Floats]:
    """Real and reactive: what all buses but the references could export, and the least that the
    subtree of each bus draws. Infinite with any tap or negative impedance."""
    bus, branch, unit = grid.bus, grid.branch, grid.unit
    if (branch.tap != 1).any() or (branch.r < 0).any() or (branch.x < 0).any():
        return np.full(2, np.inf), np.full((2, grid.buses), -np.inf)
    made = np.array([np.bincount(unit.bus, most, grid.buses) for most in (unit.pmax, unit.qmax)])
    draws = (
        np.array([bus.pd, bus.qd]) - made + np.array([bus.gs, -bus.bs]).clip(max=0) * bus.vmax**2
    )
    draws[:, references] = 0
    exports = -draws.clip(max=0).sum(axis=1)
    legs = np.array(grid.legs)
    exports += np.array([-legs.real, legs.imag]).clip(min=0).sum(axis=(1, 2)) * bus.vmax.max() ** 2
    return exports, draws.clip(min=0) - exports[:, None]


def highest_voltage(grid: Grid, references: Indices) -> float:
    """Down a feeder |V|² falls by at least 2 (r p + x q), for the p + jq that it delivers."""
    exports, _ = most_exported(grid, references)
    if not np.isfinite(exports).all():
        return np.inf
    rise = 2 * (grid.branch.r.sum() * exports[0] + grid.branch.x.sum() * exports[1])
    return float(np.sqrt(grid.bus.vmax[references].max() ** 2 + rise))
