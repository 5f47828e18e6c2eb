"""A result's market, buses, branches and generators as tables."""

import numpy as np

from otsengine.network import Network
from otsengine.network.gauges import loadings
from otsengine.network.network import branch_names_of
from otsengine.output.report.figures import (
    MARKET_HEADERS,
    Listing,
    figure,
    is_penalised,
    market_figures,
    money,
)
from otsengine.result import Result
from otsengine.support.arrays import Floats, Indices

MOST_ROWS = 500


def market_listing(result: Result) -> Listing:
    columns = {"value": [money(result.cost), *market_figures(result.market)]}
    if result.market_before:
        cost = result.objective_before if result.objective == result.cost else None
        cost = cost if result.cost_before is None else result.cost_before
        before = [money(cost), *market_figures(result.market_before)]
        columns = {"before": before, "after": columns["value"]}
    rows = list(zip(("cost $/h", *MARKET_HEADERS), *columns.values(), strict=True))
    title = "Market" + " (prices with the overload penalty)" * is_penalised(result)
    return Listing(title, ("", *columns), rows)


def element_listings(network: Network, result: Result) -> list[Listing]:
    return [_buses(network, result), _branches(network, result), _generators(network, result)]


def _buses(network: Network, result: Result) -> Listing:
    bus = result.bus
    names = {"bus": bus.id, **_named(network.bus_names)}
    figures = {
        "load MW": (network.bus.pd, 1),
        "voltage p.u.": (bus.vm, 4),
        "angle °": (bus.va, 2),
        "LMP $/MWh": (bus.lmp, 2),
        "energy": (bus.lmp_energy, 2),
        "loss": (bus.lmp_loss, 2),
        "congestion": (bus.lmp_congestion, 2),
        "reactive $/MVArh": (bus.lmp_q, 2),
    }
    return _listing("Buses", names, figures, bus.lmp, "dearest")


def _branches(network: Network, result: Result) -> Listing:
    table, branch = network.branch, result.branch
    flows = branch.pf, branch.qf, branch.pt, branch.qt
    loading = 100 * (loadings(network, flows) if branch.loading is None else branch.loading)
    names = {"row": np.arange(len(table)) + 1, **_named(branch_names_of(network))}
    names |= {"from": table.from_bus, "to": table.to_bus}
    figures = {
        "MW": (branch.pf, 1),
        "MVAr": (branch.qf, 1),
        "loading %": (loading, 1),
        "FMP $/MVAh": (branch.fmp, 2),
    }
    status = {"status": np.where(branch.closed, "closed", "open")}
    return _listing("Branches", names | status, figures, loading, "most loaded")


def _generators(network: Network, result: Result) -> Listing:
    table, gen = network.gen, result.gen
    names = {"row": np.arange(len(table)) + 1, **_named(network.gen_names), "bus": table.bus}
    figures = {"MW": (gen.pg, 1), "at most": (table.pmax, 1), "MVAr": (gen.qg, 1)}
    return _listing("Generators", names, figures, gen.pg, "largest")


def _named(names: tuple[str, ...] | None) -> dict[str, Indices]:
    return {"name": np.array(names)} if names else {}


def _listing(
    title: str,
    names: dict[str, Indices],
    figures: dict[str, tuple[Floats, int]],
    rank: Floats,
    foremost: str,
) -> Listing:
    """Every row in the file's order, or the foremost of too many. Unknown columns are left out."""
    shown = np.arange(len(rank))
    if len(rank) > MOST_ROWS:
        shown = np.argsort(-rank, kind="stable")[:MOST_ROWS]
        title += f": the {MOST_ROWS} {foremost} of {len(rank):,}"
    columns = {name: values[shown].tolist() for name, values in names.items()}
    for name, (values, digits) in figures.items():
        if values is not None and not np.isnan(values).all():
            columns[name] = [figure(value, f"z,.{digits}f") for value in values[shown]]
    return Listing(title, list(columns), list(zip(*columns.values(), strict=True)))
