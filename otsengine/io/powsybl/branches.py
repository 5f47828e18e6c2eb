"""Transformers, lines, tie lines, windings, switches and boundary lines, in that order of rows."""

from typing import Any

import numpy as np
import pandas as pd

from otsengine.io.draft import Draft, table
from otsengine.io.powsybl.buses import BusMap, unpaired_lines
from otsengine.io.powsybl.limits import limits_of
from otsengine.io.powsybl.source import BASE_MVA, Frame, Source, flags, numbers, pairs, stack
from otsengine.io.powsybl.wiring import is_attached, terminal_keys
from otsengine.network import Branches
from otsengine.network.details import Banks, Breakers
from otsengine.network.ties import is_tie
from otsengine.support.arrays import Indices, Mask
from otsengine.support.notes import Routine


def branch_list(source: Source, buses: BusMap) -> Frame:
    """A row for each branch: see `_listed`."""
    switches, wiring = source["switches"], buses.wiring
    ends = buses.of_point[wiring.ends]
    # Open switches between buses come first, whether retained or not.
    parts = wiring.is_open & (buses.node[ends[0]] != buses.node[ends[1]])
    closed = ~wiring.is_open
    breakers = _listed(switches.index, *ends, on_f=closed, on_t=closed, is_breaker=True)
    transformers = _transformers(source["2_windings_transformers"], buses)
    listed = stack(
        [
            _by_subnetwork(source, stack([transformers, _lines(source["lines"], buses)])),
            _tie_lines(source, buses),
            *(_windings(source["3_windings_transformers"], buses, side) for side in "123"),
            breakers[parts],
            _boundary_lines(unpaired_lines(source), buses),
            breakers[wiring.is_retained & ~parts],
        ]
    )
    return _with_dead_bays_open(listed, buses)


def add_branches(draft: Draft, source: Source, buses: BusMap, listed: Frame) -> dict[str, Any]:
    """Gives their details."""
    f, t = listed["f"].to_numpy(np.intp), listed["t"].to_numpy(np.intp, copy=True)
    names, attached = listed.index.tolist(), listed[["on_f", "on_t"]].to_numpy(bool).T
    closed, is_breaker = attached.all(axis=0), flags(listed, "is_breaker")
    # A row needs two buses, so one that leads back to its own gets a dead end.
    is_loop, is_bypassed = f == t, (buses.node[f] == buses.node[t]) & closed & ~is_breaker
    t[is_loop] = draft.add_buses(f[is_loop] + 1, 1, 0, True, list(listed.index[is_loop])) - 1
    source.note(Routine.LOOPS, names, is_loop & is_bypassed)

    kv = draft.bus.base_kv
    z, near, far, ratio = listed[["z", "near", "far", "ratio"]].to_numpy(complex).T
    ohms = kv[t] ** 2 / BASE_MVA
    tap = kv[t] / kv[f] / np.abs(ratio)
    limits, rates = limits_of(source, listed, kv[[f, t]])
    branch = table(
        Branches,
        *(f + 1, t + 1, z.real / ohms, z.imag / ohms),
        tap=np.where(flags(listed, "is_transformer") | (tap != 1), tap, 0),
        shift=0 - np.angle(ratio, deg=True),
        status=closed,
        **rates,
    )
    near, far = np.array([near, far]) * ohms * _keep_shunts(source, listed, branch, is_bypassed)
    hanging = attached & ~closed
    hanging[1] |= flags(listed, "is_winding")  # no switch parts it from its star point
    rows = draft.add_branches(branch, names, near, far, hanging)
    drives = is_bypassed & ~is_loop & (~np.isclose(tap, 1) | (branch.shift != 0))
    text = "PowSyBl leaves out bypassed transformers, but here their ratio drives a flow"
    source.note(text, names, drives)
    windings = rows[flags(listed, "is_winding")].reshape(3, -1)
    return {
        "limits": limits,
        "breakers": Breakers(rows[is_breaker]),
        "banks": table(Banks, *windings),
        "bank_names": tuple(source["3_windings_transformers"].index),
    }


def _keep_shunts(source: Source, listed: Frame, branch: Branches, is_bypassed: Mask) -> Mask:
    has_shunts = (listed[["near", "far"]].to_numpy(complex) != 0).any(axis=1)
    loses = has_shunts & (is_bypassed | is_tie(branch))
    text = "as in PowSyBl, branches that are bypassed or have no impedance lose their shunts"
    source.note(text, listed.index, loses)
    return np.asarray(~loses)


def _listed(names: Any, f: Indices, t: Indices, **columns: Any) -> Frame:
    """Bus `f`, a complex `ratio`, the siemens `near`, the ohms `z`, the siemens `far`, bus `t`.

    `on_*` says whether an end is attached. `terminal_*` is the key of its terminal, if it has one.
    """
    usual = {"z": 0j, "near": 0j, "far": 0j, "ratio": 1 + 0j, "on_f": True, "on_t": True}
    usual |= {"is_breaker": False, "is_transformer": False, "is_winding": False}
    return pd.DataFrame(
        {"f": f, "t": t, "terminal_f": "", "terminal_t": "", **usual, **columns}, index=names
    )


def _by_subnetwork(source: Source, listed: Frame) -> Frame:
    """In the order of a file, which has each subnetwork's branches together and its own last."""
    rank = np.full(len(listed), np.inf)
    for k, name in enumerate(source["sub_networks"].index):
        rank[listed.index.isin(source.net.get_sub_network(name).get_branches().index)] = k
    return listed.iloc[np.argsort(rank, kind="stable")]


def _two_ended(frame: Frame, buses: BusMap, **columns: Any) -> Frame:
    return _listed(
        frame.index,
        *(buses.at(frame, side) for side in "12"),
        on_f=is_attached(frame, "1"),
        on_t=is_attached(frame, "2"),
        terminal_f=terminal_keys(frame, "1"),
        terminal_t=terminal_keys(frame, "2"),
        **columns,
    )


def _lines(lines: Frame, buses: BusMap) -> Frame:
    shunts = {"near": pairs(lines, "g1", "b1"), "far": pairs(lines, "g2", "b2")}
    return _two_ended(lines, buses, z=pairs(lines, "r", "x"), **shunts)


def _at_tap(frame: Frame, side: str = "") -> dict[str, Any]:
    r, x, g, b = (f"{name}{side}_at_current_tap" for name in "rxgb")
    ratio = numbers(frame, f"rho{side}") * np.exp(1j * np.radians(numbers(frame, f"alpha{side}")))
    return {"z": pairs(frame, r, x), "near": pairs(frame, g, b), "ratio": ratio}


def _transformers(transformers: Frame, buses: BusMap) -> Frame:
    return _two_ended(transformers, buses, is_transformer=True, **_at_tap(transformers))


def _windings(banks: Frame, buses: BusMap, side: str) -> Frame:
    return _listed(
        banks.index + f"-w{side}",
        *(buses.at(banks, side), buses.stars),
        on_f=is_attached(banks, side),
        terminal_f=terminal_keys(banks, side),
        is_transformer=True,
        is_winding=True,
        **_at_tap(banks, side),
    )


def _tie_lines(source: Source, buses: BusMap) -> Frame:
    """Each half has its shunt at its own grid's end."""
    ties = source["tie_lines"]
    first, second = (source["boundary_lines"].loc[ties[f"boundary_line{k}_id"]] for k in "12")
    return _listed(
        ties.index,
        *(buses.at(first), buses.at(second)),
        z=pairs(first, "r", "x") + pairs(second, "r", "x"),
        near=pairs(first, "g", "b"),
        far=pairs(second, "g", "b"),
        on_f=is_attached(first),
        on_t=is_attached(second),
        terminal_f=terminal_keys(first),
        terminal_t=terminal_keys(second),
    )


def _boundary_lines(lines: Frame, buses: BusMap) -> Frame:
    return _listed(
        lines.index,
        *(buses.at(lines), buses.far_ends),
        z=pairs(lines, "r", "x"),
        near=pairs(lines, "g", "b"),
        on_f=is_attached(lines),
        terminal_f=terminal_keys(lines),
    )


def _with_dead_bays_open(listed: Frame, buses: BusMap) -> Frame:
    """A branch with an open breaker at each end is an open branch between the buses behind them.

    So it closes in one action, under its own name. `bay_*` has the buses that it leaves, or -1.
    Retained breakers stay what joins it.
    """
    wiring, count = buses.wiring, len(buses.node)
    kind = wiring.switches["kind"].to_numpy(object)
    operable: Mask = (kind == "BREAKER") & ~flags(wiring.switches, "fictitious")
    pair = buses.of_point[wiring.ends[:, wiring.is_open & operable & ~wiring.is_retained]]
    equipment = np.bincount(buses.of_point[wiring.equipment()], minlength=count)
    retained = buses.of_point[wiring.ends[:, wiring.is_retained]]
    is_bay = (equipment == 1) & ~np.isin(np.arange(count), retained)
    is_bay &= np.bincount(pair.ravel(), minlength=count) == 1
    behind = np.full(count, -1)
    for bay, other in (pair, pair[::-1]):
        leads_on = is_bay[bay] & (equipment[other] > 0)
        behind[bay[leads_on]] = other[leads_on]
    ends = listed[["f", "t"]].to_numpy(np.intp).T
    moves = (behind[ends] >= 0).all(axis=0) & ~flags(listed, "is_breaker")
    f, t = np.where(moves, behind[ends], ends)
    bay_f, bay_t = np.where(moves, ends, -1)
    on = {name: flags(listed, name) & ~moves for name in ("on_f", "on_t")}
    return listed.assign(f=f, t=t, bay_f=bay_f, bay_t=bay_t, **on)
