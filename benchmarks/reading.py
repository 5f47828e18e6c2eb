"""Reading MATPOWER files, against powerio."""

from functools import partial

import powerio

import otsengine as ots
from benchmarks.cases import PREFIX, up_to
from benchmarks.common import timed
from benchmarks.run import Run, points, times_faster
from otsengine.io.names import find_case

CASES = ("case14_ieee", "case118_ieee", "case1354_pegase", "case9241_pegase", "case78484_epigrids")


def measure(case):
    path = find_case(PREFIX + case.name)
    ours = timed(partial(ots.load, path), 3)[0]
    theirs = timed(partial(powerio.parse, path), 3)[0]
    return {
        "case": case.name,
        "buses": case.buses,
        "MB": path.stat().st_size / 1e6,
        "otsengine s": ours,
        "powerio s": theirs,
        "ratio": theirs / ours,
    }


def main():
    run = Run(__doc__)
    rows = list(map(measure, up_to(run.max_buses, CASES)))
    what = f"reading {rows[-1]['case']} against powerio"
    run.report("reading", rows, [times_faster(what, rows[-1]["ratio"])])
    series = {tool: points(rows, f"{tool} s") for tool in ("otsengine", "powerio")}
    run.plot("reading", "Reading a MATPOWER file", series)


if __name__ == "__main__":
    main()
