"""A pandapower net's lines, transformers, impedances and bus-bus switches, as branches."""

from typing import Any, NamedTuple

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.detail_rows import limit_rows
from otsengine.io.tools.frames import bus_places, flags, numbers, remark, stacked
from otsengine.io.tools.pandapower_circuit import BRANCH_TABLES, Circuit, circuits, option
from otsengine.io.tools.pandapower_ratings import WINDINGS, by_row, ratings_of, switch_ratings
from otsengine.network.details import Banks, Limits
from otsengine.support.arrays import Complexes, Mask
from otsengine.support.notes import OfDispatch

SWITCHED_BY = {"line": "l", "trafo": "t", "trafo3w": "t3"}


class BranchRows(NamedTuple):
    """`columns` has those of `Branches`, with 0-based bus rows for ends.

    `shunts`, in p.u. by end and branch, are those while closed and while open: what a pi model
    with equal, lossless charging lacks, and what hangs from an end that is still connected.
    """

    columns: dict[str, Any]
    names: list[str]
    shunts: Complexes
    limits: Limits
    banks: Banks
    notes: list[str]


def read_branches(net: Any, circuit: Circuit, in_service: Mask) -> BranchRows:
    """`in_service` is by bus of the circuit."""
    names = [name for table in BRANCH_TABLES for name in _names(net, table)]
    listed = by_row(net, lambda table: flags(net[table], "in_service"))
    listed &= by_row(net, lambda table: numbers(net[table], "parallel", 1) != 0)
    if lopsided := remark(
        "its impedance differs by direction", names, listed & (circuit.asymmetry != 0)
    ):
        raise CaseError(f"a branch cannot be modelled, as {lopsided[0]}")
    joined = listed & ~_open_ends(net, circuit)
    is_line = np.arange(len(names)) < len(net.line)
    # A line to a bus out of service stays charged, but a transformer drops out.
    joined &= np.where(is_line, in_service[circuit.ends], in_service[circuit.ends].all(axis=0))
    closed, hanging = joined.all(axis=0), joined & ~joined[::-1]
    # A plan opens a winding at its terminal, so it then hangs from the star point.
    windings = np.flatnonzero(by_row(net, lambda table: [table == "trafo3w"] * len(net[table])))
    at_star = circuit.ends[:, windings] >= len(net.bus)
    hanging[:, windings] |= closed[windings] & at_star
    if option(net, "neglect_open_switch_branches"):
        hanging &= ~(closed | _open_ends(net, circuit).any(axis=0))

    b = circuit.charging.imag.sum(axis=0)
    shunts = np.array([circuit.charging - 0.5j * b, hanging * _seen_from_one_end(circuit)])
    shunts[:, 0] /= circuit.tap**2
    ratings, notes = ratings_of(net, circuit, names, closed)
    columns = {
        "from_bus": circuit.ends[0],
        "to_bus": circuit.ends[1],
        "r": circuit.impedance.real,
        "x": circuit.impedance.imag,
        "b": b,
        "tap": np.where(is_line, 0, circuit.tap),
        "shift": circuit.shift,
        "status": closed,
    }
    switches = net.switch[net.switch.et == "b"]
    columns = stacked([columns, _couplers(net, switches, circuit.base_mva, list(columns))])
    ratings = ratings.followed_by(switch_ratings(net, switches))
    names += [f"switch {index}" for index in switches.index]
    shunts = np.pad(shunts, ((0, 0), (0, 0), (0, len(switches))))

    # Of parallel circuits the first keeps its element's row, and the others follow all the rest.
    counts = by_row(net, lambda table: circuits(net[table]))
    notes += remark(
        "each parallel circuit is a branch of its own, and these names mean the first",
        names,
        counts > 1,
    )
    further = np.repeat(np.arange(len(counts)), counts - 1)
    rows, circuit_numbers = np.r_[: len(names), further], 2 + np.arange(len(further))
    circuit_numbers -= np.searchsorted(further, further)
    names += [f"{names[row]} circuit {k}" for row, k in zip(further, circuit_numbers, strict=True)]
    limits = limit_rows(np.arange(len(rows)) + 1, *(part[:, rows] for part in ratings.by_end()))
    return BranchRows(
        {name: values[rows] for name, values in (columns | ratings.rates()).items()},
        names,
        shunts[..., rows],
        limits,
        Banks(*windings.reshape(len(WINDINGS), -1) + 1),
        notes + [OfDispatch.CURRENTS.value] * bool(len(limits)),
    )


def _names(net: Any, table: str) -> list[str]:
    sides = [f" {side}" for side in WINDINGS] if table == "trafo3w" else [""]
    return [f"{table} {index}{side}" for side in sides for index in net[table].index]


def _open_ends(net: Any, circuit: Circuit) -> Mask:
    """By end and branch, whether an open switch stands there."""
    kinds = by_row(net, lambda table: np.full(len(net[table]), BRANCH_TABLES.index(table)))
    indices = by_row(net, lambda table: net[table].index.to_numpy(np.intp))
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


def _couplers(net: Any, switches: Any, base_mva: float, columns: list[str]) -> dict[str, Any]:
    ends = [bus_places(net.bus, switches, column, "switch") for column in ("bus", "element")]
    kv, ratio = numbers(net.bus, "vn_kv")[ends[0]], option(net, "switch_rx_ratio")
    x = numbers(switches, "z_ohm", 0).clip(0) * base_mva / kv**2 / np.hypot(1, ratio)
    return dict.fromkeys(columns, np.zeros(len(switches))) | {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "r": ratio * x,
        "x": x,
        "status": flags(switches, "closed") & (ends[0] != ends[1]),
    }
