"""pandapower's own per-unit circuit of a net, with a row for every bus and branch."""

import copy
import warnings
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from otsengine.io.tools.frames import base_for, bus_places, flags, numbers
from otsengine.support.arrays import Complexes, Floats, Indices
from otsengine.support.extras import require

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "xward")
CONTROLLABLE = ("sgen", "load", "storage")
FIXED = ("motor", "ward", "shunt", "asymmetric_load", "asymmetric_sgen")
# What `runpp` takes from `net.user_pf_options` to build its circuit, with its defaults.
OPTIONS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "consider_line_temperature": False,
}
MOST_CIRCUITS = 100


class Circuit(NamedTuple):
    """Buses are the net's, then those inside each xward and trafo3w. Branches follow BRANCH_TABLES.

    `load` is fixed demand less fixed supply in MW and MVAr, and `shunt` is Gs + jBs at 1 p.u.
    `fixed` has those two for each of the `fixed_elements` in turn.
    By branch in p.u., for one of its `circuits`: `ends` and `charging` have the from end, then the
    to end.
    """

    base_mva: float
    load: Complexes
    shunt: Complexes
    fixed: Complexes
    base_kv: Floats
    ends: Indices
    impedance: Complexes
    asymmetry: Complexes
    charging: Complexes
    tap: Floats
    shift: Floats


def option(net: Any, name: str) -> Any:
    return (net.get("user_pf_options") or {}).get(name, OPTIONS.get(name))


def circuits(table: Any) -> Indices:
    """By line or transformer, the branch rows that its `parallel` makes of it."""
    parallel = numbers(table, "parallel", 1)
    is_count = (parallel == parallel.round()) & (parallel >= 1) & (parallel <= MOST_CIRCUITS)
    return np.where(is_count, parallel, 1).astype(np.intp)


def per_circuit(table: Any) -> Floats:
    """The `parallel` that is left to each of those rows. With none, it is one that is open."""
    parallel = numbers(table, "parallel", 1)
    return np.where(parallel == 0, 1, parallel / circuits(table))


def fixed_elements(net: Any) -> dict[str, Any]:
    """By table, the rows that are part of a bus's load or shunt. An xward's follow these."""
    tables = {name: net[name][~flags(net[name], "controllable")] for name in CONTROLLABLE}
    return tables | {name: net[name] for name in FIXED}


def circuit_of(net: Any) -> Circuit:
    """Tap tables, the T model and the rest are thus computed as `runpp` computes them."""

    def module(name: str) -> Any:
        return require(f"pandapower.{name}", "pandapower", "reading a pandapower net")

    whole, at, of = _whole(net), module("pypower.idx_bus"), module("pypower.idx_brch")
    # `to_ppc` does the same, but takes only some of the options, and drops rows and columns.
    set_options = module("auxiliary")._add_ppc_options
    limits = (name for name in signature(set_options).parameters if name.startswith("enforce_"))
    set_options(
        whole,
        **{name: option(net, name) for name in OPTIONS},
        **dict.fromkeys(limits, False),
        check_connectivity=False,
        mode="pf",
        init_vm_pu="flat",
        init_va_degree="flat",
        recycle=None,
        voltage_depend_loads=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ppc, _ = module("pd2ppc")._pd2ppc(whole)
    # A bus with no branch, only switches, has been moved to the end.
    moved, inner = whole._pd2ppc_lookups["bus"], whole._pd2ppc_lookups["aux"].values()
    order = moved[np.concatenate([net.bus.index, *inner]).astype(np.intp)]
    bus, branch = ppc["bus"][order].T, ppc["branch"].real.T
    own = ppc["bus"][moved[whole.bus.index[len(net.bus) :]]].T
    totals, fixed = (
        np.array([rows[at.PD] + 1j * rows[at.QD], rows[at.GS] + 1j * rows[at.BS]])
        for rows in (bus, own)
    )
    tables = fixed_elements(net).items()
    places = np.concatenate([bus_places(net.bus, table, "bus", name) for name, table in tables])
    np.add.at(totals.T, places, fixed.T)
    load, shunt = totals
    rebase = base_for(load) / net.sn_mva
    charging = branch[of.BR_G] + 1j * branch[of.BR_B]
    at_to_end = charging + branch[of.BR_G_ASYM] + 1j * branch[of.BR_B_ASYM]
    return Circuit(
        base_mva=base_for(load),
        load=load,
        shunt=shunt,
        fixed=fixed,
        base_kv=bus[at.BASE_KV],
        ends=np.argsort(order)[branch[[of.F_BUS, of.T_BUS]].astype(np.intp)],
        impedance=(branch[of.BR_R] + 1j * branch[of.BR_X]) * rebase,
        asymmetry=branch[of.BR_R_ASYM] + 1j * branch[of.BR_X_ASYM],
        charging=np.array([charging, at_to_end]) / 2 / rebase,
        tap=branch[of.TAP],
        shift=branch[of.SHIFT],
    )


def _whole(net: Any) -> Any:
    """A copy in which nothing is merged, dropped or moved, and only fixed injections are left.

    Each of those has a bus of its own, after the net's, at which its power can be read.
    """
    pandapower = require("pandapower", "pandapower", "reading a pandapower net")
    whole = pandapower.create_empty_network(sn_mva=net.sn_mva, f_hz=net.f_hz, add_stdtypes=False)
    for name, table in net.items():
        if name in BRANCH_TABLES or "characteristic" in name:
            whole[name] = copy.copy(table)
    first = net.bus.index.max() + 1
    beside: list[int] = []
    for name, table in fixed_elements(net).items():
        whole[name] = table.assign(bus=first + len(beside) + np.arange(len(table)))
        beside += table.bus.tolist()
    index = np.r_[net.bus.index, first + np.arange(len(beside))]
    whole["bus"] = net.bus.loc[[*net.bus.index, *beside]].set_axis(index)
    for name in ("line", "trafo"):
        whole[name]["parallel"] = per_circuit(net[name])
    for name in ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"):
        whole.xward[name] = numbers(net.xward, name) * flags(net.xward, "in_service")
    for name in ("bus", *BRANCH_TABLES):
        whole[name]["in_service"] = True
    pandapower.create_ext_grid(whole, net.bus.index[0])
    whole["_options"] = {}
    return whole
