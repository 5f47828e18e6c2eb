"""What a list of outages does to one operating point."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otsengine.kernels.flow.extremes import (
    ALREADY_OUT,
    SOLVED,
    UNSOLVED,
    UNTRIED,
    Extremes,
    Ratings,
)
from otsengine.network.contingencies import Contingencies, Label
from otsengine.network.grid import OperatingPoint
from otsengine.network.islanding import Aftermath, lost_load
from otsengine.network.outages import Watched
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
    def studied(self) -> Mask:
        return ~np.isin(self.extremes.status, (ALREADY_OUT, UNTRIED))

    @property
    def solved(self) -> Mask:
        return np.asarray(self.extremes.status == SOLVED)

    @property
    def unsolved(self) -> Mask:
        return np.asarray(self.extremes.status == UNSOLVED)

    @cached_property
    def beyond_limits(self) -> Floats:
        """By bus, how far its voltage is beyond its limits before any outage. In DC it is not."""
        bus, vm = self.study.grid.bus, self.point.vm
        return np.asarray(np.fmax(np.maximum(bus.vmin - vm, vm - bus.vmax), 0.0))

    @cached_property
    def beyond_band(self) -> Floats:
        """By bus, the furthest that an outage takes its voltage out of its band."""
        low, high = self.study.band
        beyond = np.maximum(low - self.extremes.lowest, self.extremes.highest - high)
        return np.asarray(beyond.clip(min=0))

    @property
    def out_of_band(self) -> Mask:
        return self.beyond_band > 0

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
            outages=int(self.studied.sum()),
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
