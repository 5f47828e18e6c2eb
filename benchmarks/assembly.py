"""Assembly against Egret and a COO baseline, and its time and memory per nonzero by size."""

import gc
import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import otsengine as ots
from benchmarks import coo
from benchmarks.cases import LADDER, published, up_to
from benchmarks.common import timed
from benchmarks.peers import egret_soc
from benchmarks.run import Run, figure, points, times_faster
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


def median_seconds(case):
    """Of `soc`, after one assembly that loads the kernels."""
    work = partial(ots.assemble, case.load(), "soc")
    return float(np.median([timed(work)[0] for _ in range(26)][1:]))


def in_a_fresh_process(work, case):
    """One that has freed no other tool's memory for the work to reuse."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, case).result()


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
            costs = per_nonzero(network, row["formulation"])
            row |= {f"{unit} at {buses:,}": cost for unit, cost in costs.items()}
    figures = []
    for what, unit in (("time", "ns"), ("memory", "bytes")):
        costs = np.array([[row[f"{unit} at {buses:,}"] for buses in networks] for row in rows])
        change = costs.max(axis=1) / costs.min(axis=1)
        worst = f"{change.max():.2f}× (`{rows[change.argmax()]['formulation']}`)"
        what = f"{what} per nonzero, {min(networks):,} against {max(networks):,} buses"
        figures.append(figure(f"{what}, at worst", worst))
    run.report("assembly-scaling", rows, figures)


def main():
    run = Run(__doc__)
    cases = up_to(run.max_buses, LADDER)
    rows = list(map(against_peers, cases))
    top = [row for row in rows if "soc by Egret s" in row][-1]
    median = in_a_fresh_process(median_seconds, published()[top["case"]])
    what = f"`soc` on {top['case']}"
    figures = [
        figure(f"{what}, median in a fresh process", f"{1e3 * median:.3g} ms"),
        times_faster("that median against Egret", top["soc by Egret s"] / median),
        times_faster(f"{what} against COO", top["soc by COO s"] / top["soc s"]),
    ]
    run.report("assembly", rows, figures)
    labels = ("soc by Egret", "soc by COO", "soc", *PLOTTED)
    run.plot("assembly", "Assembly", {label: points(rows, f"{label} s") for label in labels})
    span = up_to(run.max_buses, SPAN)
    scaling(run, span if len(span) == 2 else cases[-2:])


if __name__ == "__main__":
    main()
