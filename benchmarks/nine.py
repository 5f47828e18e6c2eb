"""The paper's nine formulations on case9 and case39, and its last on PGLib's case118_ieee."""

from functools import partial

import otsengine as ots
from benchmarks.common import timed
from benchmarks.run import Run, figure

LARGER = "pglib_opf_case118_ieee"
JOBS = [(case, number) for case in ("case9", "case39") for number in range(1, 10)] + [(LARGER, 9)]
GRACE_SECONDS = 2


def measure(time_limit, job):
    problem = ots.assemble(ots.load(job[0]), job[1])
    seconds, result = timed(partial(ots.solve, problem, time_limit=time_limit, condition=False))
    cost, bound = (None if v is None else f"{v:,.2f}" for v in (result.objective, result.bound))
    return {
        "case": job[0],
        "formulation": f"{job[1]} `{problem.formulation}`",
        "solver": result.solver,
        "status": result.status,
        "cost": cost,
        "bound": bound,
        "opened": len(result.opened),
        "seconds": seconds,
    }


def main():
    run = Run(__doc__, time_limit=60.0, workers=2)
    jobs = [job for job in JOBS if len(ots.load(job[0]).bus) <= run.max_buses]
    rows = run.map(partial(measure, run.time_limit), jobs)
    figures = []
    for case in dict(jobs):
        own = [row for row in rows if row["case"] == case]
        needed = ("cost", "bound") if case == LARGER else ("cost",)
        in_time = [row for row in own if row["seconds"] <= run.time_limit + GRACE_SECONDS]
        hits = sum(all(map(row.get, needed)) for row in in_time)
        found = f"a {' and a '.join(needed)} in {run.time_limit:g} s"
        figures.append(figure(f"{case}: {found}", f"{hits} of {len(own)}"))
    run.report("nine", rows, figures)


if __name__ == "__main__":
    main()
