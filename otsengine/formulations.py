"""Each formulation as a short list of blocks. docs/formulations.md has the equations."""

import logging
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from otsengine.assembly.ac import polar_flows, shunt_squares, voltage_magnitudes
from otsengine.assembly.angles import (
    ac_angle_span,
    across,
    acute_angle_range,
    angle_limits,
    branch_angles,
    bus_angles,
    switched_angle_limits,
)
from otsengine.assembly.balance import ac_balance, dc_balance
from otsengine.assembly.big_m import big_m_flows
from otsengine.assembly.builder import Builder
from otsengine.assembly.cones import (
    Products,
    branch_ends,
    product_box,
    voltage_products,
    voltage_squares,
)
from otsengine.assembly.cuts import angle_cuts, share_parallel, switched_ends, vanish_when_open
from otsengine.assembly.dc import dc_flows, switched_dc_flows
from otsengine.assembly.dispatch import complex_dispatch, real_dispatch
from otsengine.assembly.flows import Flows, bilinear_flows, define_flows, rated_flows
from otsengine.assembly.gaps import open_angle_gap
from otsengine.assembly.mccormick import envelope
from otsengine.assembly.switches import statuses
from otsengine.assembly.terms import Linear, Variables
from otsengine.catalogue import find_formulation
from otsengine.errors import UsageError
from otsengine.network import Network
from otsengine.network.network import branch_positions
from otsengine.problem import Options, Problem
from otsengine.problem.curves import Arctangent


def dc(model: Builder) -> None:
    difference = across(model, bus_angles(model))
    dc_balance(model, real_dispatch(model), dc_flows(model, difference))
    angle_limits(model, difference)


def dc_ots(model: Builder) -> None:
    z = statuses(model)
    difference = across(model, bus_angles(model))
    dc_balance(model, real_dispatch(model), switched_dc_flows(model, difference, z))


def ac(model: Builder) -> None:
    vm, va = voltage_magnitudes(model), bus_angles(model)
    flow = _network(model, shunt_squares(model, vm))
    polar_flows(model, flow, vm, va)
    angle_limits(model, across(model, va))


def ac_ots(model: Builder) -> None:
    z = statuses(model)
    vm, va = voltage_magnitudes(model), bus_angles(model)
    flow = _network(model, shunt_squares(model, vm), z)
    polar_flows(model, bilinear_flows(model, flow, z), vm, va)
    gap = open_angle_gap(model, z, ac_angle_span(model))
    switched_angle_limits(model, across(model, va), z, gap)


def soc(model: Builder) -> None:
    e = voltage_squares(model)
    products = voltage_products(model, *branch_ends(model, e))
    define_flows(model, _network(model, e), products.flows)
    angle_cuts(model, products)
    share_parallel(model, products)


def soc_ots(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    products = voltage_products(model, *switched_ends(model, e, z))
    define_flows(model, _network(model, e, z), products.flows)
    vanish_when_open(model, products, z)
    angle_cuts(model, products, z)
    share_parallel(model, products, z)


def soc_angle(model: Builder) -> None:
    e = voltage_squares(model)
    define_flows(model, _network(model, e), _with_arctangent(model, e).flows)


def soc_mccormick(model: Builder) -> None:
    e = voltage_squares(model)
    define_flows(model, _network(model, e), _with_envelopes(model, e).flows)


def soc_ots_bilinear(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    if_closed = bilinear_flows(model, _network(model, e, z), z)
    define_flows(model, if_closed, _with_arctangent(model, e, z).flows)


def soc_ots_bigm(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    big_m_flows(model, _network(model, e, z), _with_arctangent(model, e, z).flows, z)


def soc_ots_mccormick(model: Builder) -> None:
    z = statuses(model)
    e = voltage_squares(model)
    big_m_flows(model, _network(model, e, z), _with_envelopes(model, e, z).flows, z)


def _network(model: Builder, e: Linear, z: Variables | None = None) -> Flows[Variables]:
    """What all AC models share: priced injections and rated flows, in balance at each bus."""
    pg, qg = complex_dispatch(model)
    flow = rated_flows(model, z)
    ac_balance(model, pg, qg, e, flow)
    return flow


def _with_arctangent(model: Builder, e: Variables, z: Variables | None = None) -> Products:
    """The cone, with δ = atan(s / c)."""
    limits = acute_angle_range(model)
    products = voltage_products(model, *branch_ends(model, e), product_box(model.grid, limits))
    delta = branch_angles(model, limits, z)
    model.curve(Arctangent, "arctangent", [products.columns["c"], products.columns["s"], delta])
    # Equal c and equal angles make s equal, and rows that repeat others stall IPOPT.
    share_parallel(model, products, z, sines=False)
    return products


def _with_envelopes(model: Builder, e: Variables, z: Variables | None = None) -> Products:
    """The cone, with the McCormick envelopes of s = c δ."""
    limits = acute_angle_range(model)
    box = product_box(model.grid, limits)
    products = voltage_products(model, *branch_ends(model, e), box)
    envelope(model, products.s, products.c, box.c, branch_angles(model, limits, z), limits)
    share_parallel(model, products, z)
    return products


BLOCKS: dict[str, Callable[[Builder], None]] = {
    "dc": dc,
    "ac": ac,
    "soc-angle": soc_angle,
    "soc-mccormick": soc_mccormick,
    "dc-ots": dc_ots,
    "ac-ots": ac_ots,
    "soc-ots-bilinear": soc_ots_bilinear,
    "soc-ots-bigm": soc_ots_bigm,
    "soc-ots-mccormick": soc_ots_mccormick,
    "soc": soc,
    "soc-ots": soc_ots,
}


def assemble(
    network: Network,
    formulation: str | int = "ac",
    *,
    big_m: float | str = "auto",
    max_open: int | None = None,
    switchable: ArrayLike | None = None,
    allow_islands: bool = False,
    dc_model: str = "matpower",
    angle_limit: float = 60.0,
    variables: str | None = None,
) -> Problem:
    """Build the matrices of a formulation, given by name or by the paper's number.

    big_m: "auto" for a valid M in each row, or one number for all rows.
    max_open: how many branches may open.
    switchable: which may: 1-based rows of the branch table, or a boolean mask over it.
    allow_islands: whether switching may cut the grid apart.
    dc_model: "matpower" (b = 1 / (x tap), with shifts) or "admittance" (b = x / (r² + x²)).
    angle_limit: degrees, for the paper's cone models where the file has no limit under 90°.
    variables: "ecs" or "branch-flow", the variables that the cone is written in.

    A formulation ignores the options that it has no use for.
    """
    rows = switchable_rows(network, switchable)
    options = Options(big_m, max_open, rows, allow_islands, dc_model, angle_limit, variables)
    return build(network, formulation, options)


def switchable_rows(network: Network, switchable: ArrayLike | None) -> tuple[int, ...] | None:
    if not isinstance(network, Network):
        raise UsageError(f"expected a Network, as from load(), not {type(network).__name__}")
    if switchable is None:
        return None
    return tuple((branch_positions(network, switchable) + 1).tolist())


def build(network: Network, name: str | int, options: Options) -> Problem:
    formulation = find_formulation(name)
    if formulation.variables:
        options = replace(options, variables=options.variables or formulation.variables[0])
        if options.variables not in formulation.variables:
            raise UsageError(f"{formulation.name} exists in the ecs variables only")
    model = Builder(network, options)
    BLOCKS[formulation.name](model)
    if options.big_m_is_below(model.valid_big_m):
        model.notes.append(
            f"big-M {options.big_m:g} is below {model.valid_big_m:.4g}, the least that is proven "
            "valid here, so it may cut off the best solution"
        )
        logging.getLogger(__name__).warning(model.notes[-1])
    return model.finish(formulation.name)
