"""Power flows, the secure dispatch and secure plans. Name some tables, or none for all."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import otsengine as ots
from benchmarks import outage_peers as peers
from benchmarks.cases import PREFIX, dispatched
from benchmarks.common import percent, run_tables, timed
from otsengine.network.contingencies import ALL, Contingencies
from otsengine.network.set_points import file_point
from otsengine.security.assessors import AcAssessor

MATPOWER = ("case9", "case14", "case30", "case39", "case57", "case118", "case300")
PEGASE = ("case1354pegase", "case2869pegase", "case9241pegase")
SMALL = (
    "case5_pjm",
    "case14_ieee",
    "case24_ieee_rts",
    "case30_ieee",
    "case57_ieee",
    "case118_ieee",
)
PLANNED = dict.fromkeys(SMALL[1:-1], 15) | {"case118_ieee": 30, "case300_ieee": 60}  # seconds
PLANNED |= {"case500_goc": 60, "case1354_pegase": 120, "case2000_goc": 180}
LARGE = (("case1354_pegase", "ac"), ("case2869_pegase", "ac"), ("case9241_pegase", "dc"))
PRICES = (1, 2000, 1e5, 1e7, 1e9)  # $/MVAh
LIMITS = (30, 60, 120)  # seconds
SAMPLE = 10  # outages of each case


def accuracy():
    for name in (*MATPOWER, *PEGASE):
        net, network = peers.pandapower_case(name)
        row = {"case": name}
        for heading, limited in (("intact", False), ("with reactive limits", True)):
            ours = ots.flow(network, q_limits=limited).bus
            theirs = peers.pandapower_voltages(net, enforce_q_lims=limited)
            row[heading] = difference(peers.voltages(ours.vm, ours.va), theirs)
        assessor = AcAssessor(Contingencies(network, ALL, islanding="skip"))
        point = assessor.solve(file_point(network), shared=False)
        whole = np.flatnonzero(~assessor.aftermath(point.closed).splits[: len(net.line)])
        lines, found = whole[:: 1 + len(whole) // SAMPLE], []
        for line, ours in zip(lines, assessor.states(point, lines)[0], strict=True):
            net.line["in_service"] = np.arange(len(net.line)) != line
            theirs = peers.pandapower_voltages(net, distributed_slack=True)
            if theirs is not None:
                found.append(np.abs(ours * abs(ours[0]) / ours[0] - theirs).max())
        yield row | {"after an outage": f"{np.max(found):.0e}", "outages": len(found)}


def difference(ours, theirs):
    if theirs is None:
        return "neither solves" if np.isnan(ours).all() else "only ours solves"
    return f"{np.abs(ours - theirs).max():.0e}"


def outages():
    for name in ("case118", *PEGASE):
        network, repeats = peers.pandapower_case(name)[1], 3 if name != PEGASE[-1] else 1
        ours, result = timed(lambda n=network: ots.flow(n, outages="all", workers=1), repeats)
        theirs, converged = timed(peers.lightsim_outages(name), repeats)
        count = result.security.outages - len(result.security.islanding)
        yield {
            "case": name,
            "outages": count,
            "ours, ms each": 1e3 * ours / count,
            "lightsim2grid, ms each": 1e3 * theirs / count,
            "times as fast": theirs / ours,
            "ours solved": count - len(result.security.unsolved),
            "lightsim2grid solved": converged,
        }


def secure(network, formulation):
    """The peers leave out the outages that cut something off."""
    problem = ots.assemble(network, formulation, outages="all", islanding="skip")
    return ots.solve(problem, condition=False)


def dispatch():
    for name in SMALL:
        network = ots.load(PREFIX + name)
        dc, (seconds, ac) = secure(network, "dc"), timed(lambda n=network: secure(n, "ac"), 3)
        whole = np.setdiff1d(np.arange(len(network.branch)) + 1, dc.security.islanding)
        objective, copies, rounds, last = peers.casadi_secure(network, 2000)
        yield {
            "case": name,
            "dc": f"{dc.objective:.2f}",
            "PyPSA": None
            if dc.security.overload
            else f"{peers.pypsa_secure_cost(network, whole):.2f}",
            "ac": f"{ac.objective:.2f}",
            "CasADi": f"{objective:.2f}",
            "copies": copies,
            "ac, s": seconds,
            "CasADi, s": rounds,
            "its last round, s": last,
            "times as fast": rounds / seconds,
        }


def large():
    """It must come first: a child starts with its parent's peak memory."""
    for case in LARGE:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            yield fresh.submit(measure_alone, *case).result()


def measure_alone(name, formulation):
    secure(ots.load("case9"), formulation)
    network = ots.load(PREFIX + name)
    seconds, result = timed(lambda: secure(network, formulation))
    return {
        "case": name,
        "model": formulation,
        "status": result.status,
        "outages": result.security.outages,
        "cost": result.cost,
        "overload": result.security.overload,
        "seconds": seconds,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def prices():
    for name in SMALL:
        network, row = ots.load(PREFIX + name), {"case": name}
        for price in PRICES:
            problem = ots.assemble(network, "ac", outages="all", overload_price=price)
            seconds, result = timed(lambda p=problem: ots.solve(p, condition=False))
            stalled = any("stalled" in note for note in result.notes)
            row[f"{price:g}"] = f"{result.cost:,.0f} in {seconds:.2f} s" + ", stalled" * stalled
        yield row


def limits():
    secure(ots.load("case9"), "ac")
    problem = ots.assemble(ots.load(PREFIX + "case8387_pegase"), "ac", outages="all")
    for limit in LIMITS:
        seconds, result = timed(lambda t=limit: ots.solve(problem, time_limit=t, condition=False))
        yield {
            "limit, s": limit,
            "seconds": seconds,
            "status": result.status,
            "objective": result.objective,
        }


def plans():
    for name, seconds in PLANNED.items():
        network = ots.load(PREFIX + name)
        options = {"outages": "all", "max_open": 3, "condition": False}
        cheap = ots.switch(network, time_limit=seconds, **options)
        row = {"case": name, "limit, s": seconds, "baseline": cheap.baseline}
        row |= {"plan": cheap.objective, "saving, %": percent(cheap.objective, cheap.baseline, 2)}
        row |= {"opened": " ".join(map(str, cheap.opened)), "overload": overloads(cheap)}
        # PGLib's own set points are no dispatch, so relief starts from the cheapest one.
        plain = ots.solve(ots.assemble(network), condition=False)
        start = dispatched(network, plain.bus.vm, plain.bus.va, plain.gen.pg, plain.gen.qg)
        relief = ots.switch(start, objective="overload", time_limit=seconds / 3, **options)
        harms = (*cheap.plan.less_safe, *relief.plan.less_safe)
        yield row | {"relief": overloads(relief), "less safe": "; ".join(harms) or "no"}


def overloads(result):
    return f"{result.security_before.overload:,.1f} → {result.security.overload:,.1f}"


if __name__ == "__main__":
    peers.hush()
    run_tables(__doc__, "security", [large, accuracy, outages, dispatch, prices, limits, plans])
