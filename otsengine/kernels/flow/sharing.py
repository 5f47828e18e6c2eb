"""A mismatch shared among the units, each within its limits, as `network.rules.share_out` does."""

from otsengine.kernels.blocks.lu import clear
from otsengine.kernels.blocks.quads import in_place, load, store
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.lanes import LANES, Lanes
from otsengine.kernels.flow.model import Model, Setting

# Columns of `sums`, by slack bus: the output for each unit of weight, what is still to be shared,
# the weight that can go up and that can go down, that at no limit, and all weight.
LEVEL, GAP, UP, DOWN, MOVING, WHOLE = range(6)
CLOSE = 1e-11  # p.u.
PASSES = 50


@in_place
def share_real_power(model: Model, setting: Setting, control: Control, lanes: Lanes) -> None:
    """Divide anew what each island's units make, and leave the slack to those at no limit."""
    totals, slack = control.totals, setting.slack
    clear(totals)
    clear(lanes.share)
    for i in range(len(totals)):
        drawn = load(lanes.load, 2 * i)
        store(totals, slack[i], load(totals, slack[i]) + load(lanes.wanted, 2 * i) + drawn)
        store(lanes.wanted, 2 * i, -1.0 * drawn)
    aims, sums = control.aims, control.sums
    for lane in range(LANES):
        _find_levels(model, setting, control, lanes, lane)
        for u in range(len(model.bus)):
            i, weight = model.bus[u], setting.share[u] * lanes.working[len(model.f) + u, lane]
            own = sums[slack[i]]
            moves = _is_inside(control, u, aims.origin[u] + own[LEVEL] * weight)
            is_short = not own[MOVING] or abs(own[GAP]) > CLOSE
            if is_short and weight:
                control.output[u, lane] += own[GAP] * weight / own[WHOLE]
            lanes.wanted[i, 0, lane] += control.output[u, lane]
            lanes.share[i, lane] += weight * (moves or is_short)
            control.follows[u, lane] = moves or aims.low[u] == aims.high[u]


@in_place
def _is_inside(control: Control, u: int, output: float) -> bool:
    low, high = control.aims.low[u], control.aims.high[u]
    return bool(low < high and low <= output <= high)


@in_place
def _find_levels(model: Model, setting: Setting, control: Control, lanes: Lanes, lane: int) -> None:
    """Newton's method from the origin: as units only drop out on the way, it cannot overshoot."""
    aims, sums = control.aims, control.sums
    for u in range(len(model.bus)):
        sums[setting.slack[model.bus[u]], LEVEL] = 0.0
    for _ in range(PASSES):
        for u in range(len(model.bus)):
            slack = setting.slack[model.bus[u]]
            own = sums[slack]
            own[GAP] = control.totals[slack, lane]
            own[UP] = own[DOWN] = own[MOVING] = own[WHOLE] = 0.0
        for u in range(len(model.bus)):
            own, on = sums[setting.slack[model.bus[u]]], lanes.working[len(model.f) + u, lane]
            weight = setting.share[u] * on
            wanted = aims.origin[u] + own[LEVEL] * weight
            output = min(max(wanted, aims.low[u]), aims.high[u])
            control.output[u, lane] = on * output
            own[GAP] -= on * output
            own[UP] += weight * (output < aims.high[u])
            own[DOWN] += weight * (output > aims.low[u])
            own[MOVING] += weight * _is_inside(control, u, wanted)
            own[WHOLE] += weight
        is_done = True
        for u in range(len(model.bus)):
            own = sums[setting.slack[model.bus[u]]]
            slope = own[UP] if own[GAP] > 0 else own[DOWN]
            if abs(own[GAP]) > CLOSE and slope:
                own[LEVEL] += own[GAP] / slope
                own[GAP], is_done = 0.0, False
        if is_done:
            return
