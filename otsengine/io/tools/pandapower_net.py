"""A pandapower net as a `Network`: the circuit of `runpp`, the limits and costs of `runopp`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.causes import rows_named
from otsengine.io.detail_rows import band_rows, control_rows
from otsengine.io.tools.angles import with_unloaded_angles
from otsengine.io.tools.frames import (
    NO_VOLTAGE_LIMITS,
    VMAX,
    VMIN,
    bus_places,
    flags,
    numbers,
    remark,
)
from otsengine.io.tools.pandapower_branches import read_branches
from otsengine.io.tools.pandapower_circuit import (
    BRANCH_TABLES,
    CONTROLLABLE,
    FIXED,
    circuit_of,
    option,
)
from otsengine.io.tools.pandapower_costs import read_costs
from otsengine.io.tools.pandapower_devices import read_devices
from otsengine.io.tools.pandapower_units import (
    VOLTAGE_COLUMNS,
    read_dc_lines,
    read_units,
    voltage_limits,
)
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.details import Controls, Details
from otsengine.network.end_shunts import added
from otsengine.network.tables import ISOLATED, REFERENCE, REGULATED
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Floats, Indices

MODELLED = ("bus", "ext_grid", "gen", "dcline", *BRANCH_TABLES, *CONTROLLABLE, *FIXED)
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
NEEDED = {
    "bus": "vn_kv",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv pfe_kw i0_percent",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv pfe_kw i0_percent",
    **dict.fromkeys(CONTROLLABLE, "p_mw q_mvar scaling"),
}
INNER_LIMITS = 0.5, 1.5  # p.u., at a bus inside an element
UNUSED_OPTIONS = ("distributed_slack", "tdpf", "enforce_q_lims", "enforce_p_lims")


def from_pandapower(net: Any, name: str | None = None, notes: Sequence[str] = ()) -> Network:
    _check(net)
    _check_numbers(net)
    circuit, (gen, gen_names), dcline = circuit_of(net), read_units(net), read_dc_lines(net)
    inner = [f"{table} {index}" for table in ("xward", "trafo3w") for index in net[table].index]
    ids = np.r_[net.bus.index, net.bus.index.max() + 1 + np.arange(len(inner))]
    listed = np.concatenate(
        [flags(net[table], "in_service") for table in ("bus", "xward", "trafo3w")]
    )
    branch, branch_names, shunts, limits, banks, branch_notes = read_branches(net, circuit, listed)
    gencost, dclinecost, cost_notes = read_costs(net, gen_names)

    controls = _controls(gen)
    control = {column: gen.pop(column) for column in VOLTAGE_COLUMNS}
    control |= {"bus": gen["bus"], "vg": gen["vg"]}
    control = {column: values[gen["status"]] for column, values in control.items()}
    bus = _set_points(len(ids), control, dcline)
    gen["vg"] = np.where(gen["status"], bus["vm"][gen["bus"]], gen["vg"])
    bus["vmin"], bus["vmax"], limit_notes = _voltage_limits(net, len(inner), control)
    # As in pandapower, what no slack feeds is dark.
    closed = branch["status"].astype(bool) & listed[branch["from_bus"]] & listed[branch["to_bus"]]
    island = label_islands(len(ids), branch["from_bus"][closed], branch["to_bus"][closed])
    fed = np.isin(island, island[listed & (bus["kind"] == REFERENCE)])
    if not fed.any():
        raise CaseError(
            "the net has no slack in service: add an ext_grid, or a gen with slack=True"
        )
    bus["kind"][~fed] = ISOLATED
    links = [f"dcline {index}" for index in net.dcline.index]
    branch_notes += remark(
        "a DC line with a dead bus at one end carries nothing, "
        "though runpp keeps its power at the other",
        links,
        dcline["status"] & (fed[dcline["from_bus"]] != fed[dcline["to_bus"]]),
    )

    shunt = circuit.shunt
    bus |= {"pd": circuit.load.real, "qd": circuit.load.imag, "gs": shunt.real, "bs": shunt.imag}
    buses = [*(f"bus {index}" for index in net.bus.index), *inner]
    devices, device_names = read_devices(net, circuit)
    band = (numbers(net.bus, f"{side}_vm_nminus1_pu") for side in ("min", "max"))
    details = Details(
        limits=limits,
        banks=banks,
        controls=controls,
        bands=band_rows(ids[: len(net.bus)], *band),
        devices=devices,
        bank_names=tuple(inner[len(net.xward) :]),
        device_names=device_names,
        dcline_names=tuple(links),
    )
    with rows_named(bus=buses, gen=gen_names, branch=branch_names, dcline=links):
        network = Network(
            bus=Buses(ids, base_kv=circuit.base_kv, **bus),
            gen=Generators(**_with_ids(gen, ids)),
            branch=Branches(**_with_ids(branch, ids)),
            dcline=DcLines(**_with_ids(dcline, ids)),
            gencost=gencost,
            dclinecost=dclinecost,
            base_mva=circuit.base_mva,
            name=name or str(net.name or "pandapower net"),
            bus_names=_bus_names(net, inner),
            branch_names=tuple(branch_names),
            gen_names=tuple(gen_names),
            details=details,
            notes=(*notes, *_omissions(net), *branch_notes, *limit_notes, *cost_notes),
        )
    return with_unloaded_angles(network.replace(**added(network, *shunts * circuit.base_mva)))


def _check(net: Any) -> None:
    if not len(net.bus):
        raise CaseError("the bus table is empty")
    for name, table in net.items():
        if name.startswith(("_", "res_")) or not hasattr(table, "columns"):
            continue
        if name in (*MODELLED, "switch"):
            if not table.index.is_unique:
                raise CaseError(f"{name} {table.index[table.index.duplicated()][0]} appears twice")
            for column in (column for column in BUS_COLUMNS if column in table):
                bus_places(net.bus, table, column, name)
        elif any("bus" in str(column) for column in table) and flags(table, "in_service").any():
            first = table.index[flags(table, "in_service")][0]
            raise CaseError(
                f"{name} {first} cannot be modelled: take the {name} table out of service"
            )


def _check_numbers(net: Any) -> None:
    """Once in the circuit, a NaN has spread to figures that the user never gave."""
    for name, columns in NEEDED.items():
        table = net[name]
        counts = flags(table, "in_service") | (name in BRANCH_TABLES)
        if name in CONTROLLABLE:
            counts &= ~flags(table, "controllable")
        for column in columns.split():
            if (broken := counts & ~np.isfinite(numbers(table, column))).any():
                raise CaseError(f"{name} {table.index[broken][0]}: {column} is NaN or infinite")


def _omissions(net: Any) -> list[str]:
    load = net.load
    shares = [numbers(load, column, 0) for column in load if str(column).startswith("const_")]
    notes = remark(
        "loads that depend on voltage are taken at 1 p.u.",
        [f"load {index}" for index in load.index],
        flags(load, "in_service") & np.any(shares, axis=0),
    )
    left_out = [f"the option {name}" for name in UNUSED_OPTIONS if option(net, name)]
    if flags(net.controller, "in_service").any():
        left_out.append("controllers")
    for table in ("gen", "sgen"):
        notes += remark(
            "not modelled: capability curves",
            [f"{table} {index}" for index in net[table].index],
            flags(net[table], "in_service") & flags(net[table], "reactive_capability_curve"),
        )
    return notes + [f"not modelled: {what}" for what in left_out]


def _controls(gen: dict[str, Any]) -> Controls:
    """In `runpp` the slacks make up for a lost unit. Others help only where they state a range."""
    has_reserve = np.isfinite(gen["pmax"]) & (gen["pmin"] < gen["pmax"])
    slacks = np.unique(gen["bus"][gen["slack"] & gen["status"]])
    return control_rows(
        len(gen["bus"]),
        regulates=gen["regulates"],
        holds_angle=gen["slack"] & (len(slacks) > 1),
        takes_share=gen["slack"] | has_reserve,
    )


def _set_points(count: int, control: dict[str, Any], dcline: dict[str, Any]) -> dict[str, Any]:
    """By bus: its type, and the voltage that it is held at."""
    kind, vm, va = np.ones(count, int), np.ones(count), np.zeros(count)
    for ends, held in (("from_bus", "vf"), ("to_bus", "vt")):
        at = dcline[ends][dcline["status"]]
        kind[at], vm[at] = REGULATED, dcline[held][dcline["status"]]
    at = control["bus"][control["regulates"]]
    kind[at], vm[at] = REGULATED, control["vg"][control["regulates"]]
    at = control["bus"][control["slack"]]
    kind[at], va[at] = REFERENCE, control["va"][control["slack"]]
    return {"kind": kind, "vm": vm, "va": va}


def _voltage_limits(
    net: Any, inner: int, control: dict[str, Any]
) -> tuple[Floats, Floats, list[str]]:
    low, high = (
        np.r_[given, np.full(inner, limit)]
        for given, limit in zip(voltage_limits(net.bus), INNER_LIMITS, strict=True)
    )
    np.fmax.at(low, control["bus"], control["vmin"])
    np.fmin.at(high, control["bus"], control["vmax"])
    fixed = control["fixes_voltage"]
    low[control["bus"][fixed]] = high[control["bus"][fixed]] = control["vg"][fixed]
    notes = [NO_VOLTAGE_LIMITS] if np.isnan([low, high]).any() else []
    notes += remark(
        "as in runopp, an ext_grid that is not controllable fixes its voltage",
        [f"ext_grid {index}" for index in net.ext_grid.index],
        flags(net.ext_grid, "in_service") & ~flags(net.ext_grid, "controllable"),
    )
    low = np.where(np.isnan(low), np.fmin(VMIN, high), low)
    return low, np.where(np.isnan(high), np.maximum(VMAX, low), high), notes


def _with_ids(columns: dict[str, Any], ids: Indices) -> dict[str, Any]:
    return columns | {name: ids[columns[name]] for name in BUS_COLUMNS if name in columns}


def _bus_names(net: Any, inner: list[str]) -> tuple[str, ...] | None:
    """Those that are only numbers are left out: beside the index they would mislead."""
    given = (name if isinstance(name, str) else "" for name in net.bus.name)
    names = [*("" if name.isdigit() else name for name in given), *(f"in {name}" for name in inner)]
    return tuple(names) if any(names) else None
