"""AC power flow on one grid, at any set points and statuses, and after any outages."""

import math
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from scipy.sparse.linalg import spsolve

from otsengine.kernels.blocks.factor import aligned
from otsengine.kernels.flow.control import Aims, Control, Wiring, empty_control, wiring_of
from otsengine.kernels.flow.extremes import SOLVED, UNSOLVED, UNTRIED, Extremes, Ratings
from otsengine.kernels.flow.lanes import LANES, Lanes, empty_lanes
from otsengine.kernels.flow.model import Setting, model_of, setting_of, shares, slack_buses
from otsengine.kernels.flow.scan import scan
from otsengine.kernels.flow.sensitivities import Room, Sensitivities, differentiate
from otsengine.network.grid import OperatingPoint
from otsengine.network.network import Network, unpriced_grid_of
from otsengine.network.outages import INTACT, NO_DRAWS, Draws, Outages, Watched
from otsengine.network.rules import Rules, share_out
from otsengine.network.topology import island_roots
from otsengine.support.arrays import Complexes, Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.support.workers import in_parallel

# Outages times buses between two looks at the budget: some tens of milliseconds.
SLICE = 200_000
LEAST_COSINE = 0.9  # of the angle across a phase shifter's impedance, in a start worth trying first
NOT_KEPT, NO_DIRECTIONS = np.empty((0, 0), complex), np.empty((0, 0))


class PowerFlow:
    """Orders the buses once. One thread may use it at a time."""

    def __init__(self, network: Network, rules: Rules, draws: Draws = NO_DRAWS) -> None:
        grid = unpriced_grid_of(network)
        self.grid, self.rules = grid, rules
        self._wiring: Wiring | None = None
        edges, self._groups = np.zeros((2, 0), np.intp), np.zeros(0, np.intp)
        if rules.q_limits or (rules.regulated != grid.unit.bus).any():
            self._wiring = wiring_of(network, rules)
            edges, self._groups = self._wiring.edges(grid.buses), self._wiring.regulated
        nodes = grid.buses + len(self._groups)
        self._model, blocks = model_of(grid, rules.regulates, draws, nodes, edges)
        self._wiring = self._wiring and self._wiring._replace(blocks=blocks)
        self._lanes = empty_lanes(self._model)
        self._room: Room | None = None
        self._slacks: dict[bytes, Indices] = {}

    @property
    def held(self) -> Indices:
        """The buses whose voltage some unit holds."""
        return np.unique(self.rules.regulated[self.rules.regulates])

    def solve(self, point: OperatingPoint, *, shared: bool) -> OperatingPoint | None:
        """From these set points and this first guess. None if no solution is found.

        The imbalance is `shared`, as after a change to a solved state, or else is a file's own.
        """
        grid, slack = self.grid, self.slack(point.closed)
        ratings, only = Ratings(*np.zeros((2, grid.branches))), np.zeros(1, np.intp)
        for start, careful in self._starts(point, slack):
            setting, control = self._setting(start, shared=shared)
            found = Extremes.before_any(only + UNTRIED, grid.buses, grid.branches)
            work = self._model, setting, control, INTACT, only
            scan(*work, careful, ratings, math.inf, self._lanes, found, NOT_KEPT)
            if found.status[0] == SOLVED:
                return self._point(start, setting.share, control)
        return None

    def scan(
        self,
        point: OperatingPoint,
        outages: Outages,
        status: Indices,
        waiting: Indices,
        ratings: Ratings,
        budget: Budget,
        cutoff: float = math.inf,
        threads: int = 1,
    ) -> Extremes:
        """Solve the `waiting` outages in turn, and give each its `status`.

        Some stay untried if time runs out, or once the overload has passed `cutoff`, in p.u.
        """
        grid = self.grid
        self.slack(point.closed)  # once, and not by each thread
        size = LANES * (1 + SLICE // (LANES * grid.buses))
        slices = [waiting[first : first + size] for first in range(0, len(waiting), size)]
        queue = iter(slices)

        def work(lanes: Lanes) -> Extremes:
            found = Extremes.before_any(status.copy(), grid.buses, grid.branches)
            start = self._setting(point)
            for chosen in queue:
                if (
                    budget.spent
                    or self._try(start, outages, chosen, ratings, cutoff, lanes, found) > cutoff
                ):
                    break
            return found

        more = (empty_lanes(self._model) for _ in range(min(threads, len(slices)) - 1))
        tasks = [partial(work, lanes) for lanes in (self._lanes, *more)]
        return reduce(Extremes.merged, in_parallel(tasks, budget))

    def voltages(self, point: OperatingPoint, outages: Outages, chosen: Indices) -> Complexes:
        """A row by bus for each of the `chosen` outages: NaN if it has no solution, 0 if dead."""
        grid, voltages = self.grid, np.full((len(chosen), self.grid.buses), np.nan, complex)
        found = Extremes.before_any(
            np.full(len(outages.start) - 1, UNTRIED), grid.buses, grid.branches
        )
        ratings = Ratings(*np.zeros((2, grid.branches)))
        self._try(
            self._setting(point), outages, chosen, ratings, math.inf, self._lanes, found, voltages
        )
        return voltages

    def differentiate(
        self,
        point: OperatingPoint,
        outages: Outages,
        watched: Watched,
        prices: Floats,
        controls: Indices,
        directions: Floats = NO_DIRECTIONS,
    ) -> Sensitivities:
        """Of the `watched` flows, whose outages must have solutions, at a price for each."""
        grid, count, width = self.grid, len(prices), len(controls)
        # Outages with a price go together, since only their lanes need the second derivatives.
        worth = np.bincount(watched.outage, prices)[watched.outage] > 0
        order = np.lexsort((watched.outage, np.bincount(watched.outage)[watched.outage], worth))
        watched, prices = watched.only(order), prices[order]
        fenced = np.concatenate([[-1], watched.outage, [-1]])
        first = np.flatnonzero(fenced[1:] != fenced[:-1])
        found = Sensitivities(
            np.zeros(count, complex),
            np.zeros((count, width), complex),
            np.zeros((len(directions), width)),
            np.zeros(grid.buses, complex),
            np.zeros(grid.branches),
        )
        if (room := self._room) is None or len(room.row) != width:
            shapes = (grid.branches, 4), (grid.branches, 2), (grid.buses,), (width,)
            quads = (aligned(*shape, LANES) for shape in shapes)
            room = self._room = Room._make([*quads, np.zeros(width, np.intp)])
        work = self._model, *self._setting(point), outages, watched, first, prices, controls
        differentiate(*work, directions, self._lanes, room, found, watched.outage[first[:-1]])
        back = np.argsort(order)
        return found._replace(flow=found.flow[back], gradient=found.gradient[back])

    def slack(self, closed: Mask) -> Indices:
        """By bus, the slack bus of its island."""
        # Most changes of status leave the islands as they are, and that is quick to see.
        key = island_roots(self.grid.buses, self.grid.service.branch_ends, closed).tobytes()
        if key not in self._slacks:
            self._slacks = {key: slack_buses(self.grid, self.rules.regulates, closed)}
        return self._slacks[key]

    def _setting(
        self, point: OperatingPoint, *, shared: bool = True
    ) -> tuple[Setting, Control | None]:
        """With room of its own for the control, if the rules need one."""
        grid, rules, wiring, slack = self.grid, self.rules, self._wiring, self.slack(point.closed)
        share, several = shares(grid, rules, slack, shared=shared), grid.unit.bus[rules.holds_angle]
        setting = setting_of(point, slack, share, several, self._groups)
        if wiring is None:
            return setting, None
        vm = point.vm if rules.set_point is None else rules.set_point
        origin, low, high = rules.reach(point.p)
        aims = Aims(
            vm[wiring.regulated],
            origin.copy(),
            low,
            high,
            exempt=(setting.slack[wiring.bus] == wiring.bus) & (not rules.is_powsybl),
            q_limits=bool(rules.q_limits),
            releases=bool(shared or rules.is_powsybl),
            warm=shared,
        )
        return setting, empty_control(wiring, aims, grid.buses)

    def _try(
        self,
        start: tuple[Setting, Control | None],
        outages: Outages,
        chosen: Indices,
        ratings: Ratings,
        cutoff: float,
        lanes: Lanes,
        found: Extremes,
        voltages: Complexes = NOT_KEPT,
    ) -> float:
        """Directly, then carefully where that fails. Returns the overload so far."""
        work = self._model, *start, outages
        overload = scan(*work, chosen, False, ratings, cutoff, lanes, found, voltages)
        hard = np.flatnonzero(found.status[chosen] == UNSOLVED)
        if overload > cutoff or not hard.size:
            return overload
        again = voltages[hard] if len(voltages) else voltages
        overload = scan(*work, chosen[hard], True, ratings, math.inf, lanes, found, again)
        voltages[hard[: len(again)]] = again
        return overload

    def _starts(
        self, point: OperatingPoint, slack: Indices
    ) -> Iterator[tuple[OperatingPoint, bool]]:
        """The given voltages, then level ones that only follow the phase shifts.

        Angles that ignore a large shift, as a flat start does, go last: they can lead to a
        solution at collapsed voltages.
        """
        branch = self.grid.branch
        k = np.flatnonzero(branch.shift * point.closed)
        twist = point.va[branch.f[k]] - point.va[branch.t[k]] - branch.shift[k]
        given = [(point, False), (point, True)]
        if follows_shifts := (np.cos(twist) > LEAST_COSINE).all():
            yield from given
        level = self._levelled(point, slack)
        yield from ((level, False), (level, True))
        if not follows_shifts:
            yield from given

    def _levelled(self, point: OperatingPoint, slack: Indices) -> OperatingPoint:
        grid, branch = self.grid, self.grid.branch
        weight = np.abs(grid.admittances.ft) * point.closed
        pull = np.bincount(
            np.r_[branch.f, branch.t], np.r_[weight, -weight] * np.tile(branch.shift, 2), grid.buses
        )
        va = spsolve(grid.laplacian(weight, np.unique(slack)), pull) + point.va[slack]
        held = np.isin(np.arange(grid.buses), self.held)
        return point._replace(vm=np.where(held, point.vm, 1.0), va=va)

    def _point(
        self, start: OperatingPoint, share: Floats, control: Control | None
    ) -> OperatingPoint:
        """The first lane, with each bus's output divided among its units."""
        lanes, at, buses = self._lanes, self.grid.unit.bus, self.grid.buses
        voltage = lanes.voltage[:, 0, 0] + 1j * lanes.voltage[:, 1, 0]
        rough = start.va + lanes.angle[:buses, 0]  # it counts the whole turns
        made = lanes.power[:buses, 0, 0] + 1j * lanes.power[:buses, 1, 0] + self._model.load
        p = start.p if control is None else control.output[:, 0]
        extra, share = made.real - np.bincount(at, p, buses), share + (share == 0) * 1e-300
        p = p + extra[at] * share / np.bincount(at, share)[at]
        q, regulates = start.q.copy(), self.rules.regulates
        total = made.imag - np.bincount(at, q * ~regulates, buses)
        q[regulates] = self._reactive_outputs(total, control)
        return OperatingPoint(
            np.abs(voltage), rough + np.angle(voltage * np.exp(-1j * rough)), p, q, start.closed
        )

    def _reactive_outputs(self, total: Floats, control: Control | None) -> Floats:
        """Of the units that regulate, from the `total` of those at each bus."""
        rules, unit = self.rules, self.grid.unit
        limits = np.array([unit.qmin, unit.qmax])
        if control and len(rules.curves.points):
            limits = control.range[:, :, 0].T
        at, (low, high) = unit.bus[rules.regulates], limits[:, rules.regulates]
        if not rules.is_powsybl:
            return _same_share_of_range(at, np.array([low, high]), total)
        return share_out(
            total, at, rules.key[rules.regulates], ((0 * at).clip(low, high), low, high)
        )


def _same_share_of_range(at: Indices, limits: Floats, total: Floats) -> Floats:
    """By unit, its part of its bus's reactive output, so that all there reach a limit together."""

    def at_bus(values: Floats) -> Floats:
        return np.bincount(at, values)[at].astype(float)

    plenty = np.abs(total[at]) + at_bus(np.abs(np.where(np.isinf(limits), 0, limits)).sum(axis=0))
    low, high = limits.clip(-plenty, plenty)
    width = high - low + 1e-12
    return np.asarray(low + (total[at] - at_bus(low)) * width / at_bus(width))
