"""Newton's method in all four lanes: directly, or carefully along a path from the start."""

import math

from otsengine.kernels.blocks.lu import pair, put_pair
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import Quad, in_place, larger, load, splat, store
from otsengine.kernels.flow.equations import factorise_jacobian, imbalance, solve
from otsengine.kernels.flow.lanes import LANES, Lanes
from otsengine.kernels.flow.model import Model, Setting

ITERATIONS = 15
# Old factors serve while each step cuts the imbalance to this share.
CONTRACTION = 0.03
DIVERGED = 1e6  # p.u.
# The longest move of an angle difference in radians, and of a magnitude as a share of it.
ANGLE_REACH, MAGNITUDE_REACH = 1.0, 0.4
# The shares of the first imbalance that a careful solve removes in turn. Near a collapse the path
# bends sharply, so they shrink.
PATH = (0.2, 0.2, 0.2, 0.15, 0.1, 0.07, 0.04, 0.025, 0.015)
ON_THE_WAY = 1e-4  # p.u.
Q_TOLERANCE = 5e-8  # p.u.


@in_place
def converge(model: Model, setting: Setting, lanes: Lanes, careful: bool) -> int:
    """A bit for each lane that reaches a solution, within the reactive limits if those bind."""
    solved = 0
    while True:
        # A careful solve pretends that the start is balanced, and withdraws that help bit by bit.
        if careful:
            _note_imbalance(model, lanes)
            _offset_wanted(lanes, -1.0)
        for stage in range(0 if careful else len(PATH), len(PATH) + 1):
            on_the_way = stage < len(PATH)
            if on_the_way:
                _offset_wanted(lanes, PATH[stage])
            tolerance = ON_THE_WAY if on_the_way else model.tolerance
            solved = _newton(model, setting.slack, lanes, tolerance)
            if not solved:
                break
        if not (setting.q_limits and _hold_at_limits(setting.slack, lanes, solved)):
            return solved


@in_place
def _newton(model: Model, slack: Places, lanes: Lanes, tolerance: float) -> int:
    last = splat(0.0)
    for iteration in range(ITERATIONS + 1):
        error, solved, running, slow = imbalance(model, lanes), 0, False, False
        for lane in range(LANES):
            if error[lane] <= tolerance**2:
                solved |= 1 << lane
            elif error[lane] < DIVERGED**2:
                running, slow = True, slow or error[lane] > CONTRACTION**2 * last[lane]
        if not running or iteration == ITERATIONS:
            break
        if slow:
            factorise_jacobian(model, slack, lanes)
        solve(model, slack, lanes, lanes.step)
        _advance(lanes, _trusted_share(model, lanes))
        last = error
    return solved


@in_place
def _trusted_share(model: Model, lanes: Lanes) -> Quad:
    step, longest = lanes.step, splat(1.0)
    for b in range(len(model.f)):
        turn = load(step, 2 * model.f[b]) - load(step, 2 * model.t[b])
        turn = 1 / ANGLE_REACH * load(lanes.closed, b) * turn
        longest = larger(larger(turn, -1.0 * turn), longest)
    for i in range(len(step)):
        stretch = 1 / MAGNITUDE_REACH * load(step, 2 * i + 1)
        longest = larger(larger(stretch, -1.0 * stretch), longest)
    return splat(1.0) / longest


@in_place
def _advance(lanes: Lanes, share: Quad) -> None:
    """V (1 + dρ) e^(j dθ). With tan(dθ / 2) ≈ s / c, (c + js)² / (c² + s²) turns with no sine."""
    one = splat(1.0)
    for i in range(len(lanes.step)):
        (turn, stretch), (e, f) = pair(lanes.step, i), pair(lanes.voltage, i)
        half = 0.5 * share * turn
        s, c = half * (one - 1 / 15 * half * half), one - 0.4 * half * half
        size = (one + share * load(lanes.free, i) * stretch) / (c * c + s * s)
        cos, sin = size * (c * c - s * s), 2.0 * size * c * s
        put_pair(lanes.voltage, i, e * cos - f * sin, e * sin + f * cos)
        store(lanes.angle, i, load(lanes.angle, i) + 2.0 * half)
        given_up = share * load(lanes.taken, i) * load(lanes.share, i)
        store(lanes.wanted, 2 * i, load(lanes.wanted, 2 * i) - given_up)


@in_place
def _note_imbalance(model: Model, lanes: Lanes) -> None:
    imbalance(model, lanes)
    for k in range(2 * len(lanes.step)):
        store(lanes.offset, k, load(lanes.step, k))


@in_place
def _offset_wanted(lanes: Lanes, share: float) -> None:
    for k in range(2 * len(lanes.step)):
        store(lanes.wanted, k, load(lanes.wanted, k) + share * load(lanes.offset, k))


@in_place
def _hold_at_limits(slack: Places, lanes: Lanes, solved: int) -> bool:
    """Each bus beyond its reactive range stays at that limit, and frees its voltage for good."""
    changed = False
    for i in range(len(slack)):
        for lane in range(LANES):
            if solved >> lane & 1 and not lanes.free[i, lane] and slack[i] != i:
                made = lanes.power[i, 1, lane] - lanes.wanted[i, 1, lane]
                held = min(max(made, lanes.reactive[i, 0, lane]), lanes.reactive[i, 1, lane])
                if math.fabs(made - held) > Q_TOLERANCE:
                    lanes.free[i, lane], changed = 1.0, True
                    lanes.wanted[i, 1, lane] += held
    return changed
