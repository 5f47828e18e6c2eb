"""AC OPF from a network to a checked result: `newton`, the IPOPT path, CasADi and PYPOWER."""

import resource
import sys
from functools import partial

import numpy as np

import otsengine as ots
from benchmarks.cases import LADDER, agree, up_to, verdict
from benchmarks.common import steady
from benchmarks.peers import casadi_ac, pypower_ac
from benchmarks.run import Run, figure, points, times_faster

COMPARED = range(300, 14_001)


def own_ac(solver, network):
    # A fresh copy of the network has nothing cached, so all set-up is timed.
    problem = ots.assemble(network.replace(), "ac")
    return ots.solve(problem, solver=solver, condition=False)


def ipopt_ac(network):
    return lambda: own_ac("ipopt", network).objective


# Each peer, with the largest grid that it solves quickly.
PEERS = {
    "IPOPT": (ipopt_ac, COMPARED[-1]),
    "CasADi": (casadi_ac, 3_000),
    "PYPOWER": (pypower_ac, 300),
}


def with_newton(case):
    repeats = 3 if case.buses <= COMPARED[-1] else 1
    seconds, result = steady(partial(own_ac, "newton", case.load()), repeats)
    return {
        "case": case.name,
        "buses": case.buses,
        "cost": verdict(result, case.ac),
        "iterations": result.iterations,
        "newton s": seconds,
    }


def with_peers(case, row):
    """A peer's time counts only where it reaches the published cost."""
    network, astray = case.load(), []
    for name, (peer, most) in PEERS.items():
        if case.buses <= most:
            seconds, cost = steady(peer(network))
            row[f"{name} s"] = seconds if agree(cost, case.ac) else None
            astray += [name] * (not agree(cost, case.ac))
    if row.get("CasADi s") and row["cost"] in ("matches", "verified lower"):
        row["CasADi / newton"] = row["CasADi s"] / row["newton s"]
    if row.get("CasADi s") and row.get("IPOPT s"):
        row["CasADi / IPOPT"] = row["CasADi s"] / row["IPOPT s"]
    return row | ({"off the cost": ", ".join(astray)} if astray else {})


def main():
    run = Run(__doc__)
    cases = up_to(run.max_buses, LADDER)
    rows = list(map(with_newton, cases))
    # Read before any peer runs. macOS counts bytes, and Linux kibibytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    rows = list(map(with_peers, cases, rows))

    figures = []
    for ours, title in (("newton", "`newton`"), ("IPOPT", "the IPOPT path")):
        ratios = [ratio for buses, ratio in points(rows, f"CasADi / {ours}") if buses in COMPARED]
        what = f"{title} against CasADi's solve alone, geometric mean of {len(ratios)} cases"
        figures.append(times_faster(f"{what} from 300 buses up", np.exp(np.log(ratios).mean())))
    last = rows[-1]
    outcome = f"{last['cost']}, {last['newton s']:.3g} s, {gigabytes:.2f} GB"
    run.report("newton", rows, [*figures, figure(last["case"], outcome)])
    series = {name: points(rows, f"{name} s") for name in ("newton", *PEERS)}
    run.plot("newton", "AC optimal power flow, set-up included", series)


if __name__ == "__main__":
    main()
