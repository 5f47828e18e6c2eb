"""MATPOWER's struct, which every reader yields, as a `Network`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.branch_ends import with_end_admittances
from otsengine.io.draft import stacked
from otsengine.io.fields import as_matlab, sort_fields
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.service import some
from otsengine.support.arrays import Complexes, Floats
from otsengine.support.notes import Routine

REQUIRED = ("baseMVA", "bus", "gen", "branch")
READ = (*REQUIRED, "version", "gencost", "dcline", "dclinecost", "bus_name")
# The columns that a table must have, and those that MATPOWER defines, results included.
WIDTHS = {"bus": (13, 17), "gen": (10, 25), "branch": (11, 21), "dcline": (17, 23)}
GEN_INPUTS, FLOW_COLUMNS = 21, slice(13, 17)
SWITCH_COLUMNS = 7
END_FIELDS, END_COLUMNS = ("branch_g", "branch_g_asym", "branch_b_asym"), slice(23, 26)


def find_struct(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The case among the variables of a script or a .mat file: one struct, or loose tables."""
    structs = [name for name, v in variables.items() if isinstance(v, Mapping) and "bus" in v]
    if len(structs) > 1 and "mpc" not in structs:
        raise CaseError(f"there are several cases ({', '.join(structs)}), and none is called mpc")
    if not structs:
        return variables
    case: Mapping[str, Any] = variables["mpc" if "mpc" in structs else structs[0]]
    return case


def to_network(case: Mapping[str, Any], name: str, notes: Sequence[str] = ()) -> Network:
    _refuse_lost_dc_lines(case)
    case, end_admittances = _without_end_admittances(case)
    switches = _switches(case.get("switch"))
    taken = READ if switches is None else (*READ, "switch")
    extras, field_notes = sort_fields({k: v for k, v in case.items() if k not in taken})
    if missing := [key for key in REQUIRED if key not in case]:
        raise CaseError(f"this is not a MATPOWER case: it has no {', '.join(missing)}")
    base = _numbers("baseMVA", case["baseMVA"])
    if base.size != 1:
        raise CaseError("baseMVA must be one number")
    tables = {key: _table(key, case.get(key)) for key in WIDTHS}
    if "internal" in case:  # pandapower adds each unit's share of the slack
        tables["gen"] = tables["gen"][:, : WIDTHS["gen"][1]]
    if not len(tables["bus"]) and field_notes:
        raise CaseError(f"the bus table is empty; {'; '.join(field_notes)}")
    notes = [*notes, *field_notes, *_notes_on_width(tables)]
    gen, branch = tables["gen"], tables["branch"]
    if _is_version_1(case.get("version"), gen, branch):
        if branch[:, 11:].any():
            notes.append("in a version 1 case, branch columns after 11 are not angle limits")
        gen, branch = gen[:, :10], branch[:, :11]
    if (further := gen[:, 10:GEN_INPUTS]).any():
        extras["gen"] = as_matlab(np.pad(further, ((0, 0), (0, 11 - further.shape[1]))))
        notes += _notes_on_capability(extras["gen"], gen[:, 7] > 0)
    names = _bus_names(case.get("bus_name"))
    if names is not None and len(names) != len(tables["bus"]):
        counts = f"{len(names)} names for {len(tables['bus'])} buses"
        notes.append(f"{Routine.BUS_NAMES}: {counts}")
        names = None
    bus_columns: Any = tables["bus"].T[:13]
    gen_columns: Any = gen.T[:10]
    branch_columns: Any = branch.T[:13]
    dcline_columns: Any = tables["dcline"].T[:17]
    network = Network(
        bus=Buses(*bus_columns),
        gen=Generators(*gen_columns),
        branch=Branches(*branch_columns),
        dcline=DcLines(*dcline_columns),
        gencost=_numbers("gencost", case.get("gencost")),
        dclinecost=_numbers("dclinecost", case.get("dclinecost")),
        base_mva=base.item(),
        name=name,
        bus_names=names,
        notes=tuple(notes),
        extras=extras,
    )
    network = with_end_admittances(network, end_admittances)
    if switches is None:
        return network
    note = f"{Routine.SWITCH_ROWS}, from branch row {len(network.branch) + 1}"
    return network.replace(branch=stacked(network.branch, switches), notes=(*network.notes, note))


def _switches(given: Any) -> Branches | None:
    """PowerModels' table: the two buses, two flows, the state, a rating and the status."""
    rows = as_matlab(given)
    if not (isinstance(rows, np.ndarray) and rows.dtype != object and rows.size):
        return None
    if rows.shape[1] < SWITCH_COLUMNS:
        return None
    f, t, _, _, state, rating, status = rows.T[:SWITCH_COLUMNS]
    return Branches(f, t, rate_a=rating, status=(state > 0) & (status > 0))


def holds_flows(case: Mapping[str, Any]) -> bool:
    """Whether it was saved as solved. The voltages of any other case are only a start."""
    return bool(_table("branch", case["branch"])[:, FLOW_COLUMNS].any())


def _refuse_lost_dc_lines(case: Mapping[str, Any]) -> None:
    """pandapower puts two columns of losses in the place of the table."""
    if "internal" in case and _numbers("dcline", case.get("dcline")).shape[1] == 2:
        raise CaseError(
            "pandapower's export lacks the buses and limits of its DC lines: "
            "give the pandapower net itself, or its JSON"
        )


def _without_end_admittances(case: Mapping[str, Any]) -> tuple[Mapping[str, Any], Complexes]:
    """pandapower's iron losses and unequal charging, at the from and to end of each branch.

    They are columns of its own branch table, and fields of what it exports.
    """
    if "branch" not in case:
        return case, np.empty((2, 0), complex)
    rest, branch = dict(case), _table("branch", case["branch"])
    parts = np.zeros((len(END_FIELDS), len(branch)))
    if "internal" in case and branch.shape[1] == END_COLUMNS.stop:
        rest["branch"], parts = branch[:, : END_COLUMNS.start], branch[:, END_COLUMNS].T.copy()
    for part, field in zip(parts, END_FIELDS, strict=True):
        if (given := _numbers(field, rest.pop(field, None))).size:
            if given.size != len(branch) or not np.isfinite(given).all():
                raise CaseError(f"{field} needs a number for each of the {len(branch)} branches")
            part[:] = given.ravel()
    g, further_g, further_b = parts
    return rest, np.array([g, g + further_g + 1j * further_b]) / 2


def _numbers(label: str, given: Any) -> Floats:
    try:
        table = np.atleast_2d([] if given is None else given)
        if table.dtype.kind == "c" and not table.imag.any():  # pandapower's branch table
            table = table.real
        if table.ndim == 2 and table.dtype.kind in "biufO":
            return np.asarray(table, np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise CaseError(f"{label} must be a rectangular table of real numbers")


def _table(label: str, given: Any) -> Floats:
    table, needed = _numbers(label, given), WIDTHS[label][0]
    if not table.size:
        return np.empty((0, needed))
    if table.shape[1] < needed:
        raise CaseError(f"the {label} table has {table.shape[1]} columns, but needs {needed}")
    return table


def _is_version_1(given: Any, gen: Floats, branch: Floats) -> bool:
    version = as_matlab(given)
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    if given is None:
        # Version 1 has 11 branch columns, and 15 or 17 once solved.
        return gen.shape[1] < GEN_INPUTS and branch.shape[1] in (11, 15, 17)
    if not isinstance(version, str | float) or version not in ("1", "2", 1, 2):
        shown = " ".join(str(version).split())[:20]
        raise CaseError(f"MATPOWER case format version {shown!r} is unknown; 1 and 2 are read")
    return version in ("1", 1)


def _notes_on_width(tables: Mapping[str, Floats]) -> list[str]:
    """pandapower keeps ZIP loads and asymmetric impedances in columns of its own."""
    notes = []
    for label, table in tables.items():
        defined = WIDTHS[label][1]
        used = np.flatnonzero(np.nan_to_num(table[:, defined:]).any(axis=0))
        if used.size:
            columns = some(used + defined + 1)
            notes.append(f"not modelled: {label} columns beyond MATPOWER's (column {columns})")
    return notes


def _notes_on_capability(further: Floats, in_service: Any) -> list[str]:
    rows = np.flatnonzero(in_service & (further[:, 0] != further[:, 1]))  # Pc1 and Pc2
    return [f"not modelled: capability curves (gen row {some(rows + 1)})"] if rows.size else []


def _bus_names(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = as_matlab(given)
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, np.ndarray):
        raise CaseError("bus_name must be a list of names")
    return tuple(x if isinstance(x, str) else f"{x:.15g}" for x in names.flat) or None
