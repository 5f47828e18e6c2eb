"""HVDC lines, each from its rectifier to its inverter, and their converters."""

from typing import Any

import numpy as np

from otsengine.io.draft import table
from otsengine.io.powsybl.buses import BusMap
from otsengine.io.powsybl.source import Frame, Source, flags, numbers, stack
from otsengine.io.powsybl.units import reactive_limits, unit_list, voltage_control
from otsengine.network import DcLines
from otsengine.support.arrays import Floats, Mask

BACKWARDS = "SIDE_1_INVERTER_SIDE_2_RECTIFIER"


def converters_of(source: Source) -> Any:
    """The ids of the rectifiers, and in a second row those of the inverters."""
    lines = source["hvdc_lines"]
    ends = lines[["converter_station1_id", "converter_station2_id"]].to_numpy(object).T
    return np.where((lines["converters_mode"] == BACKWARDS).to_numpy(bool), ends[::-1], ends)


def dc_lines_of(source: Source, buses: BusMap) -> tuple[DcLines, Frame, Frame]:
    """The lines, with no voltages yet, and two lists of units.

    The first has the lines' from ends and then their to ends. The second has the converters that
    go on giving reactive power while their line is off.
    """
    lines, vsc = source["hvdc_lines"], source["vsc_converter_stations"]
    stations = stack([vsc, source["lcc_converter_stations"]])
    ends = converters_of(source)
    rectifier, inverter = (stations.loc[names] for names in ends)
    on = flags(rectifier, "connected") & flags(inverter, "connected")

    # The loss in the conductor is that at the set point.
    first, second = (1 - numbers(end, "loss_factor") / 100 for end in (rectifier, inverter))
    pf = numbers(lines, "target_p")
    loss0 = second * numbers(lines, "r") * (first * pf / numbers(lines, "nominal_v")) ** 2
    loss1 = 1 - first * second
    pt = pf - loss0 - loss1 * pf

    units = _converters(source, buses, stations.loc[ends.ravel()], np.r_[-pf, pt], np.r_[on, on])
    bus, qg, qmin, qmax = units[["bus", "qg", "qmin", "qmax"]].to_numpy(float).T.reshape(4, 2, -1)
    dcline = table(
        DcLines,
        *(*bus + 1, on, pf, pt, *qg),
        qminf=qmin[0],
        qmint=qmin[1],
        qmaxf=qmax[0],
        qmaxt=qmax[1],
        pmin=0,
        pmax=numbers(lines, "max_p"),
        loss0=loss0,
        loss1=loss1,
    )
    emulation = source.extension("hvdcAngleDroopActivePowerControl").reindex(lines.index)
    text = "AC emulation is not modelled, so these DC lines keep their set point"
    source.note(text, lines.index, on & flags(emulation, "enabled"))
    ranges = source.extension("hvdcOperatorActivePowerRange").reindex(lines.index)
    forwards, backwards = (numbers(ranges, f"opr_from_cs{way}") for way in ("1_to_cs2", "2_to_cs1"))
    allowed = np.where(ends[0] == lines["converter_station1_id"], forwards, backwards)

    alone = vsc[flags(vsc, "connected") & ~vsc.index.isin(ends[:, on].ravel())]
    spare = _converters(source, buses, alone, np.zeros(len(alone)), flags(alone, "connected"))
    return dcline.replace(pmax=np.fmin(dcline.pmax, allowed)), units, spare


def _converters(source: Source, buses: BusMap, frame: Frame, pg: Floats, on: Mask) -> Frame:
    """A line-commutated one draws reactive power, at its power factor."""
    vsc = source["vsc_converter_stations"].reindex(frame.index)
    drawn = np.abs(pg * np.tan(np.arccos(numbers(frame, "power_factor"))))
    is_lcc = ~np.isnan(drawn)
    limits = reactive_limits(source, vsc, pg)
    return unit_list(
        frame,
        buses.at(frame),
        on=on,
        is_lcc=is_lcc,
        qg=np.where(is_lcc, -drawn, numbers(vsc, "local_target_q", 0)),
        **{name: np.where(is_lcc, -drawn, limits[name]) for name in ("qmin", "qmax")},
        q_range=limits["q_range"],
        **voltage_control(source, buses, vsc),
    )
