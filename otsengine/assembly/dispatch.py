"""What the units inject, and what it costs."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Variables


def real_dispatch(model: Builder) -> Variables:
    unit = model.grid.unit
    pg = model.variables("pg", unit.pmin, unit.pmax, of=model.units)
    _costs(model, pg)
    _links(model, pg)
    return pg


def complex_dispatch(model: Builder) -> tuple[Variables, Variables]:
    unit = model.grid.unit
    pg = model.variables("pg", unit.pmin, unit.pmax, of=model.units)
    qg = model.variables("qg", unit.qmin, unit.qmax, of=model.units)
    injection = Variables(
        np.concatenate([pg.columns, qg.columns]),
        np.concatenate([unit.pmin, unit.qmin]),
        np.concatenate([unit.pmax, unit.qmax]),
    )
    _costs(model, injection)
    _links(model, injection)
    return pg, qg


def _costs(model: Builder, injection: Variables) -> None:
    costs, count = model.grid.costs, len(injection.columns)
    constant = float(costs.constant[:count].sum())
    model.minimise(injection, costs.linear[:count], costs.quadratic[:count], constant)

    # A piecewise-linear cost is a column that lies on or above each of its segments.
    segment = np.flatnonzero(costs.owner < count)
    owner, slope, intercept = costs.owner[segment], costs.slope[segment], costs.intercept[segment]
    priced, curve = np.unique(owner, return_inverse=True)
    units = model.grid.units
    height = model.variables("piecewise_cost", of=model.units.only(priced % units))
    line = injection[owner] * slope + intercept
    model.at_least("cost_segment", height[curve], line, of=model.units.only(owner % units))
    model.minimise(height, 1.0)


def _links(model: Builder, injection: Variables) -> None:
    """A DC line delivers what it takes less its loss. A load may keep its power factor."""
    links = model.grid.links
    modelled = links.follower < len(injection.columns)
    leader, follower = links.leader[modelled], links.follower[modelled]
    follows = injection[leader] * links.gain[modelled] + links.offset[modelled]
    model.equal("link", injection[follower], follows, of=model.units.only(leader))
