"""What a list of outages does to one operating point."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otsengine.kernels.flow.extremes import (
    ALREADY_OUT,
    UNSOLVED,
    UNTRIED,
    Extremes,
    Ratings,
)
from otsengine.network.contingencies import BAND, Contingencies, Label
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import Aftermath, lost_load
from otsengine.network.outages import Watched
from otsengine.network.rules import UNLIMITED
from otsengine.network.service import some
from otsengine.network.set_points import file_outputs
from otsengine.result import LostLoad, Security, Severity, Violation
from otsengine.solvers.base import TOLERANCE
from otsengine.support.arrays import Floats, Indices, Mask

WORST_LISTED = 10


@dataclass(frozen=True, eq=False)
class Assessment:
    """Per unit. `flow` is by end and branch, before any outage."""

    study: Contingencies
    point: OperatingPoint
    flow: Floats
    ratings: Ratings
    aftermath: Aftermath
    extremes: Extremes

    @property
    def complete(self) -> bool:
        return not (self.extremes.status == UNTRIED).any()

    @cached_property
    def excess(self) -> Floats:
        """By branch, its worst. One within the solvers' tolerance is none."""
        excess = self.ratings.overload(self.extremes.flow)
        return np.where(excess > TOLERANCE, excess, 0.0)

    @property
    def overload(self) -> float:
        return float(self.excess.sum())

    @property
    def unsolved(self) -> Mask:
        return np.asarray(self.extremes.status == UNSOLVED)

    @property
    def out_of_band(self) -> Mask:
        low, high = self.study.band
        return np.asarray((self.extremes.lowest < low) | (self.extremes.highest > high))

    @property
    def lost(self) -> Floats:
        """By outage, the load that it loses."""
        lost = lost_load(self.study.grid, self.aftermath, self.study.draws, self.point.p)
        return np.where((lost > TOLERANCE) & (self.extremes.status != ALREADY_OUT), lost, 0)

    @property
    def worst_first(self) -> Indices:
        """The outages, those with no solution before all."""
        return np.lexsort((-self.extremes.severity, ~self.unsolved))

    def loaded_above(self, share: float) -> Watched:
        """Each end's worst outage, where that takes more than this share of the rating."""
        end, branch = np.nonzero(self.extremes.flow > share * self.ratings.emergency)
        return Watched(self.extremes.cause[end, branch], branch, end)

    def overloaded(self) -> Watched:
        """The flow behind each branch's excess. Its outage may be that of nothing."""
        branch = np.flatnonzero(self.excess)
        intact = self.ratings.excess[branch] >= self.excess[branch]
        end = np.where(
            intact, self.flow[:, branch].argmax(0), self.extremes.flow[:, branch].argmax(0)
        )
        return Watched(
            np.where(intact, self.study.intact, self.extremes.cause[end, branch]), branch, end
        )

    def setbacks(self, before: "Assessment") -> Iterator[str]:
        """The ways, overload aside, in which it is less safe than `before` on the same list."""
        for outages, harm in (
            (
                cuts_more(*(cuts_of(one.study, one.aftermath) for one in (self, before))),
                "split the grid, or cut more of it off",
            ),
            (
                self.unsolved & ~before.unsolved,
                "have no power flow solution",
            ),
        ):
            if outages.any():
                labels = self.study.named(np.flatnonzero(outages))
                yield f"outages that now {harm}: {some(labels)}"
        for counts, when in (
            ([one.out_of_band.sum() for one in (before, self)], "after an outage"),
            (
                [one._beyond_band(one.point.vm, one.point.vm).sum() for one in (before, self)],
                "before any",
            ),
        ):
            if counts[1] > counts[0]:
                yield f"buses out of their voltage band {when} rise from {counts[0]} to {counts[1]}"

    def security(self) -> Security:
        study, extremes, grid = self.study, self.extremes, self.study.grid
        worst = np.argsort(-extremes.severity, kind="stable")[:WORST_LISTED]
        worst = worst[extremes.severity[worst] > TOLERANCE]
        unit, q = grid.unit, self.point.q
        beyond = extremes.beyond[unit.bus] * study.rules.regulates
        on_curve = np.diff(study.rules.curves.start) > 0
        beyond = np.fmax(beyond, np.where(on_curve, 0, np.maximum(unit.qmin - q, q - unit.qmax)))
        losing = np.flatnonzero(lost := self.lost * grid.base_mva)
        return Security(
            outages=int((extremes.status != ALREADY_OUT).sum()),
            islanding=study.labelled(np.flatnonzero(self.aftermath.splits)),
            unsolved=study.labelled(np.flatnonzero(self.unsolved)),
            overload=self.overload * grid.base_mva,
            out_of_band=tuple(study.network.bus.id[grid.service.bus[self.out_of_band]].tolist()),
            violations=tuple(sorted(self._violations(), key=lambda one: one.rating - one.flow)),
            worst=tuple(
                map(
                    Severity,
                    study.labelled(worst),
                    (extremes.severity[worst] * grid.base_mva).tolist(),
                )
            ),
            beyond_q_limits=tuple(
                (grid.service.gen[beyond[: len(grid.service.gen)] > TOLERANCE] + 1).tolist()
            ),
            lost_load=tuple(map(LostLoad, study.labelled(losing), lost[losing].tolist())),
        )

    def _violations(self) -> Iterator[Violation]:
        study, (outage, branch, _), base = self.study, self.overloaded(), self.study.grid.base_mva
        rating = np.where(outage == study.intact, study.normal[branch], study.emergency[branch])
        labels: list[Label | None] = [
            None if k == study.intact else study.labels[k] for k in outage.tolist()
        ]
        figures = (
            study.grid.service.branch[branch] + 1,
            (rating + self.excess[branch]) * base,
            rating * base,
        )
        rows, flows, ratings = (figure.tolist() for figure in figures)
        return map(Violation, rows, labels, flows, ratings)

    def _beyond_band(self, lowest: Floats, highest: Floats) -> Mask:
        bus = self.study.grid.bus
        return (lowest < bus.vmin - BAND) | (highest > bus.vmax + BAND)


def cuts_of(study: Contingencies, after: Aftermath) -> Floats:
    """By outage: 1 if it splits an island, the load that it loses, and the capacity that it takes
    out unseen, if it is left out of the study."""
    grid, out = study.grid, after.outages
    lost = lost_load(grid, after, study.draws, file_outputs(study.network).real)
    capacity = np.r_[np.zeros(grid.branches), grid.unit.pmax.clip(0, UNLIMITED), 0]
    gone = np.bincount(out.owner, capacity[out.element.clip(max=len(capacity) - 1)], len(lost))
    return np.column_stack([after.splits, lost, gone * after.left_out])


def cuts_more(cut: Floats, before: Floats) -> Mask:
    """By outage, whether any of `cuts_of` has grown."""
    return np.asarray((cut > before * (1 + 1e-12) + 1e-9).any(axis=1))
