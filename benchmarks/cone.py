"""The convex models from a network to a result: `cone` against Clarabel, HiGHS and `ac`."""

from functools import partial
from statistics import geometric_mean

import otsengine as ots
from benchmarks.cases import LADDER, agree, up_to, with_moved_loads
from benchmarks.common import steady
from benchmarks.run import Run
from otsengine.solvers import general_solver

MODELS = ("dc", "soc", "soc-ots")
PEER_SECONDS = 25.0


def problem_of(network, model):
    # A fresh copy of the network has nothing cached, so all set-up is steady.
    problem = ots.assemble(network.replace(), model)
    return problem.relaxed() if model == "soc-ots" else problem


def solved(network, model, solver, time_limit=None):
    problem = problem_of(network, model)
    return ots.solve(problem, solver=solver, time_limit=time_limit, condition=False)


def measure(case, spread):
    network = with_moved_loads(case.load(), spread, seed=0)
    repeats = 5 if case.buses < 3000 else 2
    ac_seconds = steady(partial(solved, network, "ac", "newton"), repeats)[0]
    for model in MODELS:
        seconds, ours = steady(partial(solved, network, model, "cone"), repeats)
        peer = general_solver(problem_of(network, model))
        attempt = partial(solved, network, model, peer, PEER_SECONDS)
        peer_seconds, theirs = steady(attempt)
        differs = theirs.status == "optimal" and not agree(ours.objective, theirs.objective)
        yield {
            "case": case.name,
            "model": model,
            "cone": "another cost" if differs else ours.status,
            "iterations": ours.iterations,
            "cone s": seconds,
            "peer": f"{peer}, {theirs.status}",
            "peer s": peer_seconds,
            "peer / cone": peer_seconds / seconds,
            "cone / ac": seconds / ac_seconds,
        }


def summary(rows, model):
    counted = [row for row in rows if row["model"] == model and row["cone"] == "optimal"]
    means = {
        f"{ratio}, geometric mean": geometric_mean(row[ratio] for row in counted)
        for ratio in ("peer / cone", "cone / ac")
    }
    return {"model": model, "cases": len(counted), **means}


def main():
    run = Run(__doc__, max_buses=14_000, spread=0.0)
    cases = [case for case in up_to(run.max_buses, LADDER) if case.buses >= 300]
    rows = [row for case in cases for row in measure(case, run.spread)]
    rows.sort(key=lambda row: MODELS.index(row["model"]))
    run.report("cone", rows, [summary(rows, model) for model in MODELS])


if __name__ == "__main__":
    main()
