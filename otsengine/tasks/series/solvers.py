"""One thread's way through its periods: by the Newton kernel, or by a warm solver for each."""

from typing import NamedTuple

import numpy as np

from otsengine.assembly.flows import Flows
from otsengine.formulations import build, formulate
from otsengine.kernels.newton import why_not
from otsengine.kernels.newton.series import SeriesKernel
from otsengine.network import Grid
from otsengine.network.network import grid_of
from otsengine.opf.candidate import Candidate, check
from otsengine.opf.continuous import best_continuous
from otsengine.opf.file_rows import FileRows, PointRows
from otsengine.opf.market import Prices, read_prices
from otsengine.opf.verify import violations_by_period
from otsengine.problem import Problem
from otsengine.solvers.base import LOCALLY_OPTIMAL, OPTIMAL, TOLERANCE, Request
from otsengine.support.arrays import Floats, Indices
from otsengine.support.budget import Budget
from otsengine.tasks.periods import UNIT_LIMITS, Periods
from otsengine.tasks.resolver.carry import with_amounts
from otsengine.tasks.resolver.warm import Warm, solve_warm
from otsengine.tasks.series.arrays import Series, erase, put


class Work(NamedTuple):
    """`problem` is period 0's. `last_resort` is the one solver to fall back on, or None for any."""

    periods: Periods
    problem: Problem
    found: Series
    last_resort: str | None
    budget: Budget


class EachInTurn:
    """Fills in the periods that it is given."""

    def __init__(self, work: Work) -> None:
        self._periods, self._problem, self._found, self._last_resort, budget = work
        self._request = Request(budget.silent())
        self._warm: dict[type[Warm], Warm] = {}

    def solve(self, chosen: Indices) -> None:
        for period in chosen.tolist():
            if self._request.budget.spent:
                return
            self._solve_one(period)

    def _solve_one(self, period: int) -> None:
        periods, first = self._periods, self._problem
        if periods.only_amounts and not first.curves:
            # Its network stays the first, of which the convex solvers read only the branches.
            problem = with_amounts(first, periods.grid(periods.columns(period)), first.network)
        else:
            problem = self._assembled(period)
        candidate = check(problem, solve_warm(problem, self._request, self._warm))
        if candidate.solution.status in (OPTIMAL, LOCALLY_OPTIMAL):
            self._record(period, candidate)
        else:
            self._fall_back(period)

    def _assembled(self, period: int) -> Problem:
        return build(
            self._periods.network(period), self._problem.formulation, self._problem.options
        )

    def _fall_back(self, period: int) -> None:
        """As `solve` would, but with no time spent on why there is no solution."""
        if not self._request.budget.spent:
            problem = self._assembled(period)
            self._record(period, best_continuous(problem, self._last_resort, self._request))

    def _record(self, period: int, candidate: Candidate) -> None:
        found, problem, solution = self._found, candidate.problem, candidate.solution
        found.status[period] = solution.status
        if candidate.objective is not None:
            rows = FileRows(problem, solution.x)
            found.objective[period] = candidate.objective
            found.violation[period] = np.nan if candidate.violation is None else candidate.violation
            self._put(period, rows, rows.flows(), read_prices(problem, solution))

    def _put(
        self, periods: int | Indices, rows: PointRows, flows: Flows[Floats], prices: Prices
    ) -> None:
        found, (gen, dcline) = self._found, rows.units()
        lmp, lmp_q = rows.by_bus(prices.lmp), rows.by_bus(prices.lmp_q)
        put(found.bus, periods, rows.voltages(), lmp=lmp, lmp_q=lmp_q)
        put(found.gen, periods, gen)
        put(found.branch, periods, flows, fmp=rows.by_branch(prices.fmp))
        put(found.dcline, periods, dcline)


class WithOutages(EachInTurn):
    """A secure dispatch takes so long that building its network and its result costs nothing."""

    def _solve_one(self, period: int) -> None:
        # Imported here, so that other series never load the power flow.
        from otsengine.security.outcome import secure_result
        from otsengine.security.solve import best_secure

        found, first, budget = self._found, self._problem, self._request.budget
        problem = formulate(self._periods.network(period), first.formulation, first.options)
        result = secure_result(best_secure(problem, self._last_resort, self._request), budget)
        found.status[period] = result.status
        if result.objective is not None and result.security is not None:
            found.objective[period] = result.objective
            found.violation[period] = np.nan if result.violation is None else result.violation
            found.overload[period] = result.security.overload
            for table in ("bus", "gen", "branch", "dcline"):
                put(getattr(found, table), period, getattr(result, table))


class ByKernel(EachInTurn):
    """Solves a stretch of periods in one call, and checks them in another."""

    def __init__(self, work: Work) -> None:
        super().__init__(work)
        self._kernel = SeriesKernel(_widest(work.periods), limits_vary=work.periods.limits_vary)

    def solve(self, chosen: Indices) -> None:
        periods, found, network = self._periods, self._found, self._periods.first
        grid = periods.grid(periods.columns(chosen), len(chosen))
        optima = self._kernel.solve_each(grid.bus.pd, grid.bus.qd, grid.unit, self._request.budget)
        solved, rows, base = chosen[optima.solved], PointRows(network, optima.point), grid.base_mva
        violations = violations_by_period(
            network, periods.columns(solved), rows.voltages(), *rows.units(), rows.closed()
        )
        violation = np.max(list(violations.values()), axis=0)
        sf, st = rows.grid.end_powers(optima.point.vm, optima.point.va)
        flows = (rows.by_branch(base * flow) for flow in (sf.real, sf.imag, st.real, st.imag))
        prices = Prices(optima.price_p / base, optima.price_q / base, optima.price_rating / base)
        self._put(solved, rows, rows.with_hanging(flows), prices)
        found.objective[solved], found.violation[solved] = optima.cost, violation
        found.status[solved] = LOCALLY_OPTIMAL
        erase(found, solved[violation >= TOLERANCE])
        for period in chosen[np.isnan(found.objective[chosen])].tolist():
            self._fall_back(period)


def solver_for(periods: Periods, problem: Problem) -> type[EachInTurn]:
    if problem.options.outages is not None:
        return WithOutages
    can_take = problem.curves and periods.only_amounts and not why_not(grid_of(periods.first))
    return ByKernel if can_take else EachInTurn


def _widest(periods: Periods) -> Grid:
    """With the least lower limit of each unit, and its greatest upper one."""
    varied = periods.varied.get("gen", {})
    limits = {
        name: (np.min if name.endswith("min") else np.max)(varied[name], axis=0).astype(float)
        for name in varied.keys() & set(UNIT_LIMITS)
    }
    return periods.grid({"gen": limits})
