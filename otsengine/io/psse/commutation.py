"""The steady state of a line-commutated DC line, in kV, kA and ohms.

With E the valve-side voltage of N bridges, and a the firing or the extinction angle:

    Vd = N (3√2/π E cos a - 3/π Xc Id)
    cos(a + u) = cos a - √2 Xc Id / E
    Q / P = (2u + sin 2a - sin 2(a + u)) / (cos 2a - cos 2(a + u))

These are the equations of Kimbark's Direct Current Transmission, where u is the overlap.
"""

import numpy as np

from otsengine.io.psse.records import Records
from otsengine.support.arrays import Floats

BY_POWER, BY_CURRENT = 1, 2  # a line's MDC
BRIDGE = 3 * 2**0.5 / np.pi
LEAST_OVERLAP = 1e-6  # rad: with none, Q / P is 0 / 0


def direct_current(line: Records, rectifier: Records, inverter: Records) -> tuple[Floats, Floats]:
    """The current, and by end the MW that the converter exchanges with its bus.

    SETVL is in A, or MW at the rectifier, or if negative MW at the inverter. The line holds
    VSCHD at RCOMP ohms from the inverter. With no VSCHD, it has no current and no losses.
    """
    mode, demand, kv = line.codes("MDC", 0, range(3)), line.numbers("SETVL"), line.numbers("VSCHD")
    own = [2 * end.numbers("NB", 1) * end.numbers("RC", 0) for end in (rectifier, inverter)]
    rise = np.array([line.numbers("RDC") + own[0], -own[1]]) - line.numbers("RCOMP", 0)
    # The root of |SETVL| = (VSCHD + rise Id) Id, at the end that sets the power.
    square = kv**2 + 4 * np.where(demand < 0, rise[1], rise[0]) * np.abs(demand)
    line.refuse((mode == BY_POWER) & (kv > 0) & (square < 0), "SETVL is more than it can carry")
    by_power = 2 * np.abs(demand) / (kv + np.sqrt(square.clip(0)))
    current = np.where(kv > 0, np.where(mode == BY_CURRENT, np.abs(demand) / 1000, by_power), 0)
    lossless = np.abs(demand) * (mode != BY_CURRENT)
    return current, np.where(kv > 0, (kv + rise * current) * current, lossless)


def reactive_draw(converter: Records, vm: Floats, current: Floats, mw: Floats) -> Floats:
    """MVAr: a row at the angle that the stored tap and bus voltage give, and one at the least.

    Outside the angle's range the tap would move: up to the least angle, or down into the range.
    """
    bridges, reactance = converter.numbers("NB", 1).clip(1), converter.numbers("XC", 0).clip(0)
    kv = np.where(current > 0, mw / current, np.inf)
    along = (kv / bridges + 3 / np.pi * reactance * current) / BRIDGE  # E cos a
    untapped = vm * converter.numbers("EBAS", 0) * converter.numbers("TR", 1)

    def angle_at(tap: Floats) -> Floats:
        return np.asarray(np.arccos(np.fmin(along * tap / untapped, 1).clip(0)))

    least, most = (np.radians(converter.numbers(name, 0)) for name in ("ANMN", "ANMX"))
    tap = converter.numbers("TAP", 1)
    stored, lowest = angle_at(tap), angle_at(np.maximum(tap, converter.numbers("TMX", 1.5)))
    angle = np.maximum(np.where(stored > most, (least + most) / 2, stored), np.fmax(least, lowest))
    angle = np.array([angle, least])
    ended = np.arccos((np.cos(angle) * (1 - 2**0.5 * reactance * current / along)).clip(-1, 1))
    ended = np.maximum(ended, angle + LEAST_OVERLAP)
    ratio = (2 * (ended - angle) + np.sin(2 * angle) - np.sin(2 * ended)) / (
        np.cos(2 * angle) - np.cos(2 * ended)
    )
    return np.asarray(mw * ratio)
