"""`assemble`: a formulation's blocks, built on a network."""

from __future__ import annotations

import logging
from dataclasses import replace

from numpy.typing import ArrayLike

from otsengine.assembly.builder import Builder
from otsengine.errors import UsageError
from otsengine.formulations.registry import IN_PIECES, find_formulation
from otsengine.io.list_notes import with_list_notes
from otsengine.io.outages import OutageList, RowList, read_branches, read_outages
from otsengine.network import Network
from otsengine.problem import Options, Problem
from otsengine.problem.options import NEEDS_AC
from otsengine.support.clock import now


@with_list_notes
def assemble(
    network: Network,
    formulation: str | int = "ac",
    *,
    big_m: float | str = "auto",
    max_open: int | None = None,
    switchable: ArrayLike | None = None,
    allow_islands: bool = False,
    dc_model: str = "matpower",
    angle_limit: float = 60.0,
    variables: str | None = None,
    pieces: int = 1,
    outages: OutageList | None = None,
    monitor: RowList | None = None,
    overload_price: float = 2000.0,
    islanding: str = "solve",
    q_limits: bool = False,
    rules: str | None = None,
) -> Problem:
    """Build the matrices of a formulation, given by name or by the paper's number.

    big_m: "auto" for a valid M in each row, or one number for all rows.
    max_open: how many branches may open.
    switchable: which may: names or 1-based rows of the branch table, or a boolean mask over it.
    allow_islands: whether switching may cut the grid apart.
    dc_model: "matpower" (b = 1 / (x tap), with shifts) or "admittance" (b = x / (r² + x²)).
    angle_limit: degrees, for the paper's cone models where the file has no limit under 90°.
    variables: "ecs" or "branch-flow", the variables that the cone is written in.
    pieces: for formulations 4 and 9, the equal parts of each branch's angle range that have a
        McCormick envelope and a binary of their own.

    outages: for `dc` and `ac`: "all", a file, or a list such as [3, (4, 7), "gen 2"].
    monitor: the branches whose overload after an outage counts, as rows, a mask or a file.
    overload_price: $/MVAh. Infinity forbids any overload.
    islanding: "solve" the part that an outage leaves with the most Pmax, or "skip" that outage.
    q_limits: after an outage, a unit at its reactive limit lets go of its voltage.
    rules: of the power flow, "matpower" or "powsybl". By default, the network's own.

    A formulation ignores the other options that it has no use for.
    """
    rows, network = switchable_rows(network, switchable), with_rules(network, rules)
    options = Options(big_m, max_open, rows, allow_islands, dc_model, angle_limit, variables)
    options = with_pieces(options, pieces, formulation)
    if outages is None and monitor is not None:
        raise UsageError("monitored branches need outages to be monitored after")
    listed, watched = read_outages(network, outages), read_branches(network, monitor)
    options = replace(options, outages=listed, monitor=watched, overload_price=overload_price)
    secure = replace(options, islanding=islanding, q_limits=q_limits)  # checked, even if unused
    return formulate(network, formulation, options if listed is None else secure)


def formulate(network: Network, name: str | int, options: Options) -> Problem:
    """`build`, with the outages too."""
    if options.outages is None:
        return build(network, name, options)
    if (name := find_formulation(name).name) not in ("dc", "ac"):
        raise UsageError(
            f"outages are modelled in dc and ac, not in {name}: for a secure plan use switch"
        )
    if options.q_limits and name == "dc":
        raise UsageError(NEEDS_AC)
    from otsengine.assembly.outages import secured  # here, so that other problems never load it

    started = now()
    problem = secured(build(network, name, options))
    return replace(problem, assemble_seconds=now() - started).vouched_for()


def switchable_rows(network: Network, switchable: ArrayLike | None) -> tuple[int, ...] | None:
    if not isinstance(network, Network):
        package, name = type(network).__module__.partition(".")[0], type(network).__name__
        given = name if package == "builtins" else f"{package}'s {name}"
        raise UsageError(f"expected a Network, as from load(), not {given}: pass it to load first")
    return read_branches(network, switchable, "branch rows")


def with_pieces(options: Options, pieces: int, formulation: str | int) -> Options:
    options = replace(options, pieces=pieces)
    if pieces > 1 and (name := find_formulation(formulation).name) not in IN_PIECES:
        raise UsageError(f"{name} has no envelope to cut into pieces: use formulation 4 or 9")
    return options


def with_rules(network: Network, rules: str | None) -> Network:
    return network if rules is None or rules == network.rules else network.replace(rules=rules)


def build(network: Network, name: str | int, options: Options) -> Problem:
    """The formulation's own blocks, whatever outages the options list."""
    formulation = find_formulation(name)
    if formulation.variables:
        options = replace(options, variables=options.variables or formulation.variables[0])
        if options.variables not in formulation.variables:
            only = formulation.variables[0]
            raise UsageError(f"{formulation.name} exists in the {only} variables only")
    model = Builder(network, options)
    formulation.blocks(model)
    if options.big_m_is_below(model.valid_big_m):
        model.notes.append(
            f"big-M {options.big_m:g} is below {model.valid_big_m:.4g}, the least that is proven "
            "valid here, so it may cut off the best solution"
        )
        logging.getLogger(__package__).warning(model.notes[-1])
    return model.finish(formulation.name)
