"""`switch` against published AC switching records, on DC switching, and on large grids.

python -m benchmarks.switching records RECORDS.csv FOLDER   60 s a case
python -m benchmarks.switching quick RECORDS.csv FOLDER     5 s a case, and more for each miss
python -m benchmarks.switching dc case118Blumsack.m         3 minutes
python -m benchmarks.switching instances case118Blumsack.m INSTANCES.csv SWITCHABLE.txt
python -m benchmarks.switching large                        3 minutes

RECORDS.csv has the columns case, best_published and best_published_bound, as
results/switching_records.csv does. A case is read from FOLDER if it is there, or else by its name.
INSTANCES.csv has a header, and for each instance its number, its optimum and its loads in MW.
"""

import argparse
import csv
import threading
from pathlib import Path

import numpy as np

import otsengine as ots
from benchmarks.common import hardware, markdown, percent, publish, write_table

TIE, NEAR = 1e-4, 1e-3
DC_REFERENCES = [(1, 10, 1947.27), (2, 10, 1840.04), (3, 10, 1761.27), (None, 150, 1566.74)]
QUICK, PATIENT = 5, 60  # seconds
LARGE = [("case10000_goc", 10), ("case10000_goc", 60), ("case30000_goc", 90)]


def measure(network, seconds, **options):
    """A plan, and what a user gets by opening its lines and solving from scratch."""
    plan = ots.switch(network, time_limit=seconds, condition=False, **options)
    again = ots.solve(ots.assemble(network.open(plan.opened), options.get("model", "ac")))
    print(plan, f"bound {plan.bound}, {plan.plan.trials} trials", flush=True)
    return {
        "case": network.name,
        "baseline": plan.baseline,
        "cost": plan.objective,
        "solved_again": again.objective,
        "violation": plan.violation,
        "bound": plan.bound,
        "trials": plan.plan.trials,
        "seconds": round(plan.seconds.total, 1),
        "lines": len(plan.opened),
        "opened": ",".join(map(str, plan.opened)),
    }


def networks_with_records(arguments):
    with arguments.records.open(encoding="utf-8") as file:
        published = list(csv.DictReader(line for line in file if not line.startswith("#")))
    for record in published:
        path = arguments.folder / f"{record['case']}.m"
        yield ots.load(path if path.exists() else record["case"]), record


def records(arguments):
    rows = []
    for network, record in networks_with_records(arguments):
        row = measure(network, arguments.seconds)
        row["best_published"] = float(record["best_published"])
        row["best_published_bound"] = float(record["best_published_bound"] or 0) or None
        rows.append(row)
        write_table("switching_records", rows)
    matched = sum(row["cost"] <= row["best_published"] * (1 + TIE) for row in rows)
    beaten = sum(row["cost"] < row["best_published"] * (1 - TIE) for row in rows)
    too_high = sum((row["bound"] or 0) > row["best_published"] + 0.005 for row in rows)
    repeated = sum(abs((row["solved_again"] or 0) / row["cost"] - 1) < 1e-6 for row in rows)
    margins = [
        row["bound"] / row["cost"] - row["best_published_bound"] / row["best_published"]
        for row in rows
        if row["best_published_bound"] and row["bound"]
    ]
    with_bound = sum(bool(row["best_published_bound"]) for row in rows)
    proven = sum((row["bound"] or 0) >= row["cost"] * (1 - TIE) for row in rows)
    longest = max(row["seconds"] for row in rows)
    verdict = (
        f"Of {len(rows)} records, **{matched}** are matched to 0.01 % or bettered,\n"
        f"and **{beaten}** are bettered by more than 0.01 %. Bounds above a record:\n"
        f"{too_high}. Solved again from scratch, {repeated} plans give their cost to 1e-6.\n"
        f"Of {with_bound} published gaps, **{sum(margin >= -NEAR for margin in margins)}** are met "
        f"to 0.1 point or bettered, and {proven} plans are proven to 0.01 %.\n"
        f"With a limit of {arguments.seconds:g} s, the longest run took {longest} s. {hardware()}."
    )
    publish("methods/switching.md", "records", verdict)


def until(network, cost):
    """A patient run that is stopped once its search is below this cost."""
    stop = threading.Event()

    def watch(progress):
        if progress.phase == "searching" and progress.objective < cost:
            stop.set()

    return measure(network, PATIENT, progress=watch, stop=stop)


def quick(arguments):
    rows = []
    for network, record in networks_with_records(arguments):
        best = float(record["best_published"])
        row = measure(network, QUICK) | {"best_published": best}
        if row["cost"] > best * (1 + TIE):
            again = until(network, best * (1 + 0.9 * TIE))  # since the search's costs are rough
            row |= {"cost_again": again["cost"], "seconds_again": again["seconds"]}
        rows.append(row)
        write_table("switching_quick", rows)
    missed = [row for row in rows if "cost_again" in row]
    late = sum(row["cost_again"] <= row["best_published"] * (1 + TIE) for row in missed)
    beaten = sum(row["cost"] < row["best_published"] * (1 - TIE) for row in rows)
    longest, held = max(row["seconds"] for row in rows), len(rows) - len(missed)
    table = [
        {
            "case": row["case"].removeprefix("pglib_opf_"),
            f"below record in {QUICK} s, %": percent(row["cost"], row["best_published"]),
            "in the second run, %": percent(row["cost_again"], row["best_published"]),
            "its seconds": f"{row['seconds_again']:.0f}",
        }
        for row in missed
    ]
    verdict = (
        f"With a limit of {QUICK} s, **{held}** of {len(rows)} records are matched to 0.01 % or "
        f"bettered, and {beaten} are bettered by more.\nThe longest run took {longest} s. "
        f"Each miss runs again until it matches, for at most {PATIENT} s, which makes "
        f"**{held + late}**.\n{hardware()}."
    )
    publish("methods/switching.md", "quick", f"{verdict}\n\n{markdown(table) if table else ''}")


def dc(arguments):
    network, rows = ots.load(arguments.case), []
    for cap, seconds, reference in DC_REFERENCES:
        row = measure(network, seconds, model="dc", max_open=cap)
        rows.append({**row, "max_open": cap, "reference": reference, "limit": seconds})
    write_table("switching_dc", rows)
    table = [
        {
            "at most opened": row["max_open"] or "any",
            "limit, s": row["limit"],
            "reference": f"{row['reference']:.2f}",
            "ours": f"{row['cost']:.2f}",
            "lines": row["lines"],
            "gap, %": percent(row["bound"], row["cost"], 2),
        }
        for row in rows
    ]
    publish("methods/switching.md", "dc", markdown(table))


def instances(arguments):
    network, rows = ots.load(arguments.case).replace(branch={"tap": 1.0}), []
    mask = np.loadtxt(arguments.switchable, int, delimiter=",")
    for number, optimum, *loads in np.loadtxt(arguments.instances, delimiter=",", skiprows=1):
        moved = network.replace(bus={"pd": loads})
        row = measure(moved, arguments.seconds, model="dc", switchable=mask)
        rows.append({**row, "case": int(number), "optimum": optimum})
    write_table("switching_instances", rows)
    excess = np.array([row["cost"] / row["optimum"] - 1 for row in rows])
    gaps = 100 * np.array([1 - row["bound"] / row["cost"] for row in rows])
    summary = {
        "limit, s": arguments.seconds,
        "optima found to 0.01 %": f"{(excess <= TIE).sum()} of {len(rows)}",
        "most above the optimum, %": f"{100 * excess.max():z.2f}",
        "proven": int((gaps <= 100 * TIE).sum()),
        "median gap, %": f"{np.median(gaps):.2f}",
        "widest gap, %": f"{gaps.max():.2f}",
        "bounds above an optimum": sum(row["bound"] > row["optimum"] for row in rows),
    }
    publish("methods/switching.md", "instances", markdown([summary]))


def large(_):
    rows = [
        measure(ots.load(f"pglib_opf_{case}"), limit) | {"limit": limit} for case, limit in LARGE
    ]
    write_table("switching_large", rows)
    table = [
        {
            "case": row["case"].removeprefix("pglib_opf_"),
            "limit, s": row["limit"],
            "seconds": row["seconds"],
            "nothing opened": f"{row['baseline']:.2f}",
            "ours": f"{row['cost']:.2f}",
            "saving, %": percent(row["cost"], row["baseline"]),
            "lines": row["lines"],
            "AC violation": f"{row['violation']:.0e}",
            "gap, %": percent(row["bound"], row["cost"], 2),
        }
        for row in rows
    ]
    publish("methods/switching.md", "large", f"{markdown(table)}\n\n{hardware()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    tasks = records, quick, dc, instances, large
    parsers = {task: commands.add_parser(task.__name__) for task in tasks}
    for task, command in parsers.items():
        command.set_defaults(task=task)
    for task in (records, quick):
        parsers[task].add_argument("records", type=Path)
        parsers[task].add_argument("folder", type=Path)
    parsers[records].add_argument("--seconds", type=float, default=60)
    parsers[dc].add_argument("case")
    for name in ("case", "instances", "switchable"):
        parsers[instances].add_argument(name)
    parsers[instances].add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()
    for model, case in (("ac", "case500_goc"), ("dc", "case30_ieee")):  # so that no run compiles
        ots.switch(ots.load(f"pglib_opf_{case}"), model=model, time_limit=2)
    arguments.task(arguments)


if __name__ == "__main__":
    main()
