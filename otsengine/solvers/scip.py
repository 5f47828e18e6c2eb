"""SCIP, which takes every problem and solves it globally, given time."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from otsengine.arrays import Floats
from otsengine.budget import Budget, Progress
from otsengine.errors import UsageError
from otsengine.export.mps import write_mps
from otsengine.problem import Problem
from otsengine.solvers.base import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    LIMIT,
    OPTIMAL,
    Request,
    Solution,
    finite,
)

OPTIONS = {
    "misc/catchctrlc": False,
    # These two would ask SoPlex for tolerances that it answers with a line on standard error.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
    # We bring a start of our own, and SCIP's NLP heuristics ignore its time limit.
    "nlp/disable": True,
}
EVENTS = pyscipopt.SCIP_EVENTTYPE


class Loaded:
    """A SCIP model that holds the problem. pyscipopt has no sparse loader, so it reads a file."""

    def __init__(self, problem: Problem) -> None:
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        with tempfile.TemporaryDirectory(prefix="otsengine-") as folder:
            write_mps(problem, Path(folder, "problem.mps"))
            self.model.readProblem(str(Path(folder, "problem.mps")))
        # By name, the reader's own variable for a quadratic objective comes before our columns.
        variables = sorted(self.model.getVars(), key=lambda variable: variable.name)
        *self.epigraph, _ = variables[: len(variables) - len(problem.cost) + 1]
        self.columns = np.empty(len(problem.cost), object)
        self.columns[:] = variables[len(self.epigraph) :]
        for curve in problem.curves:
            for row, given in zip(self.columns[curve.columns], curve.parameters, strict=True):
                self.model.addCons(curve.formula(pyscipopt, *row, *given.tolist()) == 0)

    def offer(self, x: Floats, quadratic_cost: float) -> None:
        solution = self.model.createSol()
        for variable, value in zip(self.columns, x.tolist(), strict=True):
            self.model.setSolVal(solution, variable, value)
        for variable in self.epigraph:
            self.model.setSolVal(solution, variable, quadratic_cost)
        self.model.addSol(solution)

    def best_point(self) -> Floats:
        solution = self.model.getBestSol()
        return np.array([solution[variable] for variable in self.columns])


class Watcher(pyscipopt.Eventhdlr):  # type: ignore[misc]
    """Keeps the best answer so far, in case SCIP does not come back in time."""

    def __init__(self, loaded: Loaded, budget: Budget, so_far: list[Solution]) -> None:
        self.loaded, self.budget, self.so_far = loaded, budget, so_far

    def eventinit(self) -> None:
        self.model.catchEvent(EVENTS.BESTSOLFOUND, self)
        self.model.catchEvent(EVENTS.DUALBOUNDIMPROVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == EVENTS.BESTSOLFOUND:
            self.so_far[0] = replace(self.so_far[0], status=FEASIBLE, x=self.loaded.best_point())
        else:
            self.so_far[0] = replace(self.so_far[0], bound=finite(self.model.getDualbound()))
        cost = finite(self.model.getPrimalbound())
        self.budget.report(Progress("scip", cost, self.so_far[0].bound))


def solve(problem: Problem, request: Request) -> Solution:
    budget, so_far = request.budget, [Solution("scip", LIMIT)]
    running: list[Any] = []

    def work() -> Solution:
        started = time.perf_counter()
        loaded = Loaded(problem)
        model = loaded.model
        if request.start is not None:
            loaded.offer(request.start, float(problem.quadratic @ request.start**2))
        _configure(model, problem, request)
        model.includeEventhdlr(Watcher(loaded, budget, so_far), "otsengine", "best so far")
        so_far[0] = replace(so_far[0], load_seconds=time.perf_counter() - started)
        running.append(model)
        try:
            model.optimizeNogil()
        except Exception as error:  # pyscipopt raises a bare Exception when an LP fails
            status = FAILED if so_far[0].x is None else FEASIBLE
            return replace(so_far[0], status=status, notes=(f"SCIP ended with: {error}",))
        return _read(loaded, so_far[0])

    def interrupt() -> None:
        for model in running:
            model.interruptSolve()

    return budget.supervise(work, lambda: so_far[0], interrupt)


def _configure(model: Any, problem: Problem, request: Request) -> None:
    limits = {
        "limits/time": min(request.budget.remaining, 1e20),
        # Without whole columns or curves, a gap would only stop SCIP short of the optimum.
        "limits/gap": request.gap if problem.integer.any() or problem.curves else 1e-7,
        "randomization/randomseedshift": request.seed,
    }
    for name, value in {**OPTIONS, **limits, **request.options}.items():
        try:
            model.setParam(name, value)
        except (KeyError, LookupError, TypeError, ValueError):
            raise UsageError(f"SCIP refuses the option {name}={value!r}") from None


def _read(loaded: Loaded, so_far: Solution) -> Solution:
    model = loaded.model
    state, has_point = model.getStatus(), model.getNSols() > 0
    if state == "infeasible":
        return Solution("scip", INFEASIBLE, load_seconds=so_far.load_seconds)
    if state in ("unbounded", "inforunbd"):
        return Solution("scip", FAILED, notes=("SCIP ended with: unbounded or infeasible",))
    return replace(
        so_far,
        status=OPTIMAL if state in ("optimal", "gaplimit") else FEASIBLE if has_point else LIMIT,
        x=loaded.best_point() if has_point else None,
        bound=finite(model.getDualbound()),
        nodes=model.getNTotalNodes(),
    )
