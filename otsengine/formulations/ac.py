"""The exact models, in polar voltages."""

from otsengine.assembly.ac import polar_flows, shunt_squares, voltage_magnitudes
from otsengine.assembly.angles import (
    ac_angle_span,
    across,
    angle_limits,
    bus_angles,
    switched_angle_limits,
)
from otsengine.assembly.balance import ac_balance
from otsengine.assembly.builder import Builder
from otsengine.assembly.dispatch import complex_dispatch
from otsengine.assembly.flows import Flows, bilinear_flows, rated_flows
from otsengine.assembly.gaps import open_angle_gap
from otsengine.assembly.switches import statuses
from otsengine.assembly.terms import Linear, Variables
from otsengine.formulations.formulation import (
    AC_FEASIBLE,
    formulation,
)


@formulation("ac", 2, AC_FEASIBLE)
def ac(model: Builder) -> None:
    vm, va = voltage_magnitudes(model), bus_angles(model)
    flow = balanced_flows(model, shunt_squares(model, vm))
    polar_flows(model, flow, vm, va)
    angle_limits(model, across(model, va))


@formulation("ac-ots", 6, AC_FEASIBLE, fixed="ac")
def ac_ots(model: Builder) -> None:
    z = statuses(model)
    vm, va = voltage_magnitudes(model), bus_angles(model)
    flow = balanced_flows(model, shunt_squares(model, vm), z)
    polar_flows(model, bilinear_flows(model, flow, z), vm, va)
    gap = open_angle_gap(model, z, ac_angle_span(model))
    switched_angle_limits(model, across(model, va), z, gap)


def balanced_flows(model: Builder, e: Linear, z: Variables | None = None) -> Flows[Variables]:
    """What all AC models share: priced injections and rated flows, in balance at each bus."""
    pg, qg = complex_dispatch(model)
    flow = rated_flows(model, z)
    ac_balance(model, pg, qg, e, flow)
    return flow
