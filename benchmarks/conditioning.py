"""The sparse condition number against a dense SVD, and its time on large cases: about 2 minutes.

python -m benchmarks.conditioning
"""

import otsengine as ots
from benchmarks.cases import LADDER, up_to
from benchmarks.common import markdown, publish, steady, timed, write_table
from benchmarks.newton import own_ac
from otsengine.conditioning.measure import constraint_matrix, measure_condition
from otsengine.conditioning.singular import dense_extremes, sparse_extremes
from otsengine.support.budget import Budget

ACCURACY = (
    ("case39", "soc-ots-mccormick", {"big_m": 1e8}),
    ("case118", "ac", {}),
    ("case118", "soc-mccormick", {}),
    ("case118", "soc-ots-mccormick", {"max_open": 3}),
    ("pglib_opf_case300_ieee", "dc", {}),
    ("pglib_opf_case300_ieee", "dc-ots", {}),
    ("pglib_opf_case300_ieee", "ac", {}),
    ("pglib_opf_case300_ieee", "soc-ots-mccormick", {}),
)
LARGE = ("pglib_opf_case1354_pegase", "pglib_opf_case2869_pegase", "pglib_opf_case9241_pegase")
VARIABLES = ("case39", "pglib_opf_case118_ieee", "pglib_opf_case1354_pegase")


def shape(matrix):
    return "{:,} × {:,}".format(*matrix.shape)


def accuracy(case, formulation, options):
    problem = ots.assemble(ots.load(case), formulation, **options)
    matrix = constraint_matrix(problem, ots.solve(problem).x if problem.curves else None)
    dense_seconds, exact = timed(lambda: dense_extremes(matrix, vectors=False))
    sparse_seconds, found = timed(lambda: sparse_extremes(matrix, Budget()))
    truth, estimate = (pair.largest.sigma / pair.smallest.sigma for pair in (exact, found))
    return {
        "case": case,
        "formulation": " ".join([formulation, *(f"{k}={v:g}" for k, v in options.items())]),
        "matrix": shape(matrix),
        "dense SVD": f"{truth:.4e}",
        "relative error": f"{abs(estimate / truth - 1):.0e}",
        "dense s": dense_seconds,
        "sparse s": sparse_seconds,
    }


def speed(case):
    problem = ots.assemble(ots.load(case), "soc-ots-mccormick")
    seconds, found = timed(lambda: ots.condition(problem, full=False))
    measured = {"condition": f"{found.value:.3e}", "method": found.method, "seconds": seconds}
    return {"case": case, "matrix": shape(problem.A), **measured}


def beside_the_solve(case):
    network = case.load()
    solving, result = steady(lambda: own_ac("newton", network), 3)
    problem = ots.assemble(network, "ac")
    seconds, found = steady(lambda: measure_condition(problem, result.x), 3)
    measured = {"case": case.name, "condition": f"{found.value:.3e}", "method": found.method}
    return measured | {"solve s": solving, "condition s": seconds, "ratio": seconds / solving}


def variables(case, name):
    found = ots.condition(ots.assemble(ots.load(case), "soc", variables=name), full=True)
    return {
        "case": case,
        "variables": name,
        "largest σ": found.sigma_max,
        "smallest σ": found.sigma_min,
        "condition": f"{found.value:.2e}",
        "after Ruiz scaling": f"{found.equilibrated.value:.2e}",
    }


def show(name, rows):
    write_table(f"conditioning_{name}", rows)
    print(f"{markdown(rows)}\n", flush=True)
    return markdown(rows)


def main():
    names = ("ecs", "branch-flow")
    table = show("variables", [variables(case, name) for case in VARIABLES for name in names])
    publish("methods/conditioning.md", "variables", table)
    cases = [case for case in up_to(14_000, LADDER) if case.buses >= 1000]
    show("ac", list(map(beside_the_solve, cases)))
    show("speed", [speed(case) for case in LARGE])
    show("accuracy", [accuracy(*setting) for setting in ACCURACY])


if __name__ == "__main__":
    main()
