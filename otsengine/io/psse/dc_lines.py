"""The two-terminal DC lines of a RAW file: each carries up to its schedule."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from otsengine.io.draft import Draft, table
from otsengine.io.psse.commutation import direct_current, reactive_draw
from otsengine.io.psse.controls import NO_LIMIT, Regulation
from otsengine.io.psse.sections import Sections
from otsengine.network import DcLines
from otsengine.support.arrays import Floats, Indices, Mask

HOLDS_POWER = 2  # a VSC's TYPE; the other holds the DC voltage
HOLDS_VOLTAGE = 1  # a VSC's MODE; otherwise it holds a power factor


def add_dc_lines(draft: Draft, file: Sections) -> Regulation:
    """Gives that of their from ends, and then of their to ends."""
    commutated = _add_commutated(draft, file)
    regulation = _add_vsc(draft, file)
    draft.note(
        "DC lines carry up to their schedule, with losses in proportion: dcline row",
        np.arange(len(draft.dcline)) + 1,
    )
    return Regulation._make(np.pad(part, ((0, 0), (commutated, 0))).ravel() for part in regulation)


def _add_commutated(draft: Draft, file: Sections) -> int:
    """Gives how many there are."""
    line = file.table("two-terminal DC")
    converters = [file.table(line.kind, k, "converter") for k in (1, 2)]
    ends = np.array([converter.buses("IP", draft.bus.id) for converter in converters])
    on, vm = line.numbers("MDC", 0) != 0, draft.bus.vm[draft.rows("DC line", ends)]
    current, mw = direct_current(line, *converters)
    draws = [reactive_draw(converters[k], vm[k], current, mw[k]) for k in (0, 1)]
    q, high = -np.stack(draws, axis=1)
    scheduled = _scheduled(ends, on, mw[0], mw[0] - mw[1])
    rows = draft.add_dc_lines(
        _with_terminals(scheduled, vm, q, q, np.maximum(q, high)),
        [f"dcline {name}" for name in line.texts("NAME")],
    )
    draft.note(
        "line-commutated converters draw the reactive power of their schedule, "
        "whatever the voltage: dcline row",
        rows[on],
    )
    has_capacitor = np.any([converter.numbers("XCAP", 0) for converter in converters], axis=0)
    draft.note("not modelled: the commutating capacitors of dcline row", rows[on & has_capacitor])
    return len(line)


def _add_vsc(draft: Draft, file: Sections) -> Regulation:
    """Arrays have a row for each converter. One's DCSET is the MW that it feeds into its bus."""
    line = file.table("VSC DC line")
    converters = [file.table(line.kind, k, "VSC converter") for k in (1, 2)]

    def both(name: str, default: float | None = None) -> Floats:
        return np.array([converter.limits(name, default) for converter in converters])

    kind, setting = both("TYPE"), both("DCSET")
    on, holds = line.in_service("MDC") & kind.all(axis=0), kind == HOLDS_POWER
    line.refuse(on & ~holds.any(axis=0), "power is set by neither converter")
    fed, kv = np.where(holds[0], setting[0], setting[1]), (setting * ~holds).sum(axis=0)
    current = _current(np.abs(fed), kv)
    in_kw = np.maximum(both("ALOSS", 0) + both("BLOSS", 0) * 1000 * current, both("MINLOSS", 0))
    loss = in_kw.sum(axis=0) / 1000 + line.numbers("RDC") * current**2
    loss = np.where(holds.all(axis=0), -setting.sum(axis=0), loss)  # as PowSyBl writes them
    taken = np.abs(fed) + loss * (fed > 0)
    backwards = holds[0] == (fed > 0)

    def sender_first(values: NDArray[Any]) -> NDArray[Any]:
        return np.where(backwards, values[::-1], values)

    ends = sender_first(
        np.array([converter.buses("IBUS", draft.bus.id) for converter in converters])
    )
    at, fed = draft.rows("DC line", ends), np.array([-taken, taken - loss])
    regulates = sender_first(both("MODE", 1)) == HOLDS_VOLTAGE
    target = sender_first(both("ACSET", 1))
    q = fed * np.tan(np.arccos(np.where(regulates, 1, target.clip(-1, 1))))
    by_current = 3**0.5 * draft.bus.base_kv[at] * sender_first(both("IMAX", 0)) / 1000
    ratings = np.array([sender_first(both("SMAX", 0)), by_current])
    rating = np.where(ratings > 0, ratings, np.inf).min(axis=0)
    room = np.sqrt((rating**2 - fed**2).clip(0))
    low, high = (
        np.where(regulates, sender_first(limit).clip(-room, room), q)
        for limit in (both("MINQ", -NO_LIMIT), both("MAXQ", NO_LIMIT))
    )
    q, v = q.clip(low, high), np.where(regulates, target, draft.bus.vm[at])
    rows = draft.add_dc_lines(
        _with_terminals(_scheduled(ends, on, taken, loss), v, q, low, high),
        [f"vsc {name}" for name in line.texts("NAME")],
    )
    draft.note(
        "converters keep a schedule that is beyond their SMAX or IMAX: dcline row",
        rows[on & (np.hypot(fed, q) > rating).any(axis=0)],
    )
    return Regulation(regulates, sender_first(both("REMOT", 0)), sender_first(both("RMPCT", 100)))


def _with_terminals(line: DcLines, v: Floats, q: Floats, low: Floats, high: Floats) -> DcLines:
    """Each array has a row for the from ends, and one for the to ends."""
    columns = {"v": v, "q": q, "qmin": low, "qmax": high}
    return line.replace(
        **{name + end: both[k] for name, both in columns.items() for k, end in enumerate("ft")}
    )


def _current(mw: Floats, kv: Floats) -> Floats:
    """kA."""
    return mw / np.where(kv > 0, kv, np.inf)


def _scheduled(ends: Indices, on: Mask, taken: Floats, loss: Floats) -> DcLines:
    share = loss / np.where(taken > 0, taken, np.inf)
    return table(DcLines, *ends, on, taken, taken * (1 - share), pmin=0, pmax=taken, loss1=share)
