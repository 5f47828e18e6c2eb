"""The relaxations that bounds on switching come from."""

from dataclasses import replace

from otsengine.assembly.builder import Builder
from otsengine.assembly.currents import current_limits
from otsengine.assembly.switches import may_open, no_lone_bus
from otsengine.formulations.relaxations import switched_cone
from otsengine.network import Network
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem


def strengthened(network: Network, options: Options) -> Problem:
    """A relaxation of AC switching under these options, with whole z: `soc-ots` with more cuts.

    Connectivity is relaxed to a closed branch at every bus: its flow rows do nothing for the
    continuous bound but slow it down.
    """
    rows = tuple((grid_of(network).service.branch[may_open(network, options)] + 1).tolist())
    loose = replace(options, switchable=rows, allow_islands=True, variables="branch-flow")
    model = Builder(network, loose)
    z, products = switched_cone(model)
    current_limits(model, products, z)
    if not options.allow_islands:
        no_lone_bus(model, z)
    return replace(model.finish("soc-ots"))  # a copy is not `as_assembled`, and nor is this
