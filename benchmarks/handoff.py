"""Loading a problem into SCIP, against `addVar` and `addCons` row by row."""

from functools import partial

import numpy as np
import pyscipopt

import otsengine as ots
from benchmarks.cases import up_to
from benchmarks.common import timed
from benchmarks.run import Run, times_faster
from otsengine.solvers.scip import Loaded

CASES = ("case118_ieee", "case1354_pegase", "case2869_pegase")
FORMULATIONS = ("dc-ots", "soc-ots-mccormick", "soc-ots")


def row_by_row(problem):
    """For a linear cost and no curves. Arrays become lists first, which is the quicker way."""
    model = pyscipopt.Model()
    kinds = np.where(problem.integer, "I", "C")
    columns = (kinds, problem.lower, problem.upper, problem.cost)
    x = [
        model.addVar(vtype=kind, lb=lower, ub=upper, obj=cost)
        for kind, lower, upper, cost in zip(*(array.tolist() for array in columns), strict=True)
    ]
    matrix = problem.A
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    sides = zip(problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    for row, (lower, upper) in enumerate(sides):
        entries = range(starts[row], starts[row + 1])
        body = pyscipopt.quicksum(data[k] * x[indices[k]] for k in entries)
        model.addCons(pyscipopt.ExprCons(body, lower, upper))
    x.append(1.0)
    for cones in problem.cones:
        squared = cones.squared()
        for (a, b, u, v), (weight,) in zip(
            squared.columns.tolist(), squared.parameters.tolist(), strict=True
        ):
            model.addCons(x[a] * x[a] + x[b] * x[b] - weight * x[u] * x[v] <= 0)
    return model


def measure(case, formulation):
    problem, repeats = ots.assemble(case.load(), formulation), 5 if case.buses < 1000 else 2
    ours, loaded = timed(partial(Loaded, problem), repeats)
    theirs, model = timed(partial(row_by_row, problem), repeats)
    assert model.getNVars() == loaded.model.getNVars()
    assert model.getNConss() <= loaded.model.getNConss()  # which has two for a ranged row
    return {
        "case": case.name,
        "formulation": formulation,
        "nonzeros": problem.size.nonzeros,
        "otsengine s": ours,
        "row by row s": theirs,
        "ratio": theirs / ours,
    }


def main():
    run = Run(__doc__)
    rows = [measure(case, name) for case in up_to(run.max_buses, CASES) for name in FORMULATIONS]
    mean = np.exp(np.log([row["ratio"] for row in rows]).mean())
    run.report("handoff", rows, [times_faster("hand-off to SCIP, geometric mean", mean)])


if __name__ == "__main__":
    main()
