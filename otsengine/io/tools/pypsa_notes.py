"""What a PyPSA network holds that is refused, left out, or taken in one way of several."""

from collections.abc import Iterator

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.tools.frames import flags, numbers, remark
from otsengine.io.tools.pypsa_snapshot import BRANCHES, STORAGE, Snapshot
from otsengine.support.arrays import Mask

LIMITS = (
    *(f"ramp_limit_{way}" for way in ("up", "down", "start_up", "shut_down")),
    *(f"{what}_{side}" for what in ("e_sum", "v_ang") for side in ("min", "max")),
)


def check_network(now: Snapshot) -> None:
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
    faults += remark(
        "links whose efficiency changes with their flow",
        links.index,
        np.isnan(now.efficiency()) & now.active("Link"),
    )
    if "Process" in now.n.all_components:
        faults += remark("processes", now.table("Process").index, now.active("Process"))
    generators = now.table("Generator")
    faults += remark(
        "generators with a sign of 0", generators.index, numbers(generators, "sign") == 0
    )
    if faults:
        raise CaseError(f"these cannot be modelled: {faults[0]}")


def component_notes(now: Snapshot) -> list[str]:
    notes = []
    if now.has_optimum:
        notes.append("the network is optimised, so what has no p_set starts from the saved optimum")
    for kind in ("Generator", "Link", *BRANCHES, *STORAGE, "ShuntImpedance"):
        for text, rows in _remarks(now, kind):
            notes += remark(f"a {kind} {text}", now.table(kind).index, now.active(kind) & rows)
    if len(now.table("GlobalConstraint")):
        notes.append("not modelled: global constraints")
    return notes


def _remarks(now: Snapshot, kind: str) -> Iterator[tuple[str, Mask]]:
    table = now.table(kind)
    if kind in STORAGE:
        held = "its saved optimum" if now.has_optimum else "0"
        yield f"costs nothing, and stays at its p_set, or at {held}", np.ones(len(table), bool)
        return
    if kind == "ShuntImpedance":
        yield "has its sign left out, as in pf", numbers(table, "sign") != -1
        return
    yield "stays at its p_set, as in optimize", now.holds & ~np.isnan(now.values(kind, "p_set"))
    yield (
        "is not extended, and has no capital cost",
        flags(table, "p_nom_extendable") | flags(table, "s_nom_extendable"),
    )
    yield "that is committable is taken as on", flags(table, "committable")
    yield "that is maintainable is taken as available", flags(table, "maintainable")
    is_limited = np.isfinite([now.values(kind, limit) for limit in LIMITS]).sum(axis=0) > 0
    yield "has its limits on ramps, energy or angle left out", is_limited
    yield "has its delay left out", numbers(table, "delay", 0) != 0
    yield (
        "with a piecewise cost has its quadratic cost left out",
        np.isin(np.arange(len(table)), list(now.curves(kind, "marginal_cost")))
        & (now.values(kind, "marginal_cost_quadratic", 0) != 0),
    )
    if kind == "Link":
        yield "with an efficiency of 0 carries nothing", now.efficiency() == 0
    if kind in BRANCHES:
        held = "its saved optimum" if now.has_optimum else "phase_shift"
        yield f"whose shift optimize may choose is held at {held}", now.free_shifts(kind)
        yield "fails and switches with all its parallel circuits", now.circuits(kind) > 1
