"""The paper's cone models, which keep the bus angles and assume a range for them."""

from otsengine.assembly.angles import (
    acute_angle_range,
    branch_angles,
    turned,
)
from otsengine.assembly.big_m import big_m_flows
from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import (
    Products,
    branch_ends,
    product_box,
    voltage_products,
    voltage_squares,
)
from otsengine.assembly.cuts import share_parallel
from otsengine.assembly.flows import bilinear_flows, define_flows
from otsengine.assembly.mccormick import piecewise_envelope
from otsengine.assembly.switches import statuses
from otsengine.assembly.terms import Variables
from otsengine.formulations.ac import balanced_flows
from otsengine.formulations.formulation import (
    APPROXIMATION,
    BRANCH_FLOW_FIRST,
    ECS_FIRST,
    ECS_ONLY,
    formulation,
)
from otsengine.problem.curves import Arctangent


@formulation("soc-angle", 3, APPROXIMATION, variables=ECS_ONLY)
def soc_angle(model: Builder) -> None:
    e = voltage_squares(model)
    define_flows(model, balanced_flows(model, e), _with_arctangent(model, e).flows)


@formulation("soc-mccormick", 4, APPROXIMATION, variables=BRANCH_FLOW_FIRST)
def soc_mccormick(model: Builder) -> None:
    e = voltage_squares(model)
    define_flows(model, balanced_flows(model, e), _with_envelopes(model, e).flows)


@formulation("soc-ots-bilinear", 7, APPROXIMATION, fixed="soc-angle", variables=ECS_ONLY)
def soc_ots_bilinear(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    if_closed = bilinear_flows(model, balanced_flows(model, e, z), z)
    define_flows(model, if_closed, _with_arctangent(model, e, z).flows)


@formulation("soc-ots-bigm", 8, APPROXIMATION, fixed="soc-angle", variables=ECS_ONLY)
def soc_ots_bigm(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    big_m_flows(model, balanced_flows(model, e, z), _with_arctangent(model, e, z).flows, z)


@formulation("soc-ots-mccormick", 9, APPROXIMATION, fixed="soc-mccormick", variables=ECS_FIRST)
def soc_ots_mccormick(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    big_m_flows(model, balanced_flows(model, e, z), _with_envelopes(model, e, z).flows, z)


def _with_arctangent(model: Builder, e: Variables, z: Variables | None = None) -> Products:
    """The cone, with δ = atan(s / c) on the half turn around the phase shift."""
    angles = acute_angle_range(model)
    products = voltage_products(model, *branch_ends(model, e), product_box(model.grid, angles))
    delta = branch_angles(model, (angles.low, angles.high), z)
    model.curve(Arctangent, "arctangent", [products.columns["c"], products.columns["s"], delta])
    # At equal angles one equal component makes both equal, and rows that repeat others stall IPOPT.
    share_parallel(model, products, z, only_along=angles.centre)
    return products


def _with_envelopes(model: Builder, e: Variables, z: Variables | None = None) -> Products:
    """The cone, with the McCormick envelopes of s = c δ, each measured from the phase shift."""
    angles = acute_angle_range(model)
    box = product_box(model.grid, angles)
    products = voltage_products(model, *branch_ends(model, e), box)
    c, s = turned(products.c, products.s, angles.centre)
    delta = branch_angles(model, (angles.low, angles.high), z) - angles.centre
    piecewise_envelope(model, s, c, box.c, delta, angles.around_centre)
    share_parallel(model, products, z)
    return products
