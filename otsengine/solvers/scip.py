"""SCIP, which takes every problem and solves it globally, given time.

pyscipopt has no sparse loader. So the problem, starts and solutions travel as files, and no column
needs a Python object. Only the nonlinear rows of formulations 2, 3, 6, 7 and 8 go one by one.
"""

import locale
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from otsengine.errors import UsageError
from otsengine.problem import Problem
from otsengine.problem.files.layout import INFINITY, lines, names, numbers
from otsengine.problem.files.lp import write_lp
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
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Progress
from otsengine.support.clock import now

OPTIONS = {
    "misc/catchctrlc": False,
    # These two would ask SoPlex for tolerances that it answers with a line on standard error.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
    # We bring a start of our own, and SCIP's NLP heuristics ignore its time limit.
    "nlp/disable": True,
}
# With pieces these cuts take most of the time, and barely move the bound.
FOR_PIECES = {f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "zerohalf")}
SECONDS_TO_LOAD_A_NONZERO = 2e-6  # about: loading cannot be stopped once begun
EPIGRAPH = "quadobjvar"  # the reader's own column for a quadratic objective
EVENTS = pyscipopt.SCIP_EVENTTYPE
LIMITS = {
    "nodelimit": "node limit",
    "totalnodelimit": "total node limit",
    "stallnodelimit": "limit on nodes without progress",
    "memlimit": "memory limit",
    "sollimit": "solution limit",
    "bestsollimit": "limit on improving solutions",
    "restartlimit": "restart limit",
    "primallimit": "limit on the objective",
    "duallimit": "limit on the bound",
}

_locale_lock = threading.Lock()


class Loaded:
    """A SCIP model that holds the problem.

    pyscipopt has no sparse loader and is slow to wrap variables, so data travels in files.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, pyscipopt.Model()
        self._lock, self._freed = threading.Lock(), False
        self.model.hideOutput()
        with _scratch("problem.lp") as path:
            write_lp(problem, path)
            with _c_locale():
                self.model.readProblem(str(path))
        if problem.curves:
            self._add_curves()

    def _add_curves(self) -> None:
        columns = np.empty(len(self.problem.cost), object)
        for variable in self.model.getVars():
            if variable.name != EPIGRAPH:
                columns[int(variable.name[1:])] = variable
        for curve in self.problem.curves:
            for row, given in zip(columns[curve.columns], curve.parameters, strict=True):
                self.model.addCons(curve.formula(pyscipopt, *row, *given.tolist()) == 0)

    def offer(self, x: Floats) -> None:
        quadratic = self.problem.quadratic
        epigraph = f"{EPIGRAPH} {float(quadratic @ x**2)}\n" if quadratic.any() else ""
        with _scratch("start.sol") as path:
            path.write_bytes(epigraph.encode() + lines(names(b"x", len(x)), numbers(x)))
            with _c_locale():
                self.model.readSol(str(path))

    def best_point(self) -> Floats:
        with _scratch("best.sol") as path:
            with _c_locale():
                self.model.writeBestSol(str(path))
            nonzeros = np.fromregex(
                path, r"(?m)^x(\d+) +(\S+)", [("at", np.intp), ("value", float)]
            )
        x = np.zeros(len(self.problem.cost))
        x[nonzeros["at"]] = nonzeros["value"]
        return x

    def interrupt(self) -> None:
        """From any thread. `interruptSolve` raises in some stages, which can change as we look."""
        with self._lock:
            if not self._freed:
                self.model.setParam("limits/time", 0.0)

    def free(self) -> None:
        """A model and its event handler hold each other, and no collector would part them."""
        with self._lock:
            self._freed = True
        self.model.free()


@contextmanager
def _scratch(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="otsengine-") as folder:
        yield Path(folder, name)


@contextmanager
def _c_locale() -> Iterator[None]:
    """SCIP's files need a decimal point. pyscipopt sees to that too, but then restores the host's
    locale by a name that it guesses, which may be another locale or none at all.
    """
    with _locale_lock:
        host = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, host)


class Watcher(pyscipopt.Eventhdlr):  # type: ignore[misc]
    """Keeps the best answer so far, in case SCIP does not come back in time."""

    def __init__(self, loaded: Loaded, budget: Budget, so_far: list[Solution]) -> None:
        self.loaded, self.budget, self.so_far = loaded, budget, so_far
        self.watching = True  # SCIP also sends events as it is freed

    def eventinit(self) -> None:
        self.model.catchEvent(EVENTS.BESTSOLFOUND, self)
        self.model.catchEvent(EVENTS.DUALBOUNDIMPROVED, self)

    def eventexec(self, event: Any) -> None:
        if not self.watching:
            return
        if event.getType() == EVENTS.BESTSOLFOUND:
            self.so_far[0] = replace(self.so_far[0], status=FEASIBLE, x=self.loaded.best_point())
        else:
            self.so_far[0] = replace(self.so_far[0], bound=finite(self.model.getDualbound()))
        # SCIP lowers its own primal bound only after the event.
        best = self.so_far[0]
        cost = None if best.x is None else self.loaded.problem.objective(best.x)
        self.budget.report(Progress("scip", cost, best.bound))


def solve(problem: Problem, request: Request) -> Solution:
    budget, so_far = request.budget, [Solution("scip", LIMIT)]
    running: list[Loaded] = []
    if budget.spent:
        return so_far[0]
    if budget.remaining < SECONDS_TO_LOAD_A_NONZERO * problem.size.nonzeros:
        return Solution("scip", LIMIT, notes=("SCIP was not started: too little time to load it",))
    largest = _largest_coefficient(problem)
    if largest >= INFINITY:  # its reader would print errors, and raise
        note = f"SCIP refuses the model: it takes a coefficient of {largest:.3g} for infinite"
        return Solution("scip", FAILED, notes=(note,))

    def work() -> Solution:
        started = now()
        loaded = Loaded(problem)
        try:
            if request.start is not None:
                loaded.offer(request.start)
            _configure(loaded.model, problem, request)
            so_far[0] = replace(so_far[0], load_seconds=now() - started)
            running.append(loaded)
            so_far[0] = _optimise(loaded, so_far, request)  # in case freeing outlasts the grace
            return so_far[0]
        finally:
            loaded.free()

    def interrupt() -> None:
        for loaded in running:
            loaded.interrupt()

    return budget.supervise(work, lambda: so_far[0], interrupt)


def _optimise(loaded: Loaded, so_far: list[Solution], request: Request) -> Solution:
    watcher = Watcher(loaded, request.budget, so_far)
    loaded.model.includeEventhdlr(watcher, "otsengine", "best so far")
    try:
        loaded.model.optimizeNogil()
    except Exception as error:  # pyscipopt raises a bare Exception when an LP fails
        status = FAILED if so_far[0].x is None else FEASIBLE
        return replace(so_far[0], status=status, notes=(f"SCIP ended with: {error}",))
    finally:
        watcher.watching = False
    return _read(loaded, so_far[0], request)


def _largest_coefficient(problem: Problem) -> float:
    parts = (problem.A.data, problem.cost, problem.quadratic)
    return max(float(np.abs(part).max(initial=0.0)) for part in parts)


def _configure(model: Any, problem: Problem, request: Request) -> None:
    limits = {
        "limits/time": min(request.budget.remaining, 1e20),
        # Without whole columns or curves, a gap would only stop SCIP short of the optimum.
        "limits/gap": request.gap if problem.integer.any() or problem.curves else 1e-7,
        "randomization/randomseedshift": request.seed,
    }
    if problem.options.pieces > 1:
        limits |= FOR_PIECES | {"presolving/maxrestarts": 0}
        if request.start is not None:
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    for name, value in {**OPTIONS, **limits, **request.options}.items():
        try:
            model.setParam(name, value)
        except (LookupError, OverflowError, TypeError, ValueError):
            raise UsageError(f"SCIP refuses the option {name}={value!r}") from None


def _read(loaded: Loaded, so_far: Solution, request: Request) -> Solution:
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
        notes=_why_it_ended(state, request),
    )


def _why_it_ended(state: str, request: Request) -> tuple[str, ...]:
    """Our own time limit is the caller's to name."""
    if state == "timelimit":
        its_own = "limits/time" in request.options and not request.budget.spent
        return ("SCIP reached its option limits/time",) if its_own else ()
    if state in LIMITS:
        return (f"SCIP reached its {LIMITS[state]}",)
    return () if state in ("optimal", "gaplimit") else (f"SCIP ended with: {state}",)
