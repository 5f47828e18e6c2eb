"""`tighten`: the same formulation, assembled again on narrower ranges."""

from dataclasses import replace

import numpy as np

from otsengine.assembly.angles import acute_range
from otsengine.assembly.dc import assumes_capacity
from otsengine.errors import UsageError
from otsengine.formulations import AC_FEASIBLE, APPROXIMATION, FORMULATIONS, build
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.opf.continuous import best_continuous
from otsengine.problem import Problem
from otsengine.solvers.base import Request
from otsengine.solvers.conic import cost_scale
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Progress
from otsengine.switching.bounds.region import Region, rules_of
from otsengine.switching.bounds.regional import AcRelaxation, DcRelaxation
from otsengine.switching.bounds.tightening import Tightener
from otsengine.switching.starts import suggest_topology

LEAST_GAIN = 0.03  # of the ranges, for another round to follow
HEADROOM = 1e-4  # of a known cost, or of a typical price if that is more, up to the ceiling
PADDING = 1e-3  # p.u. and radians around each range, which leaves the solver some interior


def tightened(problem: Problem, budget: Budget, seed: int) -> Problem:
    """No solution of the exact model that is as cheap as a known one is lost, on any topology."""
    formulation = FORMULATIONS[problem.formulation]
    network, options = problem.network, problem.options
    is_dc, grid = formulation.name == "dc-ots", grid_of(network)
    _check(problem)
    if is_dc and assumes_capacity(grid, options.dc_model):
        return _noting(problem, "nothing was tightened, as big-M is only assumed here")
    budget.report(Progress("tightening"))
    rules = rules_of(network, options if formulation.fixed else replace(options, max_open=0))
    try:
        relaxation = (DcRelaxation if is_dc else AcRelaxation)(network, options, rules)
    except UsageError as error:
        return _noting(problem, f"nothing was tightened, as {error}")
    cost, whole = _known_cost(problem, budget.share(0.3), seed), relaxation.whole
    ceiling = cost + HEADROOM * max(abs(cost), cost_scale(problem)) if cost < np.inf else None
    region = whole and Tightener(relaxation, ceiling).rounds(whole, budget, LEAST_GAIN)
    if whole is None or region is None:
        return _noting(problem, "nothing was tightened, as the exact model has no solution")

    if is_dc:
        options = replace(options, open_angles=tuple(np.abs(region.apart).max(axis=0).tolist()))
    else:
        network, options = _narrowed(problem, whole, region), replace(options, tightened=True)
    if formulation.name in ("dc-ots", "soc-ots"):  # the paper's models are not the exact one
        rows = grid.service.branch[region.status[0] == 0] + 1
        options = replace(options, switchable=tuple(rows.tolist()))
    under = "" if ceiling is None else f" that costs at most {ceiling:,.2f}"
    cut_short = ", as far as time allowed" if budget.spent else ""
    narrow = _noting(
        build(network, formulation.name, options),
        f"ranges were tightened to hold each {'DC' if is_dc else 'AC'} solution{under}{cut_short}",
    )
    return narrow.relaxed() if narrow.integer.any() and not problem.integer.any() else narrow


def _check(problem: Problem) -> None:
    formulation = FORMULATIONS[problem.formulation]
    if formulation.meaning == AC_FEASIBLE or formulation.name == "dc":
        raise UsageError(
            f"{formulation.name} has no envelope or big-M that tightening would sharpen: "
            "use it on a relaxation, a cone model or dc-ots"
        )
    if not (problem.as_assembled or _is_only_relaxed(problem)):
        raise UsageError("tightening assembles the problem anew, so it cannot keep your edits")


def _is_only_relaxed(problem: Problem) -> bool:
    fresh = build(problem.network, problem.formulation, problem.options).relaxed()
    arrays = "row_lower", "row_upper", "lower", "upper", "cost", "quadratic", "offset", "integer"
    same = all(np.array_equal(getattr(fresh, name), getattr(problem, name)) for name in arrays)
    return same and not (fresh.A - problem.A).count_nonzero()


def _known_cost(problem: Problem, budget: Budget, seed: int) -> float:
    """In the exact model. In AC nothing opened comes first, to keep the baseline in range."""
    network, exact = problem.network, "dc" if problem.formulation == "dc-ots" else "ac"

    def cost_of(network: Network) -> float:
        fixed = build(network, exact, replace(problem.options, open_angles=None))
        return best_continuous(fixed, None, Request(budget.silent().extended(1.0))).cost

    cost = cost_of(network)
    if FORMULATIONS[problem.formulation].fixed and (exact == "dc" or cost == np.inf):
        opened = ~suggest_topology(problem, budget.silent(), seed)
        cost = min(cost, cost_of(network.open(grid_of(network).service.branch[opened] + 1)))
    return cost


def _narrowed(problem: Problem, whole: Region, region: Region) -> Network:
    """A limit that tightening has not moved stays as the file has it, and keeps its price."""
    network = problem.network
    grid, padding = grid_of(network), np.array([[-PADDING], [PADDING]])
    square, angle = region.square + padding, region.angle + padding
    angle[:, (region.status[1] == 0) | (np.diff(angle, axis=0)[0] >= np.pi)] = [[-np.inf], [np.inf]]
    moved = np.array([angle[0] > whole.angle[0], angle[1] < whole.angle[1]])
    if FORMULATIONS[problem.formulation].meaning == APPROXIMATION:  # an envelope needs both ends
        assumed = acute_range(grid, problem.options)
        angle = np.array([np.maximum(angle[0], assumed.low), np.minimum(angle[1], assumed.high)])
        moved = np.tile(angle[0] < angle[1], (2, 1))
    else:
        moved |= moved[::-1] & np.isinf([grid.branch.angmin, grid.branch.angmax])
    voltage = np.sqrt(square.clip(*whole.square))
    narrower = np.array([square[0] > whole.square[0], square[1] < whole.square[1]])

    def limits(
        table: str, names: tuple[str, str], values: Floats, chosen: Floats
    ) -> dict[str, Floats]:
        columns = np.array([getattr(getattr(network, table), name) for name in names], float)
        rows = getattr(grid.service, table)
        columns[:, rows] = np.where(chosen, values, columns[:, rows])
        return dict(zip(names, columns, strict=True))

    return network.replace(
        bus=limits("bus", ("vmin", "vmax"), voltage, narrower),
        branch=limits("branch", ("angmin", "angmax"), np.degrees(angle), moved),
    )


def _noting(problem: Problem, note: str) -> Problem:
    noted = replace(problem, notes=(*problem.notes, note))
    return noted.vouched_for() if problem.as_assembled else noted
