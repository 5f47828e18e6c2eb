"""`condition`: how hard a problem's matrix is, what makes it so, and what to change."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from otsengine.conditioning.kkt import kkt_matrix
from otsengine.conditioning.measure import (
    condition_of,
    constraint_matrix,
    equilibrated,
    measure_condition,
)
from otsengine.errors import UsageError
from otsengine.formulations import FORMULATIONS, build
from otsengine.output.report.plots import plot_sparsity
from otsengine.problem import Callbacks, Problem, Size
from otsengine.result import NOT_STORED, SCHEMA, Condition, Seconds
from otsengine.support.arrays import Floats
from otsengine.support.budget import Budget, Listener
from otsengine.support.clock import now
from otsengine.support.files import PathLike
from otsengine.tasks.solve.driver import DEFAULT_SECONDS, solve

FULL_BELOW = 250_000  # nonzeros: each further figure takes as long as the first
CARRIERS, LEAST_SHARE = 5, 0.01
WORTH_SAYING = 5  # a change must gain this factor to be advised


@dataclass(frozen=True)
class Block:
    """A family of rows, and the range of the sizes of its nonzero coefficients."""

    name: str
    rows: int
    nonzeros: int
    smallest: float
    largest: float


@dataclass(frozen=True)
class Carrier:
    """A row or a column, and its share of the squared length of a singular vector."""

    sigma: str  # largest or smallest
    side: str  # row or column
    name: str
    share: float


@dataclass(frozen=True, eq=False)
class Explanation:
    """The fields of `condition --json`. docs/conditioning.md defines each."""

    case: str
    formulation: str
    size: Size
    seconds: Seconds
    condition: Condition
    problem: Problem = field(repr=False, metadata=NOT_STORED)
    x: Floats | None = field(repr=False, metadata=NOT_STORED)
    blocks: tuple[Block, ...] = ()
    carriers: tuple[Carrier, ...] = ()
    equilibrated: Condition | None = None
    variables: dict[str, Condition] = field(default_factory=dict)
    kkt: Condition | None = None
    advice: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    schema: int = SCHEMA

    @property
    def value(self) -> float | None:
        return self.condition.value

    @property
    def sigma_max(self) -> float | None:
        return self.condition.sigma_max

    @property
    def sigma_min(self) -> float | None:
        return self.condition.sigma_min

    @property
    def method(self) -> str:
        return self.condition.method

    def plot(self, path: PathLike) -> None:
        """Draw the matrix with its blocks labelled, as .png, .svg or .pdf."""
        matrix, rows = constraint_matrix(self.problem, self.x), _row_blocks(self.problem, self.x)
        title = f"{self.formulation} on {self.case}"
        plot_sparsity(matrix, rows, self.problem.columns, title, path)


def condition(
    problem: Problem,
    *,
    x: Floats | None = None,
    full: bool | None = None,
    time_limit: float | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
) -> Explanation:
    """The condition number of A, or of a nonlinear problem's Jacobian, and what lies behind it.

    x: where to take the Jacobian. By default a nonlinear problem is solved first.
    full: also measure it after equilibration, in the other cone variables, and for the KKT matrix.
        By default that is done below 250,000 nonzeros.
    """
    if not isinstance(problem, Problem):
        raise UsageError(f"expected a Problem, as from assemble(), not {type(problem).__name__}")
    if x is not None and np.shape(x) != problem.cost.shape:
        raise UsageError(f"x needs one value for each of the {len(problem.cost)} columns")
    budget, seconds, notes = Budget.of(time_limit, stop, progress), Seconds(), problem.all_notes()
    seconds.add("assemble", problem.assemble_seconds)
    if (problem.curves or problem.lacks_outage_rows) and x is None:
        started = now()
        limit = DEFAULT_SECONDS["nonconvex"] if problem.integer.any() else None
        limit = limit if time_limit is None else time_limit / 2
        solved = solve(problem, time_limit=limit, condition=False, progress=progress, stop=stop)
        problem, x, notes = solved.problem or problem, solved.x, solved.notes
        seconds.add("solve", now() - started)
    unknown = Condition(None, None, None, "no solution to take the Jacobian at", converged=False)
    name, size = problem.network.name, problem.size
    found = Explanation(name, problem.formulation, size, seconds, unknown, problem, x, notes=notes)
    if problem.curves and x is None:
        return found

    started = now()
    found = _measured(found, size.nonzeros < FULL_BELOW if full is None else full, budget)
    seconds.add("condition", now() - started)
    return replace(found, advice=tuple(_advice(found)))


def _measured(found: Explanation, full: bool, budget: Budget) -> Explanation:
    problem, x = found.problem, found.x
    matrix, rows = constraint_matrix(problem, x), _row_blocks(problem, x)
    measured, extremes = condition_of(matrix, budget, vectors=True)
    carriers = [
        Carrier(sigma, side, name, share)
        for sigma, triplet in (("largest", extremes.largest), ("smallest", extremes.smallest))
        if triplet
        for side, spans, vector in (
            ("row", rows, triplet.left),
            ("column", problem.columns, triplet.right),
        )
        for name, share in _heaviest(problem, spans, vector)
    ]
    blocks = tuple(_blocks(matrix, rows))
    found = replace(found, condition=measured, blocks=blocks, carriers=tuple(carriers))
    if not full or budget.spent:
        return found
    kkt = condition_of(kkt_matrix(problem, x), budget)[0] if x is not None else None
    scaled = condition_of(equilibrated(matrix), budget)[0]
    return replace(found, equilibrated=scaled, kkt=kkt, variables=_by_variables(found, budget))


def _row_blocks(problem: Problem, x: Floats | None) -> Mapping[str, slice]:
    return Callbacks(problem).rows if problem.curves and x is not None else problem.rows


def _blocks(matrix: sparse.csr_array, rows: Mapping[str, slice]) -> Iterator[Block]:
    for name, span in rows.items():
        sizes = np.abs(matrix.data[matrix.indptr[span.start] : matrix.indptr[span.stop]])
        if (sizes := sizes[sizes > 0]).size:
            count = span.stop - span.start
            yield Block(name, count, sizes.size, float(sizes.min()), float(sizes.max()))


def _heaviest(
    problem: Problem, spans: Mapping[str, slice], vector: Floats
) -> Iterator[tuple[str, float]]:
    shares = vector**2 / (vector @ vector)
    heaviest = np.argsort(-shares, kind="stable")[:CARRIERS]
    for index in heaviest[shares[heaviest] >= min(LEAST_SHARE, shares.max())]:
        names = (
            problem.describe(block, index - span.start)
            for block, span in spans.items()
            if span.start <= index < span.stop
        )
        yield next(names, f"number {index}, in no block"), float(shares[index])


def _by_variables(found: Explanation, budget: Budget) -> dict[str, Condition]:
    problem = found.problem
    choices = FORMULATIONS[problem.formulation].variables
    if len(choices) < 2 or not problem.as_assembled:
        return {}

    def measure(variables: str) -> Condition:
        if variables == problem.options.variables:
            return found.condition
        options = replace(problem.options, variables=variables)
        return measure_condition(build(problem.network, problem.formulation, options), None, budget)

    return {variables: measure(variables) for variables in choices}


def _advice(found: Explanation) -> Iterator[str]:
    def gain(other: Condition | None) -> float:
        return found.value / other.value if found.value and other and other.value else 1.0

    big_m, valid = found.problem.options.big_m, found.problem.valid_big_m
    if valid and not isinstance(big_m, str) and big_m > WORTH_SAYING * valid:
        yield f"big-M {big_m:g} is more than is needed: {valid:.4g} is valid, and auto is tighter"
    if (factor := gain(found.equilibrated)) > WORTH_SAYING:
        yield (
            f"scaling rows and columns lowers it {factor:,.0f} times: that much is a matter of "
            "units, which a solver's own scaling can mend"
        )
    for variables, other in found.variables.items():
        if (factor := gain(other)) > WORTH_SAYING:
            yield f"the {variables} variables lower it {factor:,.0f} times"
    if found.blocks:
        widest = max(found.blocks, key=lambda block: block.largest / block.smallest)
        if (orders := np.log10(widest.largest / widest.smallest)) > 4:
            yield f"the coefficients of {widest.name} span {orders:.0f} orders of magnitude"
