"""A pypowsybl network as a case, which means what OpenLoadFlow makes of it by default."""

from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.draft import Draft, stacked, table
from otsengine.io.powsybl.branches import add_branches, branch_list
from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.dc_lines import dc_lines_of
from otsengine.io.powsybl.files import cause_of, powsybl
from otsengine.io.powsybl.islands import islands_of, references, tied_buses
from otsengine.io.powsybl.loads import add_loads
from otsengine.io.powsybl.omissions import note_omissions
from otsengine.io.powsybl.regulation import regulated
from otsengine.io.powsybl.source import BASE_MVA, Frame, Source, flags, numbers, stack
from otsengine.io.powsybl.units import curve_points, generator_list
from otsengine.io.powsybl.wiring import is_attached
from otsengine.io.solved_state import state_notes
from otsengine.network import Generators, Network
from otsengine.network.case import POWSYBL
from otsengine.network.details import Capability, Controls
from otsengine.network.service import some
from otsengine.network.tables import ISOLATED, REFERENCE
from otsengine.support.arrays import Indices, Mask

SET_POINTS = {
    "loads": ["p0", "q0"],
    "generators": ["target_p"],
    "batteries": ["target_p"],
    "hvdc_lines": ["target_p"],
}


def from_powsybl(net: Any, name: str | None = None) -> Network:
    try:
        with np.errstate(all="ignore"):  # what overflows is refused as infinite
            return _read(Source(net), name or net.id)
    except powsybl().PyPowsyblError as error:
        raise CaseError(f"PowSyBl cannot give the network's tables: {cause_of(error)}") from None


def _read(source: Source, name: str) -> Network:
    _check_set_points(source)
    buses = BusMap(source)
    draft = Draft(buses.table, buses.names, BASE_MVA)
    listed = branch_list(source, buses)
    details = add_branches(draft, source, buses, listed)
    island, is_main = islands_of(draft, buses)
    add_loads(draft, source, buses, is_main)
    units = _add_units(draft, source, buses, island, is_main)
    _set_kinds(draft, source, buses, listed, island, is_main)
    note_omissions(source)

    details["capability"] = _capability(source, draft, units)
    details["controls"] = _controls(units)
    details["dcline_names"] = tuple(source["hvdc_lines"].index)
    draft.notes += source.notes
    network = draft.network(name, rules=POWSYBL, details=draft.details.replace(**details))
    notes = _state_notes(network, units)
    return network.replace(notes=(*network.notes, *notes)) if notes else network


def _check_set_points(source: Source) -> None:
    for name, columns in SET_POINTS.items():
        frame = source[name]
        lacks = frame[columns].isna().any(axis=1).to_numpy() & flags(frame, "connected", True)
        if lacks.any():
            raise CaseError(
                f"it has equipment but no operating point (in CGMES, the SSH profile): "
                f"there is no {columns[0]} for {some(list(frame.index[lacks]))}"
            )


def _add_units(
    draft: Draft, source: Source, buses: BusMap, island: Indices, is_main: Mask
) -> Frame:
    """Gives the list of all units: the generator rows, and then the ends of the DC lines."""
    dcline, ends, spare = dc_lines_of(source, buses)
    units = stack([generator_list(source, buses), spare, ends])
    units = units.assign(on=flags(units, "on") & is_main[units["bus"].to_numpy(np.intp)])
    units = regulated(source, buses, units, island, tied_buses(draft))
    gen, ends = units.iloc[: len(units) - len(ends)], units.iloc[len(units) - len(ends) :]
    columns = {name: numbers(gen, name) for name in ("qg", "qmax", "qmin", "vg", "mbase")}
    columns |= {name: numbers(gen, name, 0) for name in ("pg", "pmax", "pmin")}
    rows = table(Generators, numbers(gen, "bus") + 1, status=flags(gen, "on"), **columns)
    draft.add_generators(rows, list(gen.index))
    vf, vt = numbers(ends, "vg").reshape(2, -1)
    draft.add_dc_lines(dcline.replace(vf=vf, vt=vt))
    draft.regulate(numbers(units, "bus")[flags(units, "regulates")] + 1)
    return units


def _capability(source: Source, draft: Draft, units: Frame) -> Capability:
    """A compensator has a curve of one point."""
    unit, *points = curve_points(source, draft.gen_names)
    rows, gen = np.flatnonzero(flags(units, "is_susceptance")), draft.gen
    level = table(Capability, rows + 1, 0, gen.qmin[rows], gen.qmax[rows], is_susceptance=1)
    every = stacked(table(Capability, unit + 1, *points), level)
    return every.only(np.argsort(every.gen, kind="stable"))


def _controls(units: Frame) -> Controls:
    held, own = numbers(units, "regulated"), numbers(units, "bus")
    names = ("regulates", "q_key", "takes_share", "droop", "p_low", "p_high")
    return table(
        Controls,
        np.arange(len(units)) + 1,
        regulated=np.where(held == own, np.nan, held + 1),
        **{name: numbers(units, name) for name in names},
    )


def _set_kinds(
    draft: Draft, source: Source, buses: BusMap, listed: Frame, island: Indices, is_main: Mask
) -> None:
    """Beyond the main component, only what has no load or unit is left for switches to reach."""
    kind = draft.bus.kind.copy()
    slack = references(source, buses, listed, island)
    kind[slack[is_main[slack]]] = REFERENCE
    injections = source["injections"]
    injections = injections[~injections["type"].isin(["BUSBAR_SECTION", "SHUNT_COMPENSATOR"])]
    at = buses.at(injections)
    paired = source["boundary_lines"].index[flags(source["boundary_lines"], "paired")]
    counts = is_attached(injections) & ~injections.index.isin(paired)
    text = "as in PowSyBl, only the main connected component is solved, which leaves out"
    source.note(text, injections.index, counts & flags(injections, "connected") & ~is_main[at])
    bays = listed[["bay_f", "bay_t"]].to_numpy(np.intp)
    dead = np.r_[
        at[counts],
        buses.far_ends,
        bays[bays >= 0],
        np.flatnonzero(draft.bus.pd + 1j * draft.bus.qd),
    ]
    kind[np.isin(island, island[dead]) & ~is_main] = ISOLATED
    draft.bus = draft.bus.replace(kind=kind)


def _state_notes(network: Network, units: Frame) -> list[str]:
    """If the file has solved outputs, which a shared mismatch moves off their set points."""
    bus, gen, branch = network.bus, network.gen, network.branch
    solved = units["solved"].to_numpy(complex)[: len(gen)]
    if not np.isfinite(solved).any():
        return []
    output = np.where(np.isfinite(solved), solved, gen.pg + 1j * gen.qg)
    # PowSyBl keeps no voltage for the open end of a line, so neither of its buses can be tested.
    ends = np.array([branch.from_bus, branch.to_bus]) - 1
    untested = (bus.vm == 1) & (bus.va == 0) & (bus.kind != REFERENCE)
    is_stub = untested[ends].any(axis=0)
    untested[ends[:, is_stub & (branch.status > 0)]] = True
    return state_notes(
        network.replace(
            bus={"kind": np.where(untested & (bus.kind != ISOLATED), REFERENCE, bus.kind)},
            gen={"pg": output.real, "qg": output.imag},
            branch={"status": branch.status * ~is_stub},
        )
    )
