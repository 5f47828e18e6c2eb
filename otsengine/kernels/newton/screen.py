"""What flipping each branch's status would do to the cost, to second order, with no solve.

At a solution, let a branch add L to the Lagrangian, g to its gradient and H to the Newton matrix K.
The last two touch only the eight unknowns of its buses, where the inverse of K is Z. With σ = 1 to
close it and -1 to open it, the first Newton step moves those unknowns by d, and the cost by

    σ (L + g·d / 2),      (I + σ Z H) d = -σ Z g.

That is an outage distribution factor for the dispatch and its prices together. Any other unknown
moves as under the force -σ (g + H d), which tells what the step would overload.
"""

import math

import numpy as np

from otsengine.kernels.blocks.factor import aligned, substitute
from otsengine.kernels.blocks.pattern import Pattern, places
from otsengine.kernels.blocks.quads import dot, in_place, load, quad, splat, store
from otsengine.kernels.blocks.selected import invert
from otsengine.kernels.newton.equations import (
    BY_ANGLE,
    BY_FROM,
    BY_TO,
    FLOW,
    REACH,
    evaluate_flows,
)
from otsengine.kernels.newton.iteration import iterate
from otsengine.kernels.newton.model import VA, VM, Branches, Model, P, Q
from otsengine.kernels.newton.progress import Course, Goal
from otsengine.kernels.newton.state import Iterate, empty_work
from otsengine.kernels.newton.steps import Pace
from otsengine.kernels.newton.switches import set_switches
from otsengine.kernels.newton.system import condense_branches
from otsengine.support.arrays import Floats, Indices, Mask

# At the solution's own mu, a limit either binds for good or never will. At this one, a limit with
# a low price can let go, and one that is nearly reached begins to resist.
MU = 1e-4
NEVER = Goal(0.0, 0.0, 0.0)
# A flip joins others if it overloads less than this, in p.u., and keeps this share of its gain.
CALM, KEPT = 0.4, 0.6
LOOKS = 3  # candidates, for each flip that is wanted


class Screen:
    """`look` at a solution first. One thread may use it at a time."""

    def __init__(self, model: Model, pattern: Pattern, pace: Pace) -> None:
        self._model, self._pattern, self._pace = model, pattern, pace
        self._work = work = empty_work(model, pattern)
        branch, count = model.branch, len(model.branch.f)
        self._all_closed = work.switches._replace(closed=np.ones(count, bool))
        self._inverse = work.system.factor._replace(blocks=aligned(len(pattern.row), 4, 4))
        self._row = aligned(int(np.diff(pattern.start).max()), 4, 4)
        # With two buses to itself, each branch's part of the matrix can be read off.
        self._ends = np.column_stack([branch.f, branch.t]).astype(np.intp)
        own = 2 * np.arange(count)
        self._apart = model._replace(
            branch=branch._replace(
                f=places(own),
                t=places(own + 1),
                block=places(2 * count + own // 2),
                forward=np.ones(count, bool),
            )
        )
        self._parts = work.system._replace(matrix=aligned(3 * count, 4, 4))
        self._changes, self._forces = np.zeros(count), aligned(count, 8)

    def look(self, solution: Iterate, closed: Mask) -> Floats | None:
        """By branch, the change in $/h. It means nothing for a bridge. None if it cannot tell."""
        model, pattern, work = self._model, self._pattern, self._work
        work.switches.closed[:] = closed
        set_switches(model, pattern, work.switches)
        if not self._factorise(solution):
            return None
        self._inverse.blocks[:] = work.system.factor.blocks
        invert(pattern, self._inverse, self._row)

        work.point.bus[:], work.point.dual[:] = solution.bus, solution.dual
        evaluate_flows(model, self._all_closed, work.point, work.values)
        apart = work.point._replace(bus=solution.bus.take(self._ends.ravel(), axis=0))
        self._parts.matrix[:] = 0.0
        condense_branches(self._apart, self._all_closed, apart, work.values, self._parts)
        _find_gradients(model, work.point, work.values.flows, self._changes, self._forces)
        blocks, system = (self._inverse.blocks, self._parts.matrix), aligned(3, 8, 12)
        _respond(
            model.branch,
            pattern,
            work.switches.closed,
            *blocks,
            system,
            self._changes,
            self._forces,
        )
        return model.price * np.nan_to_num(self._changes, nan=0.0, posinf=0.0, neginf=0.0)

    def together(self, branches: Indices, most: int) -> list[int]:
        """The first of these flips, and those that promise to pay beside it, in their order."""
        model, work = self._model, self._work
        closed, step = work.switches.closed.copy(), work.step.bus
        moved, touched = aligned(len(step), 4), np.zeros(len(step), bool)
        chosen: list[int] = []
        overload = 0.0
        for b in branches[: LOOKS * most].tolist():
            ends, force = self._ends[b], self._forces[b].reshape(2, 4)
            beside = self._changes[b] - np.vdot(force, moved[ends])
            if chosen and (touched[ends].any() or beside > KEPT * self._changes[b]):
                continue
            step[:] = 0.0
            step[ends], closed[b] = force, not closed[b]
            substitute(self._pattern, work.system.factor, step)
            step += moved
            after = _overload(model.branch, closed, work.values.flows, step)
            if after <= overload + CALM:
                chosen.append(b)
                moved[:], touched[ends], overload = step, True, after
            elif chosen:
                closed[b] = not closed[b]
            else:
                return [b]
            if len(chosen) == most:
                break
        return chosen

    def _factorise(self, solution: Iterate) -> bool:
        """By one iteration from the solution, with its limits on the central path at `MU`."""
        model, pattern, work = self._model, self._pattern, self._work
        point, active = work.point, work.switches.active
        point.bus[:], point.column[:] = solution.bus, solution.column
        lead = solution.slack - solution.dual
        larger = (np.abs(lead) + np.sqrt(lead * lead + 4 * MU)) / 2
        point.slack[:] = np.where(active, np.where(lead > 0, larger, MU / larger), 1.0)
        point.dual[:] = active * MU / point.slack
        work.step.slack[:] = work.step.dual[:] = 0.0
        return iterate(model, pattern, work, None, NEVER, self._pace, Course(), 1).iterations == 1


@in_place
def _find_gradients(model: Model, point: Iterate, flows: Floats, worth: Floats, g: Floats) -> None:
    """Each branch's L and g, with those of its own limits."""
    branch, x, dual, count = model.branch, point.bus, point.dual, len(worth)
    upper, lower = model.bounds_at
    for b in range(count):
        f, t, flow = branch.f[b], branch.t[b], load(flows, 5 * b + FLOW)
        prices = quad(x[f, P], x[f, Q], x[t, P], x[t, Q])
        worth[b] = dot(prices, flow)
        on_size = quad(dual[b], dual[b], dual[count + b], dual[count + b])
        prices = prices + on_size * flow * load(flows, 5 * b + REACH)
        by_angle = dot(prices, load(flows, 5 * b + BY_ANGLE)) + dual[upper + b] - dual[lower + b]
        g[b, VA], g[b, 4 + VA] = by_angle, -by_angle
        g[b, VM] = dot(prices, load(flows, 5 * b + BY_FROM))
        g[b, 4 + VM] = dot(prices, load(flows, 5 * b + BY_TO))
        g[b, P], g[b, Q], g[b, 4 + P], g[b, 4 + Q] = flow[0], flow[1], flow[2], flow[3]


@in_place
def _respond(
    branch: Branches,
    pattern: Pattern,
    closed: Mask,
    inverse: Floats,
    parts: Floats,
    scratch: Floats,
    change: Floats,
    force: Floats,
) -> None:
    """`change` and `force` hold L and g at first. A row of `scratch` has three quads."""
    z, h, system, count = scratch[0], scratch[1], scratch[2], len(closed)
    for b in range(count):
        sign, between = -1.0 if closed[b] else 1.0, inverse[pattern.slot[branch.block[b]]]
        at_from, at_to = inverse[pattern.slot[branch.f[b]]], inverse[pattern.slot[branch.t[b]]]
        _join(at_from, between, at_to, branch.forward[b], z)
        _join(parts[2 * b], parts[2 * count + b], parts[2 * b + 1], True, h)
        for i in range(8):
            h[i, 8] = force[b, i]
        for i in range(8):
            left = right = splat(0.0)
            last = 0.0
            for k in range(8):
                weight = sign * z[i, k]
                left, right = left + weight * load(h, 3 * k), right + weight * load(h, 3 * k + 1)
                last += weight * h[k, 8]
            store(system, 3 * i, left)
            store(system, 3 * i + 1, right)
            system[i, 8] = last
            system[i, i] += 1.0
        _solve(system)  # for -d
        for i in range(8):
            change[b] -= force[b, i] * system[i, 8] / 2
            for k in range(8):
                force[b, i] -= h[i, k] * system[k, 8]
            force[b, i] *= -sign
        change[b] *= sign


@in_place
def _join(first: Floats, between: Floats, second: Floats, forward: bool, whole: Floats) -> None:
    """A symmetric 8×8 matrix. The rows of `between` are the first's if it is `forward`."""
    for i in range(4):
        for j in range(4):
            whole[i, j], whole[4 + i, 4 + j] = first[i, j], second[i, j]
            whole[i, 4 + j] = whole[4 + j, i] = between[i, j] if forward else between[j, i]


@in_place
def _solve(system: Floats) -> None:
    """Gauss-Jordan elimination with row exchanges. Column 8 becomes the solution."""
    for k in range(8):
        pivot = k
        for i in range(k + 1, 8):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        inverse = 1 / system[pivot, k]
        for part in range(3):
            row = inverse * load(system, 3 * pivot + part)
            store(system, 3 * pivot + part, load(system, 3 * k + part))
            store(system, 3 * k + part, row)
        for i in range(8):
            multiple = system[i, k] * (i != k)
            for part in range(3):
                row = load(system, 3 * i + part) - multiple * load(system, 3 * k + part)
                store(system, 3 * i + part, row)


@in_place
def _overload(branch: Branches, closed: Mask, flows: Floats, step: Floats) -> float:
    """In p.u., summed over the closed branches, once the buses have taken this step."""
    total = 0.0
    for b in range(len(closed)):
        f, t = branch.f[b], branch.t[b]
        flow = load(flows, 5 * b + FLOW) + (step[f, VA] - step[t, VA]) * load(
            flows, 5 * b + BY_ANGLE
        )
        flow = flow + step[f, VM] * load(flows, 5 * b + BY_FROM)
        flow = flow + step[t, VM] * load(flows, 5 * b + BY_TO)
        squares = flow * flow
        size = math.sqrt(max(squares[0] + squares[1], squares[2] + squares[3]))
        total += closed[b] * max(size - branch.rating[b], 0.0)
    return total
