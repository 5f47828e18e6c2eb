"""The exact AC flow law in polar voltages."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.flows import Flows
from otsengine.assembly.terms import Linear, Term, Variables
from otsengine.problem.curves import PolarFlow, Product


def voltage_magnitudes(model: Builder) -> Variables:
    return model.variables("vm", model.grid.bus.vmin, model.grid.bus.vmax, of=model.buses)


def shunt_squares(model: Builder, vm: Variables) -> Linear:
    """e = |V|² by bus, with a column only where a shunt reads it."""
    bus = model.grid.bus
    shunted = (bus.gs != 0) | (bus.bs != 0)
    at, owners = np.flatnonzero(shunted), model.buses.only(shunted)
    e = model.variables("e", bus.vmin[at] ** 2, bus.vmax[at] ** 2, of=owners, implied=True)
    model.curve(Product, "e_law", [e, vm[at], vm[at]], of=owners)
    columns = vm.columns.copy()
    columns[at] = e.columns
    return Linear([Term(columns, shunted.astype(float))])


def polar_flows(model: Builder, flow: Flows[Variables], vm: Variables, va: Variables) -> None:
    # S = conj(y_own) v² + conj(y_across) v u e^(jθ), with v and θ seen from the near end
    y, f, t = model.grid.admittances, model.grid.branch.f, model.grid.branch.t
    ends = (("f", flow.pf, flow.qf, f, t, y.ff, y.ft), ("t", flow.pt, flow.qt, t, f, y.tt, y.tf))
    for end, p, q, near, far, own, across in ends:
        voltages = [vm[near], vm[far], va[near], va[far]]
        model.curve(PolarFlow, f"p{end}_law", [p, *voltages], (own.real, across.real, across.imag))
        model.curve(
            PolarFlow, f"q{end}_law", [q, *voltages], (-own.imag, -across.imag, across.real)
        )
