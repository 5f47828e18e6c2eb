"""How the flows after outages move with the set points: exact first and second derivatives.

With prices π on some flows, and λ from one adjoint solve, ψ = Σ Re(conj(π) S) - λ · imbalance is
stationary in the voltages. Its derivatives by anything else are those of the priced flows.
"""

from typing import NamedTuple

from otsengine.kernels.blocks.lu import add_pair, clear, pair, put_pair
from otsengine.kernels.blocks.pattern import Places
from otsengine.kernels.blocks.quads import Quad, dot, in_place, load, splat, store
from otsengine.kernels.flow.control import Control
from otsengine.kernels.flow.equations import (
    end_powers,
    factorise_jacobian,
    mutual_powers,
    solve,
    solve_transposed,
    square,
)
from otsengine.kernels.flow.lanes import LANES, Lanes, fill
from otsengine.kernels.flow.model import Model, Setting
from otsengine.kernels.flow.newton import converge
from otsengine.network.outages import Outages, Watched
from otsengine.support.arrays import Complexes, Floats, Indices


class Sensitivities(NamedTuple):
    """Per unit. By watched flow: the complex `flow`, and its `gradient` by each control.

    The rest is of Σ price · |flow|. `curvature` is its Hessian by the controls times each direction
    that was asked for, but for the curvature of |·| itself. `by_load` is its derivative by the real
    and reactive load of each bus, and `by_status` by a factor on each branch's admittance.
    """

    flow: Complexes
    gradient: Complexes
    curvature: Floats
    by_load: Complexes
    by_status: Floats


class Room(NamedTuple):
    """Quads: the `price` at each end of a branch, then ψ's `mutual` part by branch, its `own` part
    by bus, and the `effect` of each control on the equation that it enters, its `row`."""

    price: Floats
    mutual: Floats
    own: Floats
    effect: Floats
    row: Indices


@in_place
def differentiate(
    model: Model,
    setting: Setting,
    control: Control | None,
    outages: Outages,
    watched: Watched,
    first: Indices,
    prices: Floats,
    controls: Indices,
    directions: Floats,
    lanes: Lanes,
    room: Room,
    found: Sensitivities,
    chosen: Indices,
) -> None:
    """For the `chosen` outages, four at a time. The k-th has watched[first[k]:first[k + 1]].

    A control counts the units' real outputs, their reactive ones, then the buses' magnitudes.
    """
    slack = setting.slack
    for begin in range(0, len(chosen), LANES):
        group, span = chosen[begin : begin + LANES], first[begin : begin + LANES + 1]
        for attempt in range(2):
            fill(model, setting, outages, group, lanes)
            if converge(model, setting, control, lanes, attempt > 0) == (1 << LANES) - 1:
                break
        factorise_jacobian(model, control, lanes)
        _find_effects(model, setting, controls, lanes, room)
        if control is not None:
            _controlled_effects(model, control, controls, lanes, room)
        longest = 0
        for lane in range(len(group)):
            longest = max(longest, span[lane + 1] - span[lane])
        for turn in range(2 * longest if len(controls) else 0):
            part = 1j if turn % 2 else 1 + 0j
            _gradients(model, slack, watched, span, turn // 2, part, lanes, room, found)
        if _price(model, slack, watched, span, prices, lanes, room, found):
            _weigh_branches(model, lanes, room, found)
            if control is not None:
                _weigh_groups(control, lanes, room)
            for k in range(len(directions)):
                _curvature(model, slack, directions[k], lanes, room, found.curvature[k])


@in_place
def _find_effects(
    model: Model, setting: Setting, controls: Indices, lanes: Lanes, room: Room
) -> None:
    units = len(model.bus)
    for k in range(len(controls)):
        unit, bus = controls[k] % units, controls[k] - 2 * units
        if bus < 0:
            room.row[k] = 2 * model.bus[unit] + controls[k] // units
            store(room.effect, k, load(lanes.working, len(model.f) + unit))
        else:
            room.row[k] = 2 * bus + 1
            store(
                room.effect, k, 1 / abs(setting.voltage[bus]) * (splat(1.0) - load(lanes.free, bus))
            )


@in_place
def _controlled_effects(
    model: Model, control: Control, controls: Indices, lanes: Lanes, room: Room
) -> None:
    """A set point acts at its group's node, and not once that has let go. Nor does a unit's
    output, once its share has taken it to a limit."""
    units, regulated = len(model.bus), control.wiring.regulated
    for g in range(len(regulated)):
        control.root[regulated[g]] = g
    for k in range(len(controls)):
        if controls[k] < units:
            store(room.effect, k, load(room.effect, k) * load(control.follows, controls[k]))
        elif controls[k] >= 2 * units:
            g = control.root[controls[k] - 2 * units]
            node = len(lanes.voltage) + g
            room.row[k] = 2 * node + 1
            store(room.effect, k, control.aims.set_point[g] * load(lanes.free, node))


@in_place
def _flow_parts(
    model: Model, watched: Watched, k: int, lanes: Lanes, lane: int
) -> tuple[complex, complex]:
    """A watched flow, and its mutual part."""
    b, end = watched.branch[k], watched.end[k]
    whole = end_powers(model, lanes.voltage, b)[end]
    mutual = mutual_powers(model, lanes.voltage, b)[end]
    closed = lanes.closed[b, lane]
    return (
        closed * complex(whole[0][lane], whole[1][lane]),
        closed * complex(mutual[0][lane], mutual[1][lane]),
    )


@in_place
def _add_gradient(
    model: Model, watched: Watched, k: int, price: complex, lanes: Lanes, lane: int
) -> None:
    """Of Re(conj(price) S) by (θ, ρ), to `lanes.step`."""
    b, (flow, mutual) = watched.branch[k], _flow_parts(model, watched, k, lanes, lane)
    near, far = (model.t[b], model.f[b]) if watched.end[k] else (model.f[b], model.t[b])
    flow, mutual = price.conjugate() * flow, price.conjugate() * mutual
    lanes.step[near, 0, lane] -= mutual.imag
    lanes.step[far, 0, lane] += mutual.imag
    lanes.step[near, 1, lane] += 2 * flow.real - mutual.real
    lanes.step[far, 1, lane] += mutual.real


@in_place
def _gradients(
    model: Model,
    slack: Places,
    watched: Watched,
    first: Indices,
    turn: int,
    part: complex,
    lanes: Lanes,
    room: Room,
    found: Sensitivities,
) -> None:
    """Of the real or the imaginary `part` of one flow in each lane."""
    clear(lanes.step)
    for lane in range(len(first) - 1):
        if first[lane] + turn < first[lane + 1]:
            _add_gradient(model, watched, first[lane] + turn, part, lanes, lane)
    solve_transposed(model, slack, lanes, lanes.step)
    for control in range(len(room.row)):
        slope = load(room.effect, control) * load(lanes.step, room.row[control])
        for lane in range(len(first) - 1):
            if first[lane] + turn < first[lane + 1]:
                found.gradient[first[lane] + turn, control] += part * slope[lane]


@in_place
def _price(
    model: Model,
    slack: Places,
    watched: Watched,
    first: Indices,
    prices: Floats,
    lanes: Lanes,
    room: Room,
    found: Sensitivities,
) -> bool:
    """Note the flows, put π in `room.price` and λ in `lanes.offset`. False if none has a price."""
    clear(lanes.step)
    clear(room.price)
    priced = False
    for lane in range(len(first) - 1):
        for k in range(first[lane], first[lane + 1]):
            flow = found.flow[k] = _flow_parts(model, watched, k, lanes, lane)[0]
            if prices[k] and flow:
                price, priced = prices[k] / abs(flow) * flow, True
                _add_gradient(model, watched, k, price, lanes, lane)
                room.price[watched.branch[k], 2 * watched.end[k], lane] += price.real
                room.price[watched.branch[k], 2 * watched.end[k] + 1, lane] += price.imag
    solve_transposed(model, slack, lanes, lanes.step)
    for i in range(2 * len(slack)):
        store(lanes.offset, i, load(lanes.step, i))
    return priced


@in_place
def _total(lanes: Quad) -> float:
    return dot(lanes, splat(1.0))


@in_place
def _weigh_branches(model: Model, lanes: Lanes, room: Room, found: Sensitivities) -> None:
    """ψ = Σ own + Σ Re(mutual), which vary as e^(2ρ) and as e^(ρf + ρt + j (θf - θt))."""
    for i in range(len(room.own)):
        (p, q), free, shunt = pair(lanes.offset, i), load(lanes.free, i), pair(lanes.shunt, i)
        found.by_load[i] -= complex(_total(p), _total(free * q))
        drawn = shunt[0] * p + shunt[1] * free * q
        # A held magnitude is set as |V| and not as ρ, whose own curvature this takes back.
        held = 0.25 * (splat(1.0) - free) * q
        store(room.own, i, -1.0 * drawn * square(pair(lanes.voltage, i)) - held)
    for b in range(len(model.f)):
        whole, mutual = end_powers(model, lanes.voltage, b), mutual_powers(model, lanes.voltage, b)
        closed, real, imaginary = load(lanes.closed, b), splat(0.0), splat(0.0)
        for end in range(2):
            i, (p, q) = model.t[b] if end else model.f[b], pair(room.price, 2 * b + end)
            p = p - load(lanes.offset, 2 * i)
            q = q - load(lanes.free, i) * load(lanes.offset, 2 * i + 1)
            worth = p * whole[end][0] + q * whole[end][1]
            along = p * mutual[end][0] + q * mutual[end][1]
            found.by_status[b] += dot(worth, load(lanes.working, b))
            store(room.own, i, load(room.own, i) + closed * (worth - along))
            real = real + along
            imaginary = imaginary + (1.0 - 2 * end) * (p * mutual[end][1] - q * mutual[end][0])
        put_pair(room.mutual, b, closed * real, closed * imaginary)


@in_place
def _weigh_groups(control: Control, lanes: Lanes, room: Room) -> None:
    """As for a held magnitude, with the multiplier of the group's own node."""
    for g, i in enumerate(control.wiring.regulated):
        node = len(lanes.voltage) + g
        held = load(lanes.free, node) * load(lanes.offset, 2 * node + 1)
        store(room.own, i, load(room.own, i) - 0.25 * held * square(pair(lanes.voltage, i)))


@in_place
def _curvature(
    model: Model, slack: Places, direction: Floats, lanes: Lanes, room: Room, hessian: Floats
) -> None:
    """Add a product: the controls move the voltages, they ψ's gradient, and that the adjoint."""
    move, pull = lanes.step, lanes.offset
    clear(move)
    for control in range(len(direction)):
        row = room.row[control]
        store(move, row, load(move, row) + direction[control] * load(room.effect, control))
    solve(model, slack, lanes, move)
    clear(pull)
    for i in range(len(room.own)):
        put_pair(pull, i, splat(0.0), 4.0 * load(room.own, i) * load(move, 2 * i + 1))
    for b in range(len(model.f)):
        (turn_f, grow_f), (turn_t, grow_t) = pair(move, model.f[b]), pair(move, model.t[b])
        (real, imaginary), grow, turn = pair(room.mutual, b), grow_f + grow_t, turn_f - turn_t
        by_size, by_turn = real * grow - imaginary * turn, real * turn + imaginary * grow
        add_pair(pull, model.f[b], -1.0 * by_turn, by_size)
        add_pair(pull, model.t[b], by_turn, by_size)
    solve_transposed(model, slack, lanes, pull)
    for control in range(len(hessian)):
        hessian[control] += dot(load(room.effect, control), load(pull, room.row[control]))
