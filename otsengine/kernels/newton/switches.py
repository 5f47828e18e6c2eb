"""What follows from the statuses of the branches, and what each is worth."""

import math

from otsengine.kernels.blocks.pattern import Pattern
from otsengine.kernels.blocks.quads import dot, in_place, load, quad
from otsengine.kernels.newton.equations import FLOW, evaluate_flows
from otsengine.kernels.newton.model import VA, Model, P, Q
from otsengine.kernels.newton.state import Switches, Work
from otsengine.network.topology import find_root
from otsengine.support.arrays import Floats


@in_place
def set_switches(model: Model, pattern: Pattern, switches: Switches) -> None:
    """From the statuses, the limits in force and the islands."""
    branch, (closed, active, anchor) = model.branch, switches
    upper, lower = model.bounds_at
    for k in range(len(active)):
        active[k] = model.finite[k]
    for i in range(len(anchor)):
        anchor[i] = i
    for b in range(len(closed)):
        if closed[b]:
            i, j = find_root(anchor, branch.f[b]), find_root(anchor, branch.t[b])
            # A bus's slot is that of its diagonal block, so it rises with the elimination order.
            anchor[i] = anchor[j] = i if pattern.slot[i] > pattern.slot[j] else j
        else:
            active[b] = active[len(closed) + b] = active[upper + b] = active[lower + b] = 0.0
    for i in range(len(anchor)):
        anchor[i] = find_root(anchor, anchor[i])


@in_place
def find_slopes(model: Model, work: Work, slopes: Floats) -> None:
    """With a branch's admittance scaled by z, dL/dz at the point in `work`.

    That prices its flows at its two buses, and adds what they use up of its rating. Opening it
    also frees its angle.
    """
    x, dual, count, (upper, lower) = work.point.bus, work.point.dual, len(slopes), model.bounds_at
    evaluate_flows(model, work.switches, work.point, work.values)
    for b in range(count):
        f, t, flow = model.branch.f[b], model.branch.t[b], load(work.values.flows, 5 * b + FLOW)
        squares = flow * flow
        slopes[b] = (
            dot(quad(x[f, P], x[f, Q], x[t, P], x[t, Q]), flow)
            + dual[b] * math.sqrt(squares[0] + squares[1])
            + dual[count + b] * math.sqrt(squares[2] + squares[3])
            + abs((dual[upper + b] - dual[lower + b]) * (x[f, VA] - x[t, VA]))
        )
