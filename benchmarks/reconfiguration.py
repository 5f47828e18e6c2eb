"""Splits, radial feeders and short plans. Name the tables to measure, or none for all."""

import otsengine as ots
from benchmarks.cases import PREFIX
from benchmarks.common import percent, run_tables

SPLIT = ("case30_ieee", "case118_ieee__api", "case300_ieee")
SPLIT += ("case500_goc", "case1354_pegase", "case2000_goc")
SHORT = 5  # actions


def switch(network, seconds, **options):
    return ots.switch(network, time_limit=seconds, condition=False, **options)


def splits():
    for name in SPLIT:
        network = ots.load(PREFIX + name)
        lines = switch(network, 20, max_actions=SHORT)
        both = switch(network, 20, max_actions=SHORT, actions="open,split")
        yield {
            "case": name,
            "nothing switched": f"{lines.baseline:.2f}",
            "openings": f"{lines.objective:.2f}",
            "saving, %": percent(lines.objective, lines.baseline),
            "with splits": f"{both.objective:.2f}",
            "their saving, %": percent(both.objective, both.baseline),
            "splits": sum(action.kind == "split" for action in both.plan.actions),
        }


def radial():
    for name, factor in (("case33bw", 1), ("case70da", 1), ("case118zh", 10), ("case136ma", 10)):
        network = ots.load(name)
        gen = {"pmax": factor * network.gen.pmax, "qmax": factor * network.gen.qmax}
        options = {"objective": "losses", "actions": "open,close", "radial": True}
        result = switch(network.replace(gen=gen), 20, **options)
        yield {
            "case": name,
            "as filed, kW": f"{1e3 * result.baseline:.2f}" if result.baseline else "infeasible",
            "plan, kW": f"{1e3 * result.objective:.2f}",
            "gap, %": percent(result.bound, result.objective, 2),
            "actions": len(result.plan.actions),
            "seconds": result.seconds.total,
        }


def steps():
    for name in ("case118_ieee", "case118_ieee__api", "case118_ieee__sad"):
        network = ots.load(PREFIX + name)
        found = switch(network, 10).plan.steps
        row = {"case": name}
        for cap in range(1, SHORT + 1):
            step = min(one.objective for one in found if one.max_open <= cap)
            capped = switch(network, 10, max_open=cap).objective
            row[f"{cap} open"] = f"{step:,.0f} ({step / capped - 1:+.2%})"
        yield row


if __name__ == "__main__":
    run_tables(__doc__, "reconfiguration", "methods/switching.md", [splits, radial, steps], [steps])
