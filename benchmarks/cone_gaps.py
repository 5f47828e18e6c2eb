"""`soc` by the cone kernel alone, against the gaps that PGLib publishes."""

from functools import partial

import otsengine as ots
from benchmarks.cases import published, up_to
from benchmarks.common import timed
from benchmarks.pglib import check_soc
from benchmarks.run import Run

LARGEST = "case78484_epigrids"


def measure(case):
    network = case.load()
    ac = ots.solve(ots.assemble(network, "ac"), solver="newton", condition=False)
    problem = ots.assemble(network, "soc")
    seconds, soc = timed(partial(ots.solve, problem, solver="cone", condition=False))
    gap, theirs, why = check_soc(case, ac, soc)
    return {
        "case": case.name,
        "status": soc.status,
        "iterations": soc.iterations,
        "seconds": seconds,
        "gap %": gap,
        "published %": theirs,
        "difference": why,
    }


def main():
    run = Run(__doc__, max_buses=14_000, workers=2)
    cases = up_to(run.max_buses)
    rows = run.map(measure, cases + [published()[LARGEST]] * run.is_standard)
    counted, largest = rows[: len(cases)], rows[len(cases) :]
    summary = {
        f"cases up to {run.max_buses:,.0f} buses": len(counted),
        "optimal": sum(row["status"] == "optimal" for row in counted),
        "with the published gap": sum(not row["difference"] for row in counted),
        "most iterations": max(row["iterations"] for row in counted),
    }
    shown = [row for row in counted if row["difference"]] + largest
    run.report("cone_gaps", rows, [summary], shown)


if __name__ == "__main__":
    main()
