"""The DC models: linear flows, with no losses and no voltages."""

from otsengine.assembly.angles import (
    across,
    angle_limits,
    bus_angles,
)
from otsengine.assembly.balance import dc_balance
from otsengine.assembly.builder import Builder
from otsengine.assembly.dc import dc_flows, switched_dc_flows
from otsengine.assembly.dispatch import real_dispatch
from otsengine.assembly.losses import dc_losses
from otsengine.assembly.switches import statuses
from otsengine.formulations.formulation import (
    APPROXIMATION,
    formulation,
)


@formulation("dc", 1, APPROXIMATION)
def dc(model: Builder) -> None:
    difference = across(model, bus_angles(model))
    pg, flow = real_dispatch(model), dc_flows(model, difference)
    dc_balance(model, pg, flow)
    dc_losses(model, flow)
    angle_limits(model, difference)


@formulation("dc-ots", 5, APPROXIMATION, fixed="dc")
def dc_ots(model: Builder) -> None:
    z = statuses(model)
    difference = across(model, bus_angles(model))
    pg, flow = real_dispatch(model), switched_dc_flows(model, difference, z)
    dc_balance(model, pg, flow)
    dc_losses(model, flow)
