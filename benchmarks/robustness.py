"""`newton` alone, and with IPOPT behind it, on every PGLib case.

--moved-loads 0.05 moves each load by up to 5 %. No cost is published for those grids, so any
point that passes the AC check counts. A grid that IPOPT too finds infeasible is left out.
"""

from functools import partial

import otsengine as ots
from benchmarks.cases import up_to, verdict, with_moved_loads
from benchmarks.run import Run, figure

GOOD = ("matches", "verified lower", "verified")
FALL_BACK_SECONDS = 300


def measure(spread, seed, case):
    def judged(result):
        if not spread:
            return verdict(result, case.ac)
        return result.status if result.objective is None else "verified"

    problem = ots.assemble(with_moved_loads(case.load(), spread, seed), "ac")
    alone = final = ots.solve(problem, solver="newton", condition=False)
    if alone.objective is None:
        final = ots.solve(problem, time_limit=FALL_BACK_SECONDS, condition=False)
    return {
        "case": case.name,
        "cost": final.objective,
        "published": None if spread else case.ac,
        "iterations": alone.iterations,
        "newton alone": judged(alone),
        "with fall-back": judged(final),
    }


def main():
    run = Run(__doc__, workers=2, moved_loads=0.0, seed=0)
    rows = run.map(partial(measure, run.moved_loads, run.seed), up_to(run.max_buses))
    counted = [r for r in rows if not (run.moved_loads and "infeasible" in r["with fall-back"])]
    figures = []
    for way in ("newton alone", "with fall-back"):
        hits = sum(row[way] in GOOD for row in counted)
        figures.append(figure(way, f"{hits} of {len(counted)}, {100 * hits / len(counted):.1f} %"))
    run.report("robustness", rows, figures, [r for r in rows if r["newton alone"] != "matches"])


if __name__ == "__main__":
    main()
