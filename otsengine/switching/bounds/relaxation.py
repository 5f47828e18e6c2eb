"""The relaxations that bounds on switching come from."""

from dataclasses import replace

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.currents import current_limits
from otsengine.assembly.switches import may_open, no_lone_bus
from otsengine.formulations import build
from otsengine.formulations.relaxations import switched_cone
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem


def switched_relaxation(
    network: Network, options: Options, *, angle_cuts: bool = True, currents: bool = False
) -> Problem:
    """A relaxation of `soc-ots` with whole z. With limits on `currents`, of AC switching alone.

    Without the `angle_cuts` it also relaxes formulations 7 to 9, whose envelopes allow more.
    Connectivity is relaxed to a closed branch at every bus: its flow rows do nothing for the
    continuous bound but slow it down.
    """
    rows = tuple((grid_of(network).service.branch[may_open(network, options)] + 1).tolist())
    loose = replace(options, switchable=rows, allow_islands=True, variables="branch-flow")
    model = Builder(network, loose)
    z, products = switched_cone(model, with_angle_cuts=angle_cuts)
    if currents:
        current_limits(model, products, z)
    if not options.allow_islands:
        no_lone_bus(model, z)
    return replace(model.finish("soc-ots"))  # a copy is not `as_assembled`, and nor is this


def strengthened(network: Network, options: Options) -> Problem:
    """Of AC switching, in one solve. It may cut off points of any cone model."""
    return switched_relaxation(network, options, currents=True)


def transport(network: Network, options: Options) -> Problem:
    """A relaxation of DC switching with no big-M: a branch that may open keeps only its rating."""
    problem, switchable = build(network, "dc", options), may_open(network, options)
    for block in ("pf_law", "angle_limit"):
        span, free = problem.rows[block], switchable[problem.owners[block].elements]
        lower = np.where(free, -np.inf, problem.row_lower[span])
        upper = np.where(free, np.inf, problem.row_upper[span])
        problem = problem.with_bounds(block, lower=lower, upper=upper)
    return problem
