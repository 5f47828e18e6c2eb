"""The one test of whether a plan is less safe than its baseline."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from otsengine.network.contingencies import Contingencies
from otsengine.network.islanding import Aftermath, lost_load
from otsengine.network.network import branch_names_of
from otsengine.network.rules import UNLIMITED
from otsengine.network.service import some
from otsengine.network.set_points import file_outputs
from otsengine.security.assessment import Assessment
from otsengine.solvers.base import TOLERANCE
from otsengine.support.arrays import Floats, Indices, Mask

MORE_OVERLOAD = 0.01  # MVA
# p.u. by which a bus may go further out: of its limits with nothing out, of its band after outages.
FURTHER_INTACT, FURTHER_AFTER = 0.01, 0.001


@dataclass(frozen=True, eq=False)
class Exposure:
    """What some outages cut off on one topology, and what they do to its `flows` if it has any.

    Per unit. Of the outputs `p`, only those of the DC lines count.
    """

    study: Contingencies
    aftermath: Aftermath
    p: Floats
    flows: Assessment | None = None

    @classmethod
    def of(cls, found: Assessment) -> Self:
        return cls(found.study, found.aftermath, found.point.p, found)

    @classmethod
    def of_topology(cls, study: Contingencies, aftermath: Aftermath) -> Self:
        """For one that has no power flow, or none yet."""
        return cls(study, aftermath, file_outputs(study.network).real)

    @cached_property
    def lost(self) -> Floats:
        """By outage, the load that it loses. The last, of nothing, has what is unserved anyway."""
        return lost_load(self.study.grid, self.aftermath, self.study.draws, self.p)

    @cached_property
    def capacity(self) -> Floats:
        """By unit."""
        return self.study.grid.unit.pmax.clip(0, UNLIMITED)

    def cut_off(self, by_bus: ArrayLike) -> Floats:
        """By outage, the sum over the buses that it leaves dead."""
        grid, out = self.study.grid, self.aftermath.outages
        draws = np.zeros(len(self.study.draws.bus))
        by_element = np.concatenate([np.zeros(grid.branches + grid.units), by_bus, draws])
        return np.bincount(out.owner, by_element[out.element], len(out.start) - 1).astype(float)

    @cached_property
    def unstudied(self) -> Floats:
        """By outage, the capacity that it cuts off if it is left out of the study."""
        grid, left_out = self.study.grid, self.aftermath.left_out
        if not left_out.any():
            return np.zeros(len(left_out))
        return left_out * self.cut_off(np.bincount(grid.unit.bus, self.capacity, grid.buses))


def setbacks(plan: Exposure, baseline: Exposure) -> Iterator[str]:
    """The ways in which the plan is less safe, in words. With none, it is no less safe.

    Both have the same outages, and the same branches, open or closed. The plan may have split
    buses. Flows and voltages are compared only where both have them.
    """
    for outages, harm in _islanding(plan, baseline):
        if outages.any():
            yield f"outages that now {harm}: {some(plan.study.named(np.flatnonzero(outages)))}"
    if plan.flows and baseline.flows:
        yield from _overloads(plan.flows, baseline.flows)
        yield from _voltages(plan.flows, baseline.flows)


def _islanding(plan: Exposure, baseline: Exposure) -> Iterator[tuple[Mask, str]]:
    splits = plan.aftermath.splits & ~baseline.aftermath.splits
    more = plan.lost - baseline.lost > TOLERANCE
    unstudied = plan.unstudied - baseline.unstudied > TOLERANCE
    if (regained := baseline.lost[-1] - plan.lost[-1]) > TOLERANCE:
        # What it restores may be lost again, but nothing else in its place.
        restored, pd = _restored(plan, baseline), plan.study.grid.bus.pd.clip(min=0)
        rise = plan.lost - plan.lost[-1] - (baseline.lost - baseline.lost[-1])
        served = baseline.study.grid.bus.pd.clip(min=0)
        served[_parents(plan.study, baseline.study)[restored]] = 0
        more = rise > max(regained, pd @ restored) + TOLERANCE
        more |= plan.cut_off(pd * ~restored) - baseline.cut_off(served) > TOLERANCE
        cuts_others = plan.cut_off(~restored) > 0
        splits, unstudied = splits & cuts_others, unstudied & cuts_others
    yield splits, "split the grid"
    yield more & ~splits, "lose more load"
    yield unstudied & ~splits & ~more, "cut more generation off, and are skipped"


def _restored(plan: Exposure, baseline: Exposure) -> Mask:
    """By the plan's bus: in an island of the baseline that had no load or too little capacity,
    and that the plan joins to a stronger one."""
    grid, island = baseline.study.grid, baseline.aftermath.island
    load = np.bincount(island, grid.bus.pd, grid.buses)
    supply = np.bincount(island[grid.unit.bus], baseline.capacity, grid.buses)
    old, new = island[_parents(plan.study, baseline.study)], plan.aftermath.island
    ranked = np.lexsort((-supply[old], new))
    _, first, own = np.unique(new[ranked], return_index=True, return_inverse=True)
    strongest = np.empty_like(old)
    strongest[ranked] = old[ranked[first]][own]
    return np.asarray((old != strongest) & ((load > supply) | (load <= 0))[old])


def _overloads(plan: Assessment, baseline: Assessment) -> Iterator[str]:
    study, base = plan.study, plan.study.grid.base_mva
    if (outages := np.flatnonzero(plan.unsolved & ~baseline.unsolved)).size:
        yield f"outages that now have no power flow solution: {some(study.named(outages))}"
    old, new = baseline.overload * base, plan.overload * base
    if new > old + MORE_OVERLOAD:
        yield f"the overload after outages rises from {old:,.2f} to {new:,.2f} MVA"
    rise = (plan.ratings.excess - baseline.ratings.excess) * base
    if (branches := _worst_first(rise, MORE_OVERLOAD)).size:
        names, rows = branch_names_of(study.network), study.grid.service.branch[branches]
        yield (
            f"with nothing out, branches go up to {rise.max():,.2f} MVA further over their "
            f"rating: {some([names[row] for row in rows])}"
        )


def _voltages(plan: Assessment, baseline: Assessment) -> Iterator[str]:
    study, parents = plan.study, _parents(plan.study, baseline.study)
    ids = study.network.bus.id[study.grid.service.bus]
    for when, where, rise, most in (
        (
            "with nothing out",
            "beyond their voltage limits",
            plan.beyond_limits - baseline.beyond_limits[parents],
            FURTHER_INTACT,
        ),
        (
            "after outages",
            "out of their voltage band",
            plan.beyond_band - baseline.beyond_band[parents],
            FURTHER_AFTER,
        ),
    ):
        if (buses := _worst_first(rise, most)).size:
            how_far = f"up to {rise.max():.3f} p.u. further {where}"
            yield f"{when}, buses go {how_far}: {some(ids[buses])}"


def _worst_first(rise: Floats, most: float) -> Indices:
    beyond = np.flatnonzero(rise > most)
    return beyond[np.argsort(-rise[beyond], kind="stable")]


def _parents(plan: Contingencies, baseline: Contingencies) -> Indices:
    """By the plan's bus, the baseline's: that at which its branches end."""
    parents = np.arange(plan.grid.buses).clip(max=baseline.grid.buses - 1)
    parents[plan.grid.service.branch_ends] = baseline.grid.service.branch_ends
    return parents
