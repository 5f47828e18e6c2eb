"""Topologies priced by warm re-solves of the Newton kernel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otsengine.assembly.lift import operating_point
from otsengine.kernels.newton import Answer, Kernel
from otsengine.kernels.newton.answer import Draft, lent_to_other_buses, on_closed_branches
from otsengine.kernels.newton.kernel import Warm
from otsengine.kernels.newton.screen import Screen
from otsengine.network import Network
from otsengine.network.grid import Grid, OperatingPoint
from otsengine.network.network import grid_of
from otsengine.opf.outcome import to_result
from otsengine.solvers import has_ipopt
from otsengine.solvers.base import LOCALLY_OPTIMAL
from otsengine.solvers.newton import to_solution
from otsengine.support.arrays import Floats, Indices, Mask
from otsengine.support.budget import Budget
from otsengine.switching.marginals import PricedFlows, ac_priced
from otsengine.switching.models.base import GridModel, Verified, as_it_is, referenced
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.elastic import elastic_network
from otsengine.switching.models.fall_back import FallBackModel
from otsengine.switching.search.descent import Descent
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Moves, Topology, Trial
from otsengine.switching.wiring import Wiring

# Buses. On fewer, a trial that loses costs little more than the screen that would spare it.
SCREEN_FROM = 500
DC_EFFORT, FEWEST_DC_TRIALS = 25_000, 10  # trials times branches, and trials
SOFTNESS = 1e-2  # p.u. or radians of excess that cost as much, at the margin, as an imbalance


class _Look(NamedTuple):
    kernel: Kernel
    screen: Screen
    trial: Trial
    changes: Floats | None


class AcModel(GridModel):
    """A trial's state is the kernel's answer, or its draft."""

    formulation, can_hurry = "ac", True
    _looked: _Look | None = None

    def solve(
        self,
        topology: Topology,
        warm: Trial | None,
        budget: Budget,
        cutoff: float = math.inf,
        *,
        exact: bool = False,
    ) -> Trial:
        kernel, closed = self.solver(topology), self.space.closed(topology)
        if not (warm and warm.solved):
            cutoff = math.inf if exact else cutoff
            return _trial(
                topology, kernel.solve(closed, cutoff=cutoff, rough=not exact, budget=budget)
            )
        state, attempts = self._lent(warm, topology)
        if exact:
            return _trial(topology, kernel.solve(closed, state, budget=budget))
        return _trial(topology, kernel.probe(closed, state, cutoff, budget, attempts))

    def hurry(self, topology: Topology, warm: Trial, budget: Budget, cutoff: float) -> Trial:
        if not warm.solved:
            return self.solve(topology, None, budget, cutoff)
        kernel, closed = self.solver(topology), self.space.closed(topology)
        state, attempts = self._lent(warm, topology)
        return _trial(topology, kernel.probe(closed, state, cutoff, budget, attempts, hasty=True))

    def _lent(self, warm: Trial, topology: Topology) -> tuple[Warm, int]:
        """With the attempts that it deserves: once a breaker closes, a cold one may follow."""
        shorted = self.space.shorted(warm.topology, topology)
        if (origins := self.space.origins(warm.topology, topology, shorted)) is None:
            return warm.state, 1
        lent = lent_to_other_buses(warm.state, origins, self.space.grid.branches)
        return lent, 2 if shorted.size else 1

    def _new_solver(self, wiring: Wiring) -> Kernel:
        if not wiring.splits:
            return Kernel(grid_of(self.pricing(wiring.network)))
        unsplit: Kernel = self.solver(UNCHANGED)
        return unsplit.after_splits(wiring.edited(unsplit.grid), wiring.unsplit)

    def resumed(self, solved: Verified, budget: Budget) -> Trial:
        if solved.problem is None or solved.result.x is None:
            return super().resumed(solved, budget)
        topology, point = solved.trial.topology, operating_point(solved.problem, solved.result.x)
        return _trial(
            topology,
            self.solver(topology).solve(self.space.closed(topology), start=point, budget=budget),
        )

    def slopes(self, trial: Trial) -> Floats:
        closed = self.space.closed(trial.topology)
        slopes: Floats = self.solver(trial.topology).slopes(trial.state, closed)
        return slopes

    def moves(self, trial: Trial) -> Moves:
        moves = super().moves(trial)
        if not self.screens:
            return moves
        others = moves.slopes[self.space.grid.branches :]
        return moves._replace(unscreened=np.concatenate([self.slopes(trial), others]))

    def estimates(self, trial: Trial) -> Floats:
        slopes = self.slopes(trial)
        if self.screens and (screened := self._screened(trial)):
            return np.where(self._is_screened, screened[1], slopes)
        return slopes

    def together(self, trial: Trial, slots: Indices, most: int) -> list[int]:
        if self.screens and most > 1:
            flips = slots[np.isin(slots, np.flatnonzero(self._is_screened))]
            if slots[0] in flips and (screened := self._screened(trial)):
                return screened[0].together(flips, most)
        return super().together(trial, slots, most)

    @property
    def screens(self) -> bool:
        return self.space.grid.buses >= SCREEN_FROM and not self.space.scope.radial

    @property
    def _is_screened(self) -> Mask:
        """By branch. A stiff one leaves the screen's estimate no digits."""
        is_screened = np.ones(self.space.grid.branches, bool)
        is_screened[self.space.stiff] = False
        return is_screened

    def _screened(self, trial: Trial) -> tuple[Screen, Floats] | None:
        """The screen once it has looked at this trial, and its estimates."""
        kernel, last = self.solver(trial.topology), self._looked
        if last is None or last.trial is not trial or last.kernel is not kernel:
            screen = last.screen if last and last.kernel is kernel else kernel.screen()
            changes = screen.look(trial.state.memory.iterate, self.space.closed(trial.topology))
            last = self._looked = _Look(kernel, screen, trial, changes)
        return None if last.changes is None else (last.screen, last.changes)

    def priced_flows(self, trial: Trial) -> Sequence[PricedFlows]:
        return [answer_priced(self._grid(trial), _answer(trial))]

    def point(self, trial: Trial) -> OperatingPoint:
        return _answer(trial).point

    def real_flows(self, trial: Trial) -> Floats:
        point = self.point(trial)
        sf, st = self._grid(trial).end_powers(point.vm, point.va)
        return np.where(point.closed, (sf.real - st.real) / 2, 0.0)

    def verify(self, trial: Trial) -> Verified:
        problem = self.problem(trial.topology)
        solution = to_solution(problem, carried_out(_answer(trial), problem.network))
        return Verified(trial, problem, to_result(problem, solution))

    def suggestion(self, budget: Budget) -> Sequence[Topology]:
        """What a short descent on the DC model does, which sees costs but no losses."""
        space = self.space.without_splits()
        dc, trials = DcModel(space, is_quick=False), 1 + DC_EFFORT // (space.grid.branches + 100)
        if (
            self.pricing is not as_it_is
            or trials < FEWEST_DC_TRIALS
            or space.scope.radial
            or not (root := dc.solve(UNCHANGED, None, budget)).solved
        ):
            return ()
        rules = Rules(1e-4 * abs(root.cost), trials)
        incumbent = Incumbent(space, root, rules, budget.silent())
        Descent(incumbent).run(dc)
        slopes = dc.moves(root).slopes
        actions = sorted(incumbent.best.topology, key=lambda action: slopes[space.slot(action)])
        return [frozenset([action]) for action in actions]

    def elastic(self) -> GridModel | None:
        return ElasticAcModel(self.space, elastic_network)

    def fall_back(self) -> GridModel | None:
        return FallBackModel(self.space, self.pricing) if has_ipopt() else None

    def _grid(self, trial: Trial) -> Grid:
        return self.space.wiring(trial.topology).grid


class ElasticAcModel(AcModel):
    """Each bus has units of its own, a new one too, so a split is no mere edit here."""

    can_hurry = False

    @property
    def screens(self) -> bool:
        return False

    def _new_solver(self, wiring: Wiring) -> Kernel:
        kernel = Kernel(grid_of(self.pricing(wiring.network)))
        kernel.soften(SOFTNESS)
        return kernel


def answer_priced(grid: Grid, answer: Answer) -> PricedFlows:
    point, on_size = answer.point, np.array([answer.price_from, answer.price_to])
    state = ac_priced(
        grid,
        point.vm * np.exp(1j * point.va),
        point.closed,
        answer.price_p + 1j * answer.price_q,
        on_size,
    )
    return state._replace(turn=state.turn + np.outer([1, -1], answer.price_angle))


def carried_out(answer: Answer, network: Network) -> Answer:
    """On the network that the actions have been applied to."""
    answer = on_closed_branches(answer)
    return replace(answer, point=answer.point._replace(va=referenced(answer.point.va, network)))


def _answer(trial: Trial) -> Answer:
    state: Answer | Draft = trial.state
    return state.answer if isinstance(state, Draft) else state


def _trial(topology: Topology, answer: Answer | Draft | None) -> Trial:
    if answer is None or answer.status != LOCALLY_OPTIMAL:
        return Trial(topology)
    return Trial(topology, answer.cost, answer)
