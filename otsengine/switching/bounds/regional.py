"""Convex models of all the plans in a region. The smaller the region, the sharper they are."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.assembly.balance import dc_balance
from otsengine.assembly.builder import NO_OWNER, Builder
from otsengine.assembly.ceiling import cost_ceiling
from otsengine.assembly.cones import voltage_products, voltage_squares
from otsengine.assembly.currents import current_limits
from otsengine.assembly.cuts import angle_cuts, share_parallel, undecided_ends
from otsengine.assembly.dc import dc_law, switched_dc_reach
from otsengine.assembly.disjunction import disjunctive_dc_flows
from otsengine.assembly.dispatch import real_dispatch
from otsengine.assembly.envelopes import tangent_envelopes
from otsengine.assembly.flows import define_flows
from otsengine.assembly.loops import loop_laws
from otsengine.assembly.losses import dc_losses
from otsengine.assembly.sectors import sectors, turnless
from otsengine.assembly.terms import Variables
from otsengine.errors import UsageError
from otsengine.formulations.ac import balanced_flows
from otsengine.formulations.relaxations import sdp
from otsengine.network import Network
from otsengine.network.loops import short_loops
from otsengine.network.network import grid_of
from otsengine.problem import Options, Problem
from otsengine.support.arrays import Floats, Indices
from otsengine.switching.bounds.region import Region, Rules, settled, whole_region

ABSENT = -1


class Reading(NamedTuple):
    """By element of a region's field: it is centre + scale · x[column], if it has a column."""

    column: Indices
    centre: Floats
    scale: Floats


class Model(NamedTuple):
    """A problem, and how each field of its region reads from it."""

    problem: Problem
    readings: dict[str, Reading]


class Relaxation(ABC):
    """`whole` is the region of all plans, or None if the rules leave none."""

    whole: Region | None

    def __init__(self, network: Network, options: Options, rules: Rules) -> None:
        self.network, self.grid, self.rules = network, grid_of(network), rules
        self._options = replace(options, variables="branch-flow", big_m="auto")

    def settled(self, region: Region) -> Region | None:
        return settled(region, self.grid, self.rules)

    @abstractmethod
    def model(self, region: Region, ceiling: float | None = None) -> Model:
        """With a `ceiling`, of the plans that cost no more."""

    def _statuses(self, model: Builder, region: Region, branches: Indices) -> Variables:
        """z for these branches, within the caps. The others are open."""
        z, filed = model.variables("z", *region.status[:, branches]), self.rules.as_filed
        for number, (counted, most) in enumerate(self.rules.limits()):
            if np.count_nonzero(counted & self.rules.may_open) > most:
                change = (z * np.where(filed, -1.0 * counted, counted)[branches]).into(0 * branches)
                room = most - int(np.count_nonzero(counted & filed))
                model.at_most(f"cap_{number}", change, room, of=NO_OWNER)
        return z

    def _by_branch(
        self, branches: Indices, columns: Indices, centre: Floats | float, scale: Floats | float
    ) -> Reading:
        reading = Reading(np.full(self.grid.branches, ABSENT), *np.zeros((2, self.grid.branches)))
        for whole, part in zip(reading, (columns, centre, scale), strict=True):
            whole[branches] = part
        return reading


class AcRelaxation(Relaxation):
    """The perspective cone, with limits on currents, envelopes of the angles, and the loop laws."""

    def __init__(self, network: Network, options: Options, rules: Rules) -> None:
        super().__init__(network, options, rules)
        centre, half, _ = sectors(self.grid)
        region = whole_region(self.grid, rules)
        self.whole = self.settled(region._replace(angle=np.array([centre - half, centre + half])))

    def semidefinite(self, region: Region) -> Problem:
        """`sdp` on a region whose statuses are all decided."""
        model = Builder(self.network, self._options, region.grid(self.grid))
        sdp.blocks(model)
        return model.finish(sdp.name)

    def model(self, region: Region, ceiling: float | None = None) -> Model:
        model, kept = Builder(self.network, self._options, region.grid(self.grid)), region.kept
        z, e = self._statuses(model, region, kept), voltage_squares(model)
        products = voltage_products(model, *undecided_ends(model, e, z))
        define_flows(model, balanced_flows(model, e, z), products.flows)
        current_limits(model, products, z)
        angle_cuts(model, products, z)
        share_parallel(model, products, among=np.asarray(z.lower) == 1)
        angles = sectors(model.grid)
        swing = tangent_envelopes(model, products, angles, z)
        loop_laws(model, swing, angles, turnless(self.grid, self._options)[kept], z)
        if ceiling is not None:
            cost_ceiling(model, ceiling)
        readings = {
            "status": self._by_branch(kept, z.columns, 0.0, 1.0),
            "angle": self._by_branch(kept, swing.columns, angles.centre, angles.half),
            "square": Reading(e.columns, np.zeros(self.grid.buses), np.ones(self.grid.buses)),
        }
        return Model(model.finish("soc-ots"), readings)


class DcRelaxation(Relaxation):
    """Its ranges start as the big-M of `dc-ots` has them."""

    def __init__(self, network: Network, options: Options, rules: Rules) -> None:
        super().__init__(network, options, rules)
        grid, region = self.grid, whole_region(self.grid, rules)
        model, law = Builder(network, self._options), dc_law(grid, options.dc_model)
        self._capacity, gap = switched_dc_reach(model, model.variables("z", *region.status))
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(law.b == 0, np.inf, law.weight * self._capacity / np.abs(law.b))
        low, high = region.angle
        angle = np.array([np.fmax(low, law.shift - reach), np.fmin(high, law.shift + reach)])
        if not all(np.isfinite(ranges).all() for ranges in (angle, gap, self._capacity)):
            raise UsageError("this case's limits leave some flow or angle without a bound")
        self.whole = self.settled(region._replace(angle=angle, apart=np.array([-gap, gap])))
        width = np.abs(angle[1] - angle[0]) + gap
        self._loops = short_loops(grid, np.argsort(width), width)

    def model(self, region: Region, ceiling: float | None = None) -> Model:
        model, every = Builder(self.network, self._options), np.arange(self.grid.branches)
        z, pg = self._statuses(model, region, every), real_dispatch(model)
        flow = disjunctive_dc_flows(
            model, z, region.angle, region.apart, self._capacity, self._loops
        )
        dc_balance(model, pg, flow)
        dc_losses(model, flow)
        if ceiling is not None:
            cost_ceiling(model, ceiling)
        problem = model.finish("dc-ots")
        readings = {"status": self._by_branch(every, z.columns, 0.0, 1.0)}
        for field, name, possible in (
            ("angle", "swing", region.kept),
            ("apart", "gape", np.flatnonzero(region.status[0] == 0)),
        ):
            low, high = getattr(region, field)[:, possible]
            columns = problem.columns[name].start + possible
            readings[field] = self._by_branch(possible, columns, (low + high) / 2, (high - low) / 2)
        return Model(problem, readings)
