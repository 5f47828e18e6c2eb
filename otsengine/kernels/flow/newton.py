"""Newton's method in all four lanes: directly, or carefully along a path from the start."""

import math

from otsengine.kernels.blocks.lu import pair, put_pair
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import Quad, in_place, larger, load, splat, store
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.equations import factorise_jacobian, imbalance, solve
from otsengine.kernels.flow.lanes import LANES, Lanes
from otsengine.kernels.flow.model import Model, Setting
from otsengine.kernels.flow.regulation import begin, settle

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
ROUNDS = 40  # of settling the units at their limits


@in_place
def converge(
    model: Model, setting: Setting, control: Control | None, lanes: Lanes, careful: bool
) -> int:
    """A bit for each lane that reaches a solution, within the units' limits if those bind."""
    if control is not None:
        return _within_limits(model, setting, control, lanes, careful)
    return _along_path(model, setting.slack, control, lanes, careful, model.tolerance)


@in_place
def _within_limits(
    model: Model, setting: Setting, control: Control, lanes: Lanes, careful: bool
) -> int:
    begin(model, setting, control, lanes, control.aims.warm and not careful)
    # A rough solution shows who must switch, where a mistake can be taken back.
    rough = ON_THE_WAY if control.aims.releases and control.aims.q_limits else model.tolerance
    solved = _along_path(model, setting.slack, control, lanes, careful, rough)
    for _ in range(ROUNDS):
        if settle(model, setting, control, lanes, solved):
            solved = _along_path(model, setting.slack, control, lanes, careful, rough)
        elif _within(imbalance(model, control, lanes), model.tolerance) == solved:
            return solved
        else:
            solved = _newton(model, setting.slack, control, lanes, model.tolerance, math.inf)
    return 0


@in_place
def _along_path(
    model: Model,
    slack: Places,
    control: Control | None,
    lanes: Lanes,
    careful: bool,
    tolerance: float,
) -> int:
    """A careful solve pretends that the start is balanced, and withdraws that help bit by bit."""
    solved = 0
    if careful:
        _note_imbalance(model, control, lanes)
        _offset_wanted(lanes, -1.0)
    for stage in range(0 if careful else len(PATH), len(PATH) + 1):
        on_the_way = stage < len(PATH)
        if on_the_way:
            _offset_wanted(lanes, PATH[stage])
        solved = _newton(model, slack, control, lanes, ON_THE_WAY if on_the_way else tolerance, 0.0)
        if not solved:
            break
    return solved


@in_place
def _newton(
    model: Model,
    slack: Places,
    control: Control | None,
    lanes: Lanes,
    tolerance: float,
    before: float,
) -> int:
    """The error `before` decides whether the first step takes fresh factors: with 0, it does."""
    last = error = splat(before)
    for iteration in range(ITERATIONS + 1):
        error, running, slow = imbalance(model, control, lanes), False, False
        for lane in range(LANES):
            if tolerance**2 < error[lane] < DIVERGED**2:
                running, slow = True, slow or error[lane] > CONTRACTION**2 * last[lane]
        # With no step to take, the next call would be left the factors of other outages.
        if slow or (control is not None and not (iteration or before)):
            factorise_jacobian(model, control, lanes)
        if not running or iteration == ITERATIONS:
            break
        solve(model, slack, lanes, lanes.step)
        _advance(control, lanes, _trusted_share(model, lanes))
        last = error
    return _within(error, tolerance)


@in_place
def _within(error: Quad, tolerance: float) -> int:
    solved = 0
    for lane in range(LANES):
        solved |= (error[lane] <= tolerance**2) << lane
    return solved


@in_place
def _trusted_share(model: Model, lanes: Lanes) -> Quad:
    step, longest = lanes.step, splat(1.0)
    for b in range(len(model.f)):
        turn = load(step, 2 * model.f[b]) - load(step, 2 * model.t[b])
        turn = 1 / ANGLE_REACH * load(lanes.closed, b) * turn
        longest = larger(larger(turn, -1.0 * turn), longest)
    for i in range(len(lanes.voltage)):
        stretch = 1 / MAGNITUDE_REACH * load(step, 2 * i + 1)
        longest = larger(larger(stretch, -1.0 * stretch), longest)
    return splat(1.0) / longest


@in_place
def _advance(control: Control | None, lanes: Lanes, share: Quad) -> None:
    """V (1 + dρ) e^(j dθ). With tan(dθ / 2) ≈ s / c, (c + js)² / (c² + s²) turns with no sine."""
    one = splat(1.0)
    for i in range(len(lanes.voltage)):
        (turn, stretch), (e, f) = pair(lanes.step, i), pair(lanes.voltage, i)
        half = 0.5 * share * turn
        s, c = half * (one - 1 / 15 * half * half), one - 0.4 * half * half
        size = (one + share * load(lanes.free, i) * stretch) / (c * c + s * s)
        cos, sin = size * (c * c - s * s), 2.0 * size * c * s
        put_pair(lanes.voltage, i, e * cos - f * sin, e * sin + f * cos)
        store(lanes.angle, i, load(lanes.angle, i) + 2.0 * half)
        given_up = share * load(lanes.taken, i) * load(lanes.share, i)
        store(lanes.wanted, 2 * i, load(lanes.wanted, 2 * i) - given_up)
    if control is not None:
        for k, i in enumerate(control.wiring.bus):
            node = len(lanes.voltage) + control.wiring.group[k]
            more = share * load(control.drive, k) * load(lanes.step, 2 * node + 1)
            store(lanes.made, i, load(lanes.made, i) + more)
            store(lanes.wanted, 2 * i + 1, load(lanes.wanted, 2 * i + 1) + more)


@in_place
def _note_imbalance(model: Model, control: Control | None, lanes: Lanes) -> None:
    imbalance(model, control, lanes)
    for k in range(2 * len(lanes.step)):
        store(lanes.offset, k, load(lanes.step, k))


@in_place
def _offset_wanted(lanes: Lanes, share: float) -> None:
    for k in range(2 * len(lanes.step)):
        store(lanes.wanted, k, load(lanes.wanted, k) + share * load(lanes.offset, k))
