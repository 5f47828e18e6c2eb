"""A snapshot of a PyPSA network as a `Network`: the circuit of `pf`, the costs of `optimize`."""

import copy
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.causes import rows_named
from otsengine.io.tools.angles import with_unloaded_angles
from otsengine.io.tools.frames import (
    NO_VOLTAGE_LIMITS,
    VMAX,
    VMIN,
    base_for,
    flags,
    numbers,
    polynomials,
    remark,
    stacked,
)
from otsengine.io.tools.pypsa_snapshot import BRANCHES, Snapshot, label_text
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.end_shunts import added
from otsengine.network.tables import REFERENCE, REGULATED
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Floats, Indices

STORAGE = ("StorageUnit", "Store")


def copy_of(n: Any) -> Any:
    """Without its optimisation model, with which PyPSA refuses to copy a solved network."""
    model = getattr(n, "_model", None)
    return copy.deepcopy(n, {} if model is None else {id(model): None})


def from_pypsa(n: Any, snapshot: object = None, name: str | None = None) -> Network:
    now = Snapshot(copy_of(n), snapshot)
    _check(now)
    now.n.calculate_dependent_values()
    buses, names = now.table("Bus"), list(now.elements())
    load, shunt = _fixed_load(now), _shunts(now)
    ids, base = _bus_ids(buses.index), base_for(load)
    branch, shunts = _branches(now, base)
    ends, closed = np.array([branch["from_bus"], branch["to_bus"]]), branch["status"]
    # Where every generator has a set point, those are a power flow's, and no limit on a dispatch.
    holds = bool(np.isnan(now.values("Generator", "p_set")[now.active("Generator")]).any())
    gen, dcline = _generators(now, holds), _links(now, holds)
    kind, regulates = _bus_kinds(now, label_islands(len(ids), *ends[:, closed]))
    gen |= {
        "qmin": np.where(regulates, -np.inf, gen["qg"]),
        "qmax": np.where(regulates, np.inf, gen["qg"]),
    }

    vm, low, high = (now.values("Bus", f"v_mag_pu_{what}") for what in ("set", "min", "max"))
    notes = _notes(now, names, holds, gen, branch)
    if (low == 0).any() or np.isinf(high).any():
        notes.append(NO_VOLTAGE_LIMITS)
    if snapshot is None and now.suffix:
        notes.insert(
            0, f"of {len(n.snapshots):,} snapshots the first is taken: {label_text(now.label)}"
        )
    links, units = dcline.pop("ends"), names[len(closed) :]
    with rows_named(bus=buses.index, gen=units, branch=names, dcline=now.table("Link").index):
        network = Network(
            bus=Buses(
                ids,
                kind,
                *(load.real, load.imag, shunt.real, shunt.imag),
                vm=np.where(kind == 1, 1, vm),
                base_kv=numbers(buses, "v_nom"),
                vmin=np.where(low == 0, VMIN, low),
                vmax=np.where(np.isinf(high), VMAX, high),
            ),
            gen=Generators(**gen | {"bus": ids[gen["bus"]], "vg": vm[gen["bus"]]}),
            branch=Branches(**branch | {"from_bus": ids[ends[0]], "to_bus": ids[ends[1]]}),
            dcline=DcLines(
                ids[links[0]], ids[links[1]], vf=vm[links[0]], vt=vm[links[1]], **dcline
            ),
            gencost=_costs(now, "Generator"),
            dclinecost=_costs(now, "Link"),
            base_mva=base,
            name=(name or str(n.name or "PyPSA network")) + now.suffix,
            bus_names=tuple(map(str, buses.index)),
            branch_names=tuple(names[: len(closed)]),
            gen_names=tuple(units),
            notes=tuple(notes),
        )
    own = shunts * base + 0j
    return with_unloaded_angles(network.replace(**added(network, own, 0 * own)))


def _check(now: Snapshot) -> None:
    if not len(now.table("Bus")):
        raise CaseError("the network has no buses")
    links, lines = now.table("Link"), now.table("Line")
    ports = [
        name for name in links if name[:3] == "bus" and name[3:].isdigit() and int(name[3:]) > 1
    ]
    is_dc = (now.table("Bus").carrier == "DC").to_numpy()[now.buses("Line", "bus0")]
    faults = remark("lines between DC buses", lines.index, is_dc & now.active("Line"))
    faults += remark(
        "links with more than two buses",
        links.index,
        (links[ports].fillna("") != "").any(axis=1).to_numpy() & now.active("Link"),
    )
    if "Process" in now.n.all_components:
        faults += remark("processes", now.table("Process").index, now.active("Process"))
    generators = now.table("Generator")
    faults += remark(
        "generators with a sign of 0", generators.index, numbers(generators, "sign") == 0
    )
    if faults:
        raise CaseError(f"these cannot be modelled: {faults[0]}")


def _bus_ids(names: Any) -> Indices:
    """A bus whose name is a whole number keeps it. The others count on from the highest."""
    own = np.array([int(name) if _is_number(name) else -1 for name in map(str, names)], np.intp)
    return np.where(own < 0, max(own.max(), 0) + np.cumsum(own < 0), own)


def _is_number(name: str) -> bool:
    return name.isdecimal() and len(name) < 10 and name == str(int(name))


def _branches(now: Snapshot, base: float) -> tuple[dict[str, Any], Any]:
    """The columns, with 0-based bus rows; and by end and branch, the conductance to ground."""
    parts = []
    for kind in BRANCHES:
        table = now.table(kind)
        ratio = numbers(table, "tap_ratio", 1)
        ratio[ratio == 0] = 1
        # A tap on the to side is the inverse tap on the from side, with the circuit moved across.
        across = np.where(numbers(table, "tap_side", 0) == 1, ratio**2, 1)
        parts.append(
            {
                "from_bus": now.buses(kind, "bus0"),
                "to_bus": now.buses(kind, "bus1"),
                **{name: numbers(table, f"{name}_pu") * across * base for name in "rx"},
                **{name: numbers(table, f"{name}_pu") / across / base for name in "gb"},
                "rate_a": now.capacity(kind, "s_nom") * now.values(kind, "s_max_pu"),
                "rate_b": now.capacity(kind, "s_nom"),
                "tap": ratio / across,
                "shift": now.values(kind, "phase_shift", 0),
                "status": now.active(kind),
            }
        )
    columns = stacked(parts)
    half = columns.pop("g") * columns["status"] / 2
    return columns, np.array([half / columns["tap"] ** 2, half])


def _dispatch(now: Snapshot, component: str, holds: bool) -> tuple[Floats, Floats, Floats]:
    """The set point and the limits, in MW before the component's sign."""
    fixed, size = now.values(component, "p_set"), now.capacity(component, "p_nom")
    shares = (now.values(component, name) for name in ("p_min_pu", "p_max_pu"))
    low, high = (
        np.where(holds & ~np.isnan(fixed), fixed, share * np.where(share == 0, 0, size))
        for share in shares
    )
    return np.nan_to_num(fixed), low, high


def _generators(now: Snapshot, holds: bool) -> dict[str, Any]:
    sign = numbers(now.table("Generator"), "sign")
    p, low, high = (sign * values for values in _dispatch(now, "Generator", holds))
    return {
        "bus": now.buses("Generator"),
        "status": now.active("Generator"),
        "pg": p,
        "qg": sign * now.values("Generator", "q_set", 0),
        "pmin": np.where(sign > 0, low, high),
        "pmax": np.where(sign > 0, high, low),
    }


def _links(now: Snapshot, holds: bool) -> dict[str, Any]:
    return {
        "ends": np.array([now.buses("Link", "bus0"), now.buses("Link", "bus1")]),
        "status": now.active("Link") & (now.values("Link", "efficiency") != 0),
        **dict(zip(("pf", "pmin", "pmax"), _dispatch(now, "Link", holds), strict=True)),
        "loss1": 1 - now.values("Link", "efficiency"),
    }


def _costs(now: Snapshot, component: str) -> Floats:
    table = now.table(component)
    sign = numbers(table, "sign", 1)
    return polynomials(
        now.values(component, "marginal_cost_quadratic", 0) / sign**2,
        now.values(component, "marginal_cost", 0) / sign,
        now.values(component, "stand_by_cost", 0) * flags(table, "committable"),
    )


def _bus_kinds(now: Snapshot, island: Indices) -> tuple[Indices, Any]:
    """And by generator, whether it holds a voltage. An island's first is its slack, if none is."""
    control, at = now.table("Generator").control.to_numpy(), now.buses("Generator")
    rows = np.flatnonzero(now.active("Generator"))
    rows = rows[np.argsort(control[rows] != "Slack", kind="stable")]
    slacks = rows[np.unique(island[at[rows]], return_index=True)[1]]
    regulates = np.isin(control, ("PV", "Slack"))
    regulates[slacks] = True
    kind = np.ones(len(island), np.intp)
    kind[at[regulates & now.active("Generator")]] = REGULATED
    kind[at[slacks]] = REFERENCE
    return kind, regulates


def _fixed_load(now: Snapshot) -> Any:
    load = np.zeros(len(now.table("Bus")), complex)
    for kind in ("Load", *STORAGE):
        power = now.values(kind, "p_set", 0) + 1j * now.values(kind, "q_set", 0)
        np.add.at(
            load, now.buses(kind), -numbers(now.table(kind), "sign") * power * now.active(kind)
        )
    return load


def _shunts(now: Snapshot) -> Any:
    table, shunt = now.table("ShuntImpedance"), np.zeros(len(now.table("Bus")), complex)
    admittance = numbers(table, "g_pu") + 1j * numbers(table, "b_pu")
    np.add.at(shunt, now.buses("ShuntImpedance"), admittance * now.active("ShuntImpedance"))
    return shunt


def _notes(
    now: Snapshot, names: list[str], holds: bool, gen: dict[str, Any], branch: dict[str, Any]
) -> list[str]:
    units, on = names[len(branch["status"]) :], gen["status"]
    notes = remark(
        "a rating of 0 is taken as no limit", names, branch["status"] & (branch["rate_a"] == 0)
    )
    notes += remark(
        "optimize leaves out phase shifts, but pf and this model do not",
        names,
        branch["status"] & (branch["shift"] != 0),
    )
    notes += remark(
        'with the control "PQ", reactive power stays at q_set',
        units,
        on & (gen["qmin"] == gen["qmax"]),
    )
    for kind in ("Generator", "Link", *BRANCHES, *STORAGE):
        table, active = now.table(kind), now.active(kind)
        if kind in STORAGE:
            notes += remark(f"a {kind} stays at its p_set, or at 0", table.index, active)
            continue
        limits = (
            "ramp_limit_up",
            "ramp_limit_down",
            "e_sum_min",
            "e_sum_max",
            "v_ang_min",
            "v_ang_max",
        )
        remarks = {
            "stays at its p_set, as in optimize": holds & ~np.isnan(now.values(kind, "p_set")),
            "is not extended": flags(table, "p_nom_extendable") | flags(table, "s_nom_extendable"),
            "that is committable is taken as on": flags(table, "committable"),
            "has its limits on ramps, energy or angle left out": np.isfinite(
                [now.values(kind, limit) for limit in limits]
            ).any(axis=0),
            "has its delay left out": numbers(table, "delay", 0) != 0,
        }
        for text, rows in remarks.items():
            notes += remark(f"a {kind} {text}", table.index, active & rows)
    if len(now.table("GlobalConstraint")):
        notes.append("not modelled: global constraints")
    return notes
