"""A snapshot of a PyPSA network as a `Network`: the circuit of `pf`, the costs of `optimize`."""

import copy
from typing import Any, NamedTuple

import numpy as np

from otsengine.io.causes import rows_named
from otsengine.io.tools.angles import with_unloaded_angles
from otsengine.io.tools.frames import (
    NO_VOLTAGE_LIMITS,
    VMAX,
    VMIN,
    base_for,
    flags,
    numbers,
    remark,
    stacked,
)
from otsengine.io.tools.pypsa_costs import costs_of
from otsengine.io.tools.pypsa_notes import check_network, component_notes
from otsengine.io.tools.pypsa_snapshot import BRANCHES, DEVICES, Snapshot, label_text
from otsengine.network import Branches, Buses, DcLines, Generators, Network
from otsengine.network.details import LOAD, SHUNT, STORAGE, Details, Devices
from otsengine.network.devices import POWERS
from otsengine.network.end_shunts import added
from otsengine.network.tables import REFERENCE, REGULATED
from otsengine.network.topology import label_islands
from otsengine.support.arrays import Floats, Indices, Mask

NO_FLOW = 1e-5  # MVA, since a rating of 0 is no limit


def copy_of(n: Any) -> Any:
    """Without its optimisation model, with which PyPSA refuses to copy a solved network."""
    model = getattr(n, "_model", None)
    return copy.deepcopy(n, {} if model is None else {id(model): None})


class Snapshots(NamedTuple):
    """By snapshot. A weight is that in `optimize`'s objective."""

    networks: list[Network]
    labels: tuple[str, ...]
    weights: Floats


def from_pypsa(n: Any, snapshot: object = None, name: str | None = None) -> Network:
    now = Snapshot(copy_of(n), snapshot)
    notes = []
    if snapshot is None and now.suffix:
        notes = [f"of {len(n.snapshots):,} snapshots the first is taken: {label_text(now.label)}"]
    return _network(now, _name(n, name) + now.suffix, notes)


def all_snapshots(n: Any, name: str | None = None) -> Snapshots:
    first, weights = Snapshot(copy_of(n)), n.snapshot_weightings["objective"].to_numpy(float)
    if n.has_periods:
        periods = n.snapshots.get_level_values(0)
        weights = weights * n.investment_period_weightings["objective"][periods].to_numpy(float)
    networks = [_network(first.at(k), _name(n, name), []) for k in range(len(n.snapshots))]
    return Snapshots(networks, tuple(map(label_text, n.snapshots)), weights)


def _name(n: Any, given: str | None) -> str:
    return given or str(n.name or "PyPSA network")


def _network(now: Snapshot, name: str, first_notes: list[str]) -> Network:
    check_network(now)
    now.n.calculate_dependent_values()
    buses, names = now.table("Bus"), list(now.elements())
    devices, ids = _devices(now), _bus_ids(buses.index)
    sums: Any = {
        name: np.bincount(devices.bus, getattr(devices, name), len(ids)) for name in POWERS
    }
    base = base_for(sums["pd"] + 1j * sums["qd"])
    branch, shunts = _branches(now, base)
    ends, closed = np.array([branch["from_bus"], branch["to_bus"]]), branch["status"]
    gen, dcline = _generators(now), _links(now)
    kind, regulates, slack = _bus_kinds(now, label_islands(len(ids), *ends[:, closed]))
    gen |= {
        "qmin": np.where(regulates, -np.inf, gen["qg"]),
        "qmax": np.where(regulates, np.inf, gen["qg"]),
    }

    vm, low, high = (now.values("Bus", f"v_mag_pu_{what}") for what in ("set", "min", "max"))
    notes = first_notes + _notes(now, names, gen, branch, slack)
    if (low == 0).any() or np.isinf(high).any():
        notes.append(NO_VOLTAGE_LIMITS)
    links, units = dcline.pop("ends"), names[len(closed) :]
    with rows_named(bus=buses.index, gen=units, branch=names, dcline=now.table("Link").index):
        network = Network(
            bus=Buses(
                ids,
                kind,
                **sums,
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
            gencost=costs_of(now, "Generator"),
            dclinecost=costs_of(now, "Link"),
            base_mva=base,
            name=name,
            bus_names=tuple(map(str, buses.index)),
            branch_names=tuple(names[: len(closed)]),
            gen_names=tuple(units),
            details=Details(
                devices=devices.replace(bus=ids[devices.bus]),
                device_names=now.further_names(*DEVICES),
                dcline_names=now.further_names("Link"),
            ),
            notes=tuple(notes),
        )
    own = shunts * base + 0j
    return with_unloaded_angles(network.replace(**added(network, own, 0 * own)))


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
        circuit = {name: numbers(table, f"{name}_pu") for name in "rxgb"}
        is_sound = np.isfinite(list(circuit.values())).all(axis=0)
        # What is not there keeps its row, with both ends at one bus so that no plan closes it.
        exists = now.exists(kind) & (is_sound | now.active(kind))
        circuit = {name: np.where(exists, values, 0) for name, values in circuit.items()}
        parts.append(
            {
                "from_bus": now.buses(kind, "bus0"),
                "to_bus": np.where(exists, now.buses(kind, "bus1"), now.buses(kind, "bus0")),
                **{name: circuit[name] * across * base for name in "rx"},
                **{name: circuit[name] / across / base for name in "gb"},
                **_ratings(now, kind),
                "tap": ratio / across,
                "shift": now.shifts(kind),
                "status": now.active(kind),
            }
        )
    columns = stacked(parts)
    half = columns.pop("g") * columns["status"] / 2
    return columns, np.array([half / columns["tap"] ** 2, half])


def _ratings(now: Snapshot, kind: str) -> dict[str, Floats]:
    """An s_nom of 0 is PyPSA's default, and no limit unless `optimize` chose it."""
    size, share = now.capacity(kind, "s_nom"), now.values(kind, "s_max_pu")
    is_chosen = flags(now.table(kind), "s_nom_extendable") & now.is_optimised
    is_nil = is_chosen & (size < NO_FLOW)
    return {
        "rate_a": np.where(is_nil | (share == 0), NO_FLOW, size * np.where(share == 0, 1, share)),
        "rate_b": np.where(is_nil, NO_FLOW, size),
    }


def _dispatch(now: Snapshot, component: str) -> tuple[Floats, Floats, Floats]:
    """The set point and the limits, in MW before the component's sign."""
    fixed, size = now.values(component, "p_set"), now.capacity(component, "p_nom")
    least, most = (now.values(component, name) for name in ("p_min_pu", "p_max_pu"))
    for attribute in ("marginal_cost", "efficiency") if component == "Link" else ("marginal_cost",):
        for row, (share, _) in now.curves(component, attribute).items():  # it stays on its curve
            least[row], most[row] = max(least[row], share[0]), min(most[row], share[-1])
    low, high = (
        np.where(now.holds & ~np.isnan(fixed), fixed, share * np.where(share == 0, 0, size))
        for share in (least, most)
    )
    return now.set_points(component), low, high


def _generators(now: Snapshot) -> dict[str, Any]:
    sign = numbers(now.table("Generator"), "sign")
    p, low, high = (sign * values for values in _dispatch(now, "Generator"))
    return {
        "bus": now.buses("Generator"),
        "status": now.active("Generator"),
        "pg": p,
        "qg": sign * now.values("Generator", "q_set", 0),
        "pmin": np.where(sign > 0, low, high),
        "pmax": np.where(sign > 0, high, low),
    }


def _links(now: Snapshot) -> dict[str, Any]:
    efficiency = np.nan_to_num(now.efficiency(), nan=1)  # such a link is refused if it is active
    return {
        "ends": np.array([now.buses("Link", "bus0"), now.buses("Link", "bus1")]),
        "status": now.active("Link") & (efficiency != 0),
        **dict(zip(("pf", "pmin", "pmax"), _dispatch(now, "Link"), strict=True)),
        "loss1": 1 - efficiency,
    }


def _bus_kinds(now: Snapshot, island: Indices) -> tuple[Indices, Mask, Mask]:
    """And by generator, whether it holds a voltage, and whether it is a slack.

    An island's first generator is its slack, if none is.
    """
    control, at = now.table("Generator").control.to_numpy(), now.buses("Generator")
    rows = np.flatnonzero(now.active("Generator"))
    rows = rows[np.argsort(control[rows] != "Slack", kind="stable")]
    slacks = rows[np.unique(island[at[rows]], return_index=True)[1]]
    regulates = np.isin(control, ("PV", "Slack"))
    regulates[slacks] = True
    kind = np.ones(len(island), np.intp)
    kind[at[regulates & now.active("Generator")]] = REGULATED
    kind[at[slacks]] = REFERENCE
    return kind, regulates, np.isin(np.arange(len(at)), slacks)


def _devices(now: Snapshot) -> Devices:
    """With 0-based bus rows."""
    parts = []
    for kind, code in zip(DEVICES, (LOAD, STORAGE, STORAGE, SHUNT), strict=True):
        table, on = now.table(kind), now.active(kind)
        load = shunt = np.zeros(len(table), complex)
        if code == SHUNT:
            shunt = on * (numbers(table, "g_pu") + 1j * numbers(table, "b_pu"))
        else:
            power = now.set_points(kind) + 1j * now.values(kind, "q_set", 0)
            load = -numbers(table, "sign") * power * on
        powers = zip(POWERS, (load.real, load.imag, shunt.real, shunt.imag), strict=True)
        parts.append({"bus": now.buses(kind), "kind": np.full(len(table), code), **dict(powers)})
    return Devices(**stacked(parts))


def _notes(
    now: Snapshot, names: list[str], gen: dict[str, Any], branch: dict[str, Any], slack: Mask
) -> list[str]:
    closed, on = branch["status"], gen["status"]
    units, shifts_count = (
        names[len(closed) :],
        "phase_shift_min" in now.n.c.transformers.defaults.index,
    )
    remarks = (
        ("a rating of 0 is taken as no limit", names, closed & (branch["rate_a"] == 0)),
        (
            f"a branch that may carry nothing is rated {NO_FLOW:g} MVA",
            names,
            closed & (branch["rate_a"] == NO_FLOW),
        ),
        (
            "optimize leaves out phase shifts, but pf and this model do not",
            names,
            closed & (branch["shift"] != 0) & (not shifts_count),
        ),
        (
            'with the control "PQ", reactive power stays at q_set',
            units,
            on & (gen["qmin"] == gen["qmax"]),
        ),
        (
            "with no p_set, a generator makes nothing in a power flow",
            units,
            on & ~slack & np.isnan(now.values("Generator", "p_set")) & (not now.has_optimum),
        ),
    )
    return [note for one in remarks for note in remark(*one)] + component_notes(now)
