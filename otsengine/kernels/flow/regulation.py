"""Regulators that share a voltage, let go of it at a reactive limit, and take hold again."""

import math

from otsengine.kernels.blocks.lu import clear
from otsengine.kernels.blocks.quads import in_place, load, store
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.lanes import LANES, Lanes
from otsengine.kernels.flow.model import Model, Setting
from otsengine.kernels.flow.sharing import share_real_power
from otsengine.network.topology import find_root

MADE, KEYS = range(2)  # columns of `sums`: of the regulators that hold, by leading group
Q_TOLERANCE, AT_LIMIT, V_TOLERANCE = 5e-8, 1e-6, 1e-8  # p.u.
MOST_SWITCHES = 3  # as in PowSyBl: then a regulator stays at its limit, which ends any cycle


@in_place
def begin(model: Model, setting: Setting, control: Control, lanes: Lanes, warm: bool) -> None:
    """Take over freshly filled lanes. No bus's magnitude is held by its own row any more."""
    wiring, buses, branches = control.wiring, len(model.load), len(model.f)
    for i in range(buses):
        store(lanes.free, i, load(lanes.working, branches + len(model.bus) + i))
    for part in (lanes.made, control.key, control.side, control.switched):
        clear(part)
    share_real_power(model, setting, control, lanes)
    _find_ranges(model, control, lanes)
    for lane in range(LANES):
        for u in range(len(model.bus)):
            if model.regulates[u] and lanes.working[branches + u, lane]:
                c, i = wiring.regulator[u], model.bus[u]
                control.key[c, lane] += (
                    wiring.key[u] * lanes.free[wiring.regulated[wiring.group[c]], lane]
                )
                lanes.made[i, lane] += setting.power[u].imag
                lanes.wanted[i, 1, lane] += setting.power[u].imag
        for g in range(len(wiring.regulated)):
            lanes.wanted[buses + g, 0, lane] = 0.0
            lanes.wanted[buses + g, 1, lane] = 0.5 * control.aims.set_point[g] ** 2
        _find_leaders(model, control, lanes, lane)
        if warm and control.aims.q_limits:
            _start_at_limits(control, lanes, lane)
        _divide(control, lanes, lane)


@in_place
def settle(model: Model, setting: Setting, control: Control, lanes: Lanes, solved: int) -> bool:
    """Bring the units of the `solved` lanes back within their limits. True if any has switched."""
    share_real_power(model, setting, control, lanes)
    _find_ranges(model, control, lanes)
    switched = False
    for lane in range(LANES):
        if not solved >> lane & 1:
            lanes.voltage[0, 0, lane] = math.nan  # so that Newton's method spends no more on it
            continue
        switched |= control.aims.q_limits and _switch(control, lanes, lane)
        _divide(control, lanes, lane)
    return switched


@in_place
def _find_ranges(model: Model, control: Control, lanes: Lanes) -> None:
    """At the present outputs and voltages. A curve keeps its last values beyond its ends."""
    start, points = control.wiring.curves
    if not len(points):
        return
    clear(lanes.reactive)
    for u, i in enumerate(model.bus):
        for lane in range(LANES if model.regulates[u] else 0):
            low, high, k, last = model.qmin[u], model.qmax[u], start[u], start[u + 1] - 1
            if k <= last:
                p = control.output[u, lane]
                while k + 1 < last and points[k + 1, 0] < p:
                    k += 1
                left, right = points[k], points[min(k + 1, last)]
                along = min(max((p - left[0]) / max(right[0] - left[0], 1e-12), 0.0), 1.0)
                low = left[1] + along * (right[1] - left[1])
                high = left[2] + along * (right[2] - left[2])
                if left[3]:
                    e, f = lanes.voltage[i, 0, lane], lanes.voltage[i, 1, lane]
                    low, high = low * (e * e + f * f), high * (e * e + f * f)
            control.range[u, 0, lane], control.range[u, 1, lane] = low, high
            on = lanes.working[len(model.f) + u, lane]
            lanes.reactive[i, 0, lane] += on * low
            lanes.reactive[i, 1, lane] += on * high


@in_place
def _find_leaders(model: Model, control: Control, lanes: Lanes, lane: int) -> None:
    """Of the groups that closed ties join, the first that has a regulator left."""
    wiring, root, keys = control.wiring, control.root, control.sums[:, KEYS]
    for g in range(len(wiring.regulated)):
        root[wiring.regulated[g]], control.leader[g, lane], keys[g] = wiring.regulated[g], g, 0.0
    for c in range(len(wiring.bus)):
        keys[wiring.group[c]] += control.key[c, lane]
    for b in wiring.ties:
        root[model.f[b]], root[model.t[b]] = model.f[b], model.t[b]
    for b in wiring.ties:
        if lanes.closed[b, lane]:
            root[find_root(root, int(model.f[b]))] = find_root(root, int(model.t[b]))
    for k in range(wiring.links.shape[1]):
        g, earlier = wiring.links[0, k], wiring.links[1, k]
        is_joined = find_root(root, wiring.regulated[g]) == find_root(
            root, wiring.regulated[earlier]
        )
        if is_joined and keys[earlier]:
            control.leader[g, lane] = min(control.leader[g, lane], earlier)


@in_place
def _start_at_limits(control: Control, lanes: Lanes, lane: int) -> None:
    """Unless that leaves none to hold a voltage."""
    holding = 0
    for c, i in enumerate(control.wiring.bus):
        if control.key[c, lane] and not control.aims.exempt[c]:
            control.side[c, lane] = _side(lanes, i, lane, -AT_LIMIT)
        holding += control.key[c, lane] > 0 and not control.side[c, lane]
    for c in range(0 if holding else len(control.side)):
        control.side[c, lane] = 0.0


@in_place
def _side(lanes: Lanes, i: int, lane: int, beyond: float) -> float:
    if lanes.made[i, lane] > lanes.reactive[i, 1, lane] + beyond:
        return 1.0
    return -1.0 if lanes.made[i, lane] < lanes.reactive[i, 0, lane] - beyond else 0.0


@in_place
def _switch(control: Control, lanes: Lanes, lane: int) -> bool:
    """Where all would let go, the strongest goes on holding: else nothing sets the voltages."""
    aims, holding, changes, strongest = control.aims, 0, 0, -1
    _sum_holding(control, lanes, lane)
    for c, i in enumerate(control.wiring.bus):
        if not control.key[c, lane]:
            continue
        if control.side[c, lane]:
            may_return = aims.releases and control.switched[c, lane] < MOST_SWITCHES
            if may_return and _would_come_inside(control, lanes, c, lane):
                control.side[c, lane], changes = 0.0, changes + 1
        elif not aims.exempt[c] and _side(lanes, i, lane, Q_TOLERANCE):
            control.side[c, lane], changes = _side(lanes, i, lane, Q_TOLERANCE), changes + 1
            control.switched[c, lane] += 1
            strongest = c if strongest < 0 else strongest
        else:
            holding += 1
    if strongest >= 0 and not holding:
        control.side[strongest, lane], changes = 0.0, changes - 1
        control.switched[strongest, lane] -= 1
    return changes > 0


@in_place
def _would_come_inside(control: Control, lanes: Lanes, c: int, lane: int) -> bool:
    """By its share where others still hold the voltage, or else by that voltage."""
    leader, side = control.leader[control.wiring.group[c], lane], control.side[c, lane]
    keys = control.sums[leader, KEYS]
    if keys:
        share = control.key[c, lane] * control.sums[leader, MADE] / keys
        limit = lanes.reactive[control.wiring.bus[c], int(side > 0), lane]
        return bool(side * (limit - share) > Q_TOLERANCE)
    node = len(lanes.voltage) + leader
    return bool(side * (lanes.power[node, 1, lane] - lanes.wanted[node, 1, lane]) > V_TOLERANCE)


@in_place
def _sum_holding(control: Control, lanes: Lanes, lane: int) -> None:
    wiring, sums = control.wiring, control.sums
    for g in range(len(wiring.regulated)):
        sums[g, MADE] = sums[g, KEYS] = 0.0
    for c in range(len(wiring.bus)):
        if control.key[c, lane] and not control.side[c, lane]:
            leader = control.leader[wiring.group[c], lane]
            sums[leader, MADE] += lanes.made[wiring.bus[c], lane]
            sums[leader, KEYS] += control.key[c, lane]


@in_place
def _divide(control: Control, lanes: Lanes, lane: int) -> None:
    """Those that hold share what they make by their keys, and the others make their limit."""
    wiring, sums = control.wiring, control.sums
    _sum_holding(control, lanes, lane)
    for c, i in enumerate(wiring.bus):
        leader, side, made = (
            control.leader[wiring.group[c], lane],
            control.side[c, lane],
            lanes.made[i, lane],
        )
        control.drive[c, lane] = 0.0
        if side:
            made = lanes.reactive[i, int(side > 0), lane]
        elif control.key[c, lane]:
            control.drive[c, lane] = control.key[c, lane] / sums[leader, KEYS]
            made = control.drive[c, lane] * sums[leader, MADE]
        lanes.wanted[i, 1, lane] += made - lanes.made[i, lane]
        lanes.made[i, lane] = made
    for g in range(len(wiring.regulated)):
        lanes.free[len(lanes.voltage) + g, lane] = sums[g, KEYS] > 0
