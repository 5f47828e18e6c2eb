"""Assembly against Egret and a COO baseline, and its time and memory per nonzero by size."""

import gc
import tracemalloc
from functools import partial

import numpy as np

import otsengine as ots
from benchmarks import coo
from benchmarks.cases import LADDER, up_to
from benchmarks.common import timed
from benchmarks.peers import egret_soc
from benchmarks.run import Run, points, target, times_faster
from otsengine.formulations import FORMULATIONS
from otsengine.network.network import grid_of

HEADLINE = "case9241_pegase"
EGRET_CASES = ("case14_ieee", "case118_ieee", "case1354_pegase", HEADLINE)
SPAN = ("case8387_pegase", "case78484_epigrids")
PLOTTED = ("dc", "ac", "soc-ots-mccormick")


def assembly_seconds(network, formulation):
    return timed(partial(ots.assemble, network, formulation), repeats(network))[0]


def repeats(network):
    return 25 if len(network.bus) < 20_000 else 5


def against_peers(case):
    network = case.load()
    baseline = partial(coo.assemble_soc, grid_of(network))
    coo.check_agreement(baseline(), ots.assemble(network, "soc"))
    row = {"case": case.name, "buses": case.buses}
    row |= {f"{name} s": assembly_seconds(network, name) for name in (*PLOTTED, "soc")}
    row["soc by COO s"] = timed(baseline, repeats(network))[0]
    if case.name in EGRET_CASES:
        row["soc by Egret s"] = timed(egret_soc(network), 3 if case.buses < 1000 else 1)[0]
        gc.collect()
    return row


def output_arrays(problem):
    parts = [problem, problem.A, *problem.cones, *problem.curves]
    return [v for part in parts for v in vars(part).values() if isinstance(v, np.ndarray)]


def per_nonzero(network, formulation):
    """Nanoseconds and peak bytes per nonzero, and the time over that of copying the output."""
    seconds = assembly_seconds(network, formulation)
    tracemalloc.start()
    problem = ots.assemble(network, formulation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    arrays, nonzeros = output_arrays(problem), problem.size.nonzeros
    copying = timed(lambda: [array.copy() for array in arrays], repeats(network))[0]
    return {"ns": 1e9 * seconds / nonzeros, "bytes": peak / nonzeros, "× copy": seconds / copying}


def scaling(run, cases):
    networks = {case.buses: case.load() for case in cases}
    rows = [{"formulation": name} for name in FORMULATIONS]
    for buses, network in networks.items():
        for row in rows:
            figures = per_nonzero(network, row["formulation"])
            row |= {f"{unit} at {buses:,}": figure for unit, figure in figures.items()}
    targets = []
    for what, unit in (("time", "ns"), ("memory", "bytes")):
        figures = np.array([[row[f"{unit} at {buses:,}"] for buses in networks] for row in rows])
        change = figures.max(axis=1) / figures.min(axis=1)
        worst = f"{change.max():.2f}× (`{rows[change.argmax()]['formulation']}`)"
        what = f"{what} per nonzero, {min(networks):,} against {max(networks):,} buses"
        targets.append(target(what, "within 2×", worst, change.max() <= 2))
    run.report("assembly-scaling", rows, targets)


def main():
    run = Run(__doc__)
    cases = up_to(run.max_buses, LADDER)
    rows = list(map(against_peers, cases))
    top = [row for row in rows if "soc by Egret s" in row][-1]
    targets = [
        times_faster(
            f"`soc` on {top['case']} against {peer}", top[f"soc by {peer} s"] / top["soc s"], goal
        )
        for peer, goal in (("Egret", 1000), ("COO", 4))
    ]
    run.report("assembly", rows, targets)
    labels = ("soc by Egret", "soc by COO", "soc", *PLOTTED)
    run.plot("assembly", "Assembly", {label: points(rows, f"{label} s") for label in labels})
    span = up_to(run.max_buses, SPAN)
    scaling(run, span if len(span) == 2 else cases[-2:])


if __name__ == "__main__":
    main()
