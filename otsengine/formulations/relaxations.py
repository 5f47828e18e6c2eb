"""The cone relaxations, whose optimum lies below every AC cost."""

from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import (
    Products,
    branch_ends,
    voltage_products,
    voltage_squares,
)
from otsengine.assembly.cuts import angle_cuts, share_parallel, switched_ends, vanish_when_open
from otsengine.assembly.flows import define_flows
from otsengine.assembly.switches import statuses
from otsengine.assembly.terms import Variables
from otsengine.formulations.ac import balanced_flows
from otsengine.formulations.formulation import (
    BRANCH_FLOW_FIRST,
    LOWER_BOUND,
    formulation,
)


@formulation("soc", None, LOWER_BOUND, variables=BRANCH_FLOW_FIRST)
def soc(model: Builder) -> None:
    e = voltage_squares(model)
    products = voltage_products(model, *branch_ends(model, e))
    define_flows(model, balanced_flows(model, e), products.flows)
    angle_cuts(model, products)
    share_parallel(model, products)


@formulation("soc-ots", None, LOWER_BOUND, fixed="soc", variables=BRANCH_FLOW_FIRST)
def soc_ots(model: Builder) -> None:
    switched_cone(model)


def switched_cone(model: Builder) -> tuple[Variables, Products]:
    """The blocks of `soc-ots`. Returns z and the voltage products, for cuts to build on."""
    z = statuses(model)
    e = voltage_squares(model)
    products = voltage_products(model, *switched_ends(model, e, z))
    define_flows(model, balanced_flows(model, e, z), products.flows)
    vanish_when_open(model, products, z)
    angle_cuts(model, products, z)
    share_parallel(model, products, z)
    return z, products
