"""A result's actions and set points, written into a copy of a PyPSA network."""

from typing import TypeVar

import numpy as np

from otsengine.io.tools.frames import numbers
from otsengine.io.tools.pypsa_net import copy_of
from otsengine.io.tools.pypsa_snapshot import STORAGE, Snapshot
from otsengine.network import Network
from otsengine.network.actions import BusSplit
from otsengine.network.network import branch_names_of
from otsengine.network.tables import bus_rows
from otsengine.result import Result
from otsengine.support.arrays import Floats

Net = TypeVar("Net")


def applied_to_pypsa(
    original: Net,
    snapshot: object,
    network: Network,
    result: Result | None,
    switched: dict[int, bool],
    splits: list[BusSplit],
) -> Net:
    now = Snapshot(copy_of(original), snapshot)
    elements = now.elements()
    if snapshot is not None:  # with none, it is a topology for them all
        _keep_what_was_held(now)
    branches = [elements[name] for name in branch_names_of(network)]
    for row, closes in switched.items():
        kind, name = branches[row]
        now.table(kind).loc[name, "active"] = closes
    for split in splits:
        moved = [branches[row - 1] for row in split.branches]
        moved += [elements[(network.gen_names or ())[row - 1]] for row in split.generators]
        _split(now, int(bus_rows(network.bus, split.bus)), moved, split)
    if result is not None:
        _dispatch(now, result)
    applied: Net = now.n
    return applied


def _dispatch(now: Snapshot, result: Result) -> None:
    sign = numbers(now.table("Generator"), "sign")
    _put(now, "Generator", "p_set", result.gen.pg / sign)
    _put(now, "Generator", "q_set", result.gen.qg / sign)
    _put(now, "Link", "p_set", result.dcline.pf)
    has_unit = np.isin(np.arange(len(result.bus.id)), now.buses("Generator"))
    _put(now, "Bus", "v_mag_pu_set", np.where(has_unit, result.bus.vm, np.nan))


def _keep_what_was_held(now: Snapshot) -> None:
    """The result has storage and phase shifts where the optimum put them, and `pf` would not."""
    for kind in STORAGE:
        held = now.set_points(kind)
        _put(now, kind, "p_set", np.where(held != now.values(kind, "p_set", 0), held, np.nan))
    shifts = now.shifts("Transformer")
    is_moved = shifts != now.values("Transformer", "phase_shift", 0)
    _put(now, "Transformer", "phase_shift", np.where(is_moved, shifts, np.nan))


def _split(now: Snapshot, row: int, moved: list[tuple[str, str]], split: BusSplit) -> None:
    buses = now.table("Bus")
    old, copies = buses.index[row], 2
    while (new := f"{old} ({copies})") in buses.index:
        copies += 1
    derived = ("control", "generator", "sub_network")
    now.n.add(
        "Bus", new, **{name: value for name, value in buses.loc[old].items() if name not in derived}
    )
    for kind, moves in (
        *((kind, split.load) for kind in ("Load", *STORAGE)),
        ("ShuntImpedance", split.shunt),
    ):
        table = now.table(kind)
        moved = moved + [(kind, name) for name in table.index[(table.bus == old) & moves]]
    for kind, name in moved:
        table = now.table(kind)
        for column in ("bus", "bus0", "bus1"):
            if column in table and table.at[name, column] == old:
                table.at[name, column] = new


def _put(now: Snapshot, component: str, attribute: str, values: Floats) -> None:
    """At this snapshot alone, where the values are known."""
    table, series = now.table(component), now.n.components[component].dynamic
    known = ~np.isnan(values) & now.active(component)
    names = table.index[known]
    if not known.any():
        return
    if len(now.n.snapshots) == 1:
        table.loc[names, attribute] = values[known]
        series[attribute] = series[attribute].drop(columns=names, errors="ignore")
    else:
        dense = now.n.get_switchable_as_dense(component, attribute)
        dense.loc[now.label, names] = values[known]
        series[attribute] = dense.loc[:, known | table.index.isin(series[attribute].columns)]
