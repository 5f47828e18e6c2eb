"""Power flows, the secure dispatch and secure plans. Name some tables, or none for all."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial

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
PLANNED = dict.fromkeys(SMALL[1:-1], 5) | {"case118_ieee": 12, "case300_ieee": 15}  # seconds
PLANNED |= {"case500_goc": 15, "case1354_pegase": 30}
LARGE = (
    ("case1354_pegase", "ac", "solve"),
    ("case2869_pegase", "ac", "skip"),
    ("case2869_pegase", "dc", "solve"),
)
PRICES = (1, 2000, 1e5, 1e7, 1e9)  # $/MVAh
LIMITS = (10, 60)  # seconds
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
    for name, repeats in {"case118": 3, "case1354pegase": 2, "case2869pegase": 1}.items():
        network = peers.pandapower_case(name)[1]
        scan = partial(ots.flow, network, outages="all", islanding="skip", workers=1)
        ours, result = timed(scan, repeats)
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


def secure(network, formulation, islanding="solve", **options):
    problem = ots.assemble(network, formulation, outages="all", islanding=islanding, **options)
    return ots.solve(problem, condition=False)


def rules():
    terms = {"islanding skipped": {"islanding": "skip"}, "default": {}}
    terms |= {"`--q-limits`": {"q_limits": True}, "`--rules powsybl`": {"rules": "powsybl"}}
    for name in SMALL:
        network = ots.load(PREFIX + name)
        row = {"case": name, "dc": f"{secure(network, 'dc').objective:,.2f}"}
        yield row | {f"ac, {k}": outcome(secure(network, "ac", **v)) for k, v in terms.items()}


def outcome(result, figure="objective"):
    """With the reason why it is no local optimum, if it is none."""
    reasons = {"not secure": "not secure", "stops short": "held", "stalled": "stalled"}
    found = [word for key, word in reasons.items() if any(key in note for note in result.notes)]
    return ", ".join([f"{getattr(result, figure):,.0f}", *found])


def confirmed():
    network, terms = ots.load(PREFIX + "case118_ieee"), {"outages": "all", "q_limits": True}
    effort = {"max_trials": 400, "workers": 1, "time_limit": None, "condition": False}
    plan = ots.switch(network, max_actions=3, **terms, **effort)
    for grid, result in ((network, plan.before), (plan.plan.network, plan)):
        overload, unsolved = peers.pandapower_overload(grid, result)
        yield {
            "opened": " ".join(map(str, result.opened)) or "nothing",
            "objective": result.objective,
            "saving, %": percent(result.objective, plan.baseline, 2),
            "cost": result.cost,
            "overload": f"{result.security.overload:.2f}",
            "by pandapower": f"{overload:.2f}",
            "it leaves unsolved": unsolved,
        }


def dispatch():
    """The peers leave out the outages that cut something off."""
    for name in SMALL:
        network = ots.load(PREFIX + name)
        dc = secure(network, "dc", "skip")
        seconds, ac = timed(partial(secure, network, "ac", "skip"), 3)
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


def measure_alone(name, formulation, islanding):
    secure(ots.load("case9"), formulation)
    network = ots.load(PREFIX + name)
    seconds, result = timed(lambda: secure(network, formulation, islanding))
    return {
        "case": name,
        "model": formulation,
        "islanding": islanding,
        "status": result.status,
        "outages": result.security.outages,
        "unsolved": len(result.security.unsolved),
        "objective": result.objective,
        "cost": result.cost,
        "overload": result.security.overload,
        "seconds": seconds,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def prices():
    for name in SMALL:
        network = ots.load(PREFIX + name)
        results = {f"{price:g}": secure(network, "ac", overload_price=price) for price in PRICES}
        yield {"case": name} | {price: outcome(one, "cost") for price, one in results.items()}


def limits():
    secure(ots.load("case9"), "ac")
    problem = ots.assemble(ots.load(PREFIX + "case8387_pegase"), "ac", outages="all")
    for limit in LIMITS:
        seconds, result = timed(lambda t=limit: ots.solve(problem, time_limit=t, condition=False))
        yield {
            "limit, s": limit,
            "seconds": seconds,
            "status": result.status,
            "outages solved": result.security and result.security.outages,
            "objective": result.objective,
        }


def plans():
    for name, seconds in PLANNED.items():
        network = ots.load(PREFIX + name)
        options = {"outages": "all", "max_open": 3, "condition": False}
        cheap = ots.switch(network, time_limit=seconds, **options)
        row = {"case": name, "limit, s": seconds, "baseline": cheap.baseline}
        row |= {"plan": cheap.objective, "saving, %": percent(cheap.objective, cheap.baseline, 2)}
        row["opened"] = " ".join(map(str, cheap.opened))
        row |= {
            "cost": f"{cheap.before.cost:,.0f} → {cheap.cost:,.0f}",
            "overload": overloads(cheap),
        }
        row["unsolved"] = len(cheap.security.unsolved)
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
    timings = [large, outages, dispatch, limits, plans]
    tables = [*timings, accuracy, rules, prices, confirmed]
    run_tables(__doc__, "security", "methods/security.md", tables, (accuracy, prices))
