"""`soc-ots` with cuts that the plain formulation leaves out, so that it equals `soc` at fixed z."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from otsengine.assembly.switches import may_open
from otsengine.formulations import build
from otsengine.network import Grid, Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.support.arrays import Floats


def strengthened(network: Network, options: Options) -> Problem:
    """A relaxation of AC switching under these options, with whole z.

    Connectivity is relaxed to a closed branch at every bus: its flow rows do nothing for the
    continuous bound but slow it down.
    """
    grid = grid_of(network)
    rows = tuple((grid.service.branch[may_open(network, options)] + 1).tolist())
    loose = replace(options, switchable=rows, allow_islands=True, variables="branch-flow")
    problem = build(network, "soc-ots", loose)
    problem = problem.with_rows("current_limit", _current_limits(problem), upper=0)
    problem = replace(problem, upper=_with_current_bounds(problem))
    if options.allow_islands:
        return problem
    return problem.with_rows("degree", {"z": _incidence(grid)}, lower=1)


def _current_limits(problem: Problem) -> sparse.csr_array:
    """|I|² = |S|² / w ≤ rating² / w at each end, and 1 / w lies under its chord.

    The cone alone lets the squared current grow at will, and with it a fictitious loss.
    """
    grid, width = grid_of(problem.network), problem.A.shape[1]
    branch, bus, b = grid.branch, grid.bus, grid.branch.charging
    ends = (
        ("ef", branch.f, 1 / branch.tap**2, 1.0, -b),
        ("et", branch.t, 1.0, 1 - b * branch.x, b),
    )
    blocks = []
    for name, at, behind_tap, of_current, of_q in ends:
        low, high = bus.vmin[at] ** 2 * behind_tap, bus.vmax[at] ** 2 * behind_tap
        k = np.flatnonzero(np.isfinite(branch.rating) & (low > 0))
        low, high, scale = low[k], high[k], 1 / branch.rating[k] ** 2
        of_w = b[k] ** 2 / 4 * scale + 1 / (low * high)
        terms = {
            "current": np.broadcast_to(of_current, b.shape)[k] * scale,
            "q_series": of_q[k] * scale,
            name: np.broadcast_to(behind_tap, b.shape)[k] * of_w,
            "z": -(1 / low + 1 / high),
        }
        columns = np.concatenate([problem.columns[group].start + k for group in terms])
        entries = np.concatenate(list(terms.values())), (np.tile(np.arange(len(k)), 4), columns)
        blocks.append(sparse.csr_array(entries, shape=(len(k), width)))
    return sparse.csr_array(sparse.vstack(blocks))


def _with_current_bounds(problem: Problem) -> Floats:
    """The column bounds that the current limits imply. A dual bound is as good as its box."""
    grid, upper = grid_of(problem.network), problem.upper.copy()
    branch, current = grid.branch, upper[problem.columns["current"]]
    with np.errstate(divide="ignore"):
        at_end = branch.rating / grid.bus.vmin[branch.t]
    charging = np.abs(branch.charging) / 2 * grid.bus.vmax[branch.t]
    current.clip(max=(at_end + charging) ** 2, out=current)
    return upper


def _incidence(grid: Grid) -> sparse.csr_array:
    """The branches of each bus that has two or more."""
    graph = grid.adjacency
    entries = np.ones(len(graph.branch)), graph.branch, graph.start
    incidence = sparse.csr_array(entries, shape=(grid.buses, grid.branches))
    return incidence[np.flatnonzero(np.diff(graph.start) > 1)]
