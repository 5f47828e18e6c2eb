"""A pandapower net's lines, transformers, impedances and bus-bus switches, as branches."""

from typing import Any, NamedTuple

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.tools.frames import bus_places, flags, numbers, remark, stacked
from otsengine.io.tools.pandapower_circuit import BRANCH_TABLES, Circuit, option
from otsengine.support.arrays import Complexes, Floats, Mask

WINDINGS = ("hv", "mv", "lv")
SWITCHED_BY = {"line": "l", "trafo": "t", "trafo3w": "t3"}


class BranchRows(NamedTuple):
    """`columns` has those of `Branches`, with 0-based bus rows for ends.

    `shunts`, in p.u. by end and branch, are those while closed and while open: what a pi model
    with equal, lossless charging lacks, and what hangs from an end that is still connected.
    """

    columns: dict[str, Any]
    names: list[str]
    shunts: Complexes
    notes: list[str]


def read_branches(net: Any, circuit: Circuit, in_service: Mask) -> BranchRows:
    """`in_service` is by bus of the circuit."""
    names = [name for table in BRANCH_TABLES for name in _names(net, table)]
    listed = _by_row(net, lambda table: flags(net[table], "in_service"))
    if lopsided := remark(
        "its impedance differs by direction", names, listed & (circuit.asymmetry != 0)
    ):
        raise CaseError(f"a branch cannot be modelled, as {lopsided[0]}")
    joined = listed & ~_open_ends(net, circuit)
    is_line = np.arange(len(names)) < len(net.line)
    # A line to a bus out of service stays charged, but a transformer drops out.
    joined &= np.where(is_line, in_service[circuit.ends], in_service[circuit.ends].all(axis=0))
    closed, hanging = joined.all(axis=0), joined & ~joined[::-1]
    if option(net, "neglect_open_switch_branches"):
        hanging &= ~_open_ends(net, circuit).any(axis=0)

    b = circuit.charging.imag.sum(axis=0)
    shunts = np.array([circuit.charging - 0.5j * b, hanging * _seen_from_one_end(circuit)])
    shunts[:, 0] /= circuit.tap**2
    ratings, notes = _ratings(net, names, closed)
    columns = {
        "from_bus": circuit.ends[0],
        "to_bus": circuit.ends[1],
        "r": circuit.impedance.real,
        "x": circuit.impedance.imag,
        "b": b,
        **ratings,
        "tap": np.where(is_line, 0, circuit.tap),
        "shift": circuit.shift,
        "status": closed,
    }
    switches = net.switch[net.switch.et == "b"]
    return BranchRows(
        stacked([columns, _couplers(net, switches, circuit.base_mva, list(columns))]),
        names + [f"switch {index}" for index in switches.index],
        np.pad(shunts, ((0, 0), (0, 0), (0, len(switches)))),
        notes,
    )


def _names(net: Any, table: str) -> list[str]:
    sides = [f" {side}" for side in WINDINGS] if table == "trafo3w" else [""]
    return [f"{table} {index}{side}" for side in sides for index in net[table].index]


def _by_row(net: Any, values_of: Any) -> Any:
    """Each table's values in turn, and a trafo3w's for each of its windings."""
    return np.concatenate(
        [np.tile(values_of(table), 3 if table == "trafo3w" else 1) for table in BRANCH_TABLES]
    )


def _open_ends(net: Any, circuit: Circuit) -> Mask:
    """By end and branch, whether an open switch stands there."""
    kinds = _by_row(net, lambda table: np.full(len(net[table]), BRANCH_TABLES.index(table)))
    indices = _by_row(net, lambda table: net[table].index.to_numpy(np.intp))
    found, buses = np.zeros(circuit.ends.shape, bool), len(circuit.load)
    for table, letter in SWITCHED_BY.items():
        switches = net.switch[(net.switch.et == letter) & ~flags(net.switch, "closed")]
        at = switches.element.to_numpy(np.intp) * buses + bus_places(
            net.bus, switches, "bus", "switch"
        )
        here = kinds == BRANCH_TABLES.index(table)
        ends = indices * buses + circuit.ends
        found |= here & np.isin(ends, at)
        # pandapower puts a switch that is at neither end at a line's from end, or on the LV side.
        astray = at[~np.isin(at, ends[:, here])] // buses
        if astray.size and table == "trafo3w":
            raise CaseError(f"an open switch of trafo3w {astray[0]} is at none of its buses")
        found[int(table == "trafo")] |= here & np.isin(indices, astray)
    return found


def _seen_from_one_end(circuit: Circuit) -> Complexes:
    """The admittance at each end while the other is open: y_near + 1 / (z + 1 / y_far)."""
    far = circuit.charging[::-1]
    return np.asarray(circuit.charging + far / (1 + circuit.impedance * far), complex)


def _ratings(net: Any, names: list[str], closed: Mask) -> tuple[dict[str, Floats], list[str]]:
    """A is `runopp`'s limit, B is 100 % loading, and C is the limit after an outage."""
    line, trafo = net.line, net.trafo
    kv = numbers(net.bus, "vn_kv")[bus_places(net.bus, line, "from_bus", "line")]
    full = np.concatenate(
        [
            3**0.5 * kv * numbers(line, "max_i_ka") * _together(line),
            numbers(trafo, "sn_mva") * _together(trafo),
            *(numbers(net.trafo3w, f"sn_{side}_mva") for side in WINDINGS),
            numbers(net.impedance, "sn_mva"),
            np.zeros(len(net.xward)),
        ]
    )
    full = np.nan_to_num(full, posinf=0)
    usual = _by_row(
        net,
        lambda table: numbers(
            net[table], "max_loading_percent", 100 if table == "impedance" else 0
        ),
    )
    after = _by_row(net, lambda table: numbers(net[table], "max_loading_percent_nminus1", 0))
    after = np.where((after > 0) | (usual > 0), after, 100)
    notes = remark(
        "with no max_loading_percent, a flow is limited only after outages, or with rating B",
        names,
        closed & (full > 0) & (usual == 0),
    )
    if full.any():
        notes.append("limits on current are taken as MVA at 1 p.u.")
    return {"rate_a": full * usual / 100, "rate_b": full, "rate_c": full * after / 100}, notes


def _together(table: Any) -> Floats:
    return numbers(table, "df", 1) * numbers(table, "parallel", 1)


def _couplers(net: Any, switches: Any, base_mva: float, columns: list[str]) -> dict[str, Any]:
    ends = [bus_places(net.bus, switches, column, "switch") for column in ("bus", "element")]
    kv, ratio = numbers(net.bus, "vn_kv")[ends[0]], option(net, "switch_rx_ratio")
    x = numbers(switches, "z_ohm", 0).clip(0) * base_mva / kv**2 / np.hypot(1, ratio)
    full = np.nan_to_num(3**0.5 * kv * numbers(switches, "in_ka"), posinf=0)
    return dict.fromkeys(columns, np.zeros(len(switches))) | {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "r": ratio * x,
        "x": x,
        "rate_b": full,
        "rate_c": full,
        "status": flags(switches, "closed") & (ends[0] != ends[1]),
    }
