"""Lists of units: generators, boundary generation, compensators, batteries and converters.

Columns are in MW, MVAr and kV. `bus` and `regulated` count buses from 0, and `on` says whether a
unit is connected. `q_range` is the widest of its curve, and `solved` its output in a solved state.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from otsengine.io.powsybl.buses import BusMap, unpaired_lines
from otsengine.io.powsybl.source import Frame, Source, flags, numbers, pairs, positions, stack
from otsengine.network.details import DROOP
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.notes import Routine

AT_ZERO = 1e-4  # MW
PLAUSIBLE_PMAX = 10_000  # MW


def generator_list(source: Source, buses: BusMap) -> Frame:
    return stack(
        [
            _machines(source, buses, source["generators"]),
            _boundary_generation(source, buses),
            _compensators(source, buses),
            _machines(source, buses, source["batteries"]),
        ]
    )


def unit_list(frame: Frame, bus: Indices, **columns: Any) -> Frame:
    """By default they give nothing, and regulate nothing."""
    usual: dict[str, Any] = dict.fromkeys(("pg", "qg", "pmin", "pmax", "qmin", "qmax"), 0.0)
    usual |= dict.fromkeys(("target_v", "q_key", "p_low", "p_high"), np.nan)
    usual |= dict.fromkeys(("regulates", "takes_share", "is_idle", "is_susceptance"), False)
    usual |= {"bus": bus, "regulated": bus, "mbase": 100.0, "droop": np.inf}
    usual |= {"on": flags(frame, "connected"), "solved": -pairs(frame, "p", "q")}
    usual |= {"node": numbers(frame, "node")}
    listed = pd.DataFrame(usual | columns, index=frame.index)
    return listed if "q_range" in listed else listed.assign(q_range=listed.qmax - listed.qmin)


def voltage_control(source: Source, buses: BusMap, frame: Frame) -> dict[str, Any]:
    """What the file asks for. The regulated bus is -1 if that terminal is disconnected."""
    mode = frame["regulation_mode"].to_numpy(object)
    regulating = flags(frame, "regulating")
    holds = regulating & np.isin(mode, ("VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER"))
    if "regulated_bus_id" not in frame:  # as for batteries
        other = source["injections"].reindex(frame["regulated_element_id"])
        frame = frame.assign(
            regulated_bus_id=other["bus_id"].fillna("").to_numpy(),
            regulated_bus_breaker_bus_id=other["bus_breaker_bus_id"].to_numpy(),
        )
    regulated = buses.named(frame["regulated_bus_breaker_bus_id"])
    regulated[(frame["regulated_bus_id"] == "").to_numpy(bool)] = -1
    target = numbers(frame, "regulation_value", numbers(frame, "local_target_v"))
    return {"regulates": holds, "regulated": regulated, "target_v": target}


def reactive_limits(source: Source, frame: Frame, pg: Floats) -> dict[str, Floats]:
    """At these outputs. Beyond its last point, a curve stays level."""
    low, high = numbers(frame, "min_q", -np.inf), numbers(frame, "max_q", np.inf)
    limits = {"qmin": low, "qmax": high, "q_range": high - low}
    unit, p, qmin, qmax = curve_points(source, frame.index)
    curved, first, count = np.unique(unit, return_index=True, return_counts=True)
    reached = np.bincount(unit, p <= pg[unit], len(frame))[curved].astype(np.intp)
    left, right = (first + np.clip(reached + step, 0, count - 1) for step in (-1, 0))
    part = (pg[curved] - p[left]) / np.where(right > left, p[right] - p[left], np.inf)
    for name, q in (("qmin", qmin), ("qmax", qmax)):
        is_level = (part == 0) | (q[left] == q[right])
        limits[name][curved] = np.where(is_level, q[left], (1 - part) * q[left] + part * q[right])
    limits["q_range"][curved] = np.maximum.reduceat(qmax - qmin, first)
    return limits


def curve_points(source: Source, names: Any) -> tuple[Indices, Floats, Floats, Floats]:
    """The place among the names, P, Qmin and Qmax of each point, by unit and rising P."""
    points = source["reactive_capability_curve_points"]
    unit = positions(names, points.index.get_level_values("id"))
    order = np.lexsort((numbers(points, "p"), unit))
    order = order[unit[order] >= 0]
    p, qmin, qmax = (numbers(points, name)[order] for name in ("p", "min_q", "max_q"))
    return unit[order], p, qmin, qmax


def _machines(source: Source, buses: BusMap, frame: Frame) -> Frame:
    pg, pmin, pmax = (numbers(frame, name) for name in ("target_p", "min_p", "max_p"))
    control = source.extension("activePowerControl").reindex(frame.index)
    low, high = numbers(control, "min_target_p"), numbers(control, "max_target_p")
    droop = numbers(control, "droop", DROOP)
    takes_part = flags(control, "participate", default=True) & (droop != 0)
    takes_part &= _may_share(source, frame, np.fmax(low, pmin), np.fmin(high, pmax))
    key = numbers(source.extension("coordinatedReactiveControl").reindex(frame.index), "q_percent")
    always_runs = flags(frame, "condenser") | flags(frame, "fictitious")
    return unit_list(
        frame,
        buses.at(frame),
        pg=pg,
        pmin=pmin,
        pmax=pmax,
        p_low=low,
        p_high=high,
        qg=numbers(frame, "local_target_q", 0),
        mbase=numbers(frame, "rated_s", 100),
        takes_share=True,
        droop=np.where(takes_part, droop, np.inf),
        q_key=np.where(key > 0, key, np.nan),
        is_idle=(np.abs(pg) < AT_ZERO) & (pmin > AT_ZERO) & ~always_runs,
        **reactive_limits(source, frame, pg),
        **voltage_control(source, buses, frame),
    )


def _may_share(source: Source, frame: Frame, low: Floats, high: Floats) -> Mask:
    pg, on = numbers(frame, "target_p"), flags(frame, "connected")
    outside = ((pg < low) | (pg > high)) & (np.abs(pg) >= AT_ZERO)
    is_huge = numbers(frame, "max_p") > PLAUSIBLE_PMAX
    text = "as in PowSyBl, these take no share of a mismatch, since their"
    source.note(f"{text} target is outside their limits", frame.index, on & outside)
    source.note(f"{text} Pmax is above {PLAUSIBLE_PMAX:,} MW", frame.index, on & is_huge)
    return ~outside & ~is_huge & (high - low >= AT_ZERO)


def _boundary_generation(source: Source, buses: BusMap) -> Frame:
    lines, given = unpaired_lines(source), source["boundary_lines_generation"]
    generates = lines.index.isin(given.index)
    lines, given = lines[generates], given.reindex(lines.index[generates])
    pg, qg = numbers(given, "target_p", 0), numbers(given, "target_q", 0)
    holds = flags(given, "voltage_regulator_on")
    limits = np.array([qg, qg])
    if holds.any():
        found = _boundary_limits(source)
        limits[:, holds] = np.transpose([found[name] for name in lines.index[holds]])
    span = np.array([numbers(given, "min_p"), numbers(given, "max_p")])
    pmin, pmax = np.where(np.isfinite(span).all(axis=0), span, pg)  # no range: a fixed exchange
    return unit_list(
        lines,
        buses.far_ends[generates],
        pg=pg,
        qg=qg,
        qmin=limits[0],
        qmax=limits[1],
        solved=pg + 1j * qg,
        pmin=pmin,
        pmax=pmax,
        regulates=holds,
        target_v=numbers(given, "target_v"),
        is_idle=(np.abs(pg) < AT_ZERO) & (numbers(given, "min_p") > AT_ZERO),
    )


def _boundary_limits(source: Source) -> dict[str, Floats]:
    """Qmin and Qmax by boundary line. pypowsybl has no table of them, but saves them."""
    found = {}

    def keep(entry: dict[str, Any]) -> dict[str, Any]:
        if "generationVoltageRegulationOn" in entry:
            level = entry.get("minMaxReactiveLimits", {"minQ": -np.inf, "maxQ": np.inf}) | {"p": 0}
            points = pd.DataFrame(entry.get("reactiveCapabilityCurve", {}).get("points", [level]))
            at = entry.get("generationTargetP", 0), numbers(points, "p")
            found[entry["id"]] = np.array(
                [np.interp(*at, numbers(points, name)) for name in ("minQ", "maxQ")]
            )
        return entry

    json.loads(source.net.save_to_string("JIIDM"), object_hook=keep)
    return found


def _compensators(source: Source, buses: BusMap) -> Frame:
    """Their reactive set point counts as drawn."""
    frame = source["static_var_compensators"]
    bus, control = buses.at(frame), voltage_control(source, buses, frame)
    waits = flags(source.extension("standbyAutomaton").reindex(frame.index), "standby")
    text = "compensators on standby stay so, whatever their voltage"
    source.note(text, frame.index, waits & control["regulates"])
    holds = control["regulates"] = control["regulates"] & ~waits
    text = "as in PowSyBl by default, compensators hold their voltage with no slope"
    source.note(text, frame.index, holds & (numbers(frame, "slope", 0) != 0))
    source.note(Routine.COMPENSATORS, frame.index)
    is_set = flags(frame, "regulating") & (frame["regulation_mode"] == "REACTIVE_POWER").to_numpy()
    qg = np.where(
        is_set, -numbers(frame, "regulation_value", numbers(frame, "local_target_q", 0)), 0
    )
    low, high = (numbers(frame, name) * buses.kv[bus] ** 2 for name in ("b_min", "b_max"))
    limits = {"qmin": np.where(holds, low, qg), "qmax": np.where(holds, high, qg)}
    limits["q_range"] = high - low
    return unit_list(frame, bus, qg=qg, is_susceptance=holds, **limits, **control)
