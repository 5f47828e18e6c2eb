"""`qc` and `sdp` against published bounds, and what tightening adds, into docs/methods/bounds.md.

python -m benchmarks.relaxations [qc] [sdp] [tightened]      3 minutes in all
"""

import csv
import sys
from functools import partial

import otsengine as ots
from benchmarks.cases import PREFIX, up_to
from benchmarks.common import RESULTS, hardware, markdown, publish, timed, write_table

MOST_BUSES, SLACK = 1400, 0.03  # points, which covers the rounding of the published gaps
TIGHTENED = (
    *("case5_pjm", "case14_ieee__api", "case30_ieee", "case30_as__api"),
    *("case39_epri", "case57_ieee__sad"),
)


def solve(network, formulation, **options):
    """Seconds with assembly, and the result."""
    return timed(lambda: ots.solve(ots.assemble(network, formulation), condition=False, **options))


def gap(value, cost):
    return None if value is None else round(100 * (1 - value / cost), 3)


def qc():
    rows = []
    for case in up_to(MOST_BUSES):
        network = case.load()
        cost, (seconds, result) = solve(network, "ac")[1].objective, solve(network, "qc")
        ended = {"solver": result.solver, "status": result.status, "seconds": seconds}
        gaps = {"gap %": gap(result.bound, cost), "published %": case.qc_gap}
        rows.append({"case": case.name, **ended, **gaps})
        print(*rows[-1].values(), flush=True)
    write_table("qc", rows)
    bounded = [row for row in rows if row["gap %"] is not None]
    margins = [row["published %"] - row["gap %"] for row in bounded]
    summary = {
        f"cases up to {MOST_BUSES:,} buses": len(rows),
        "optimal": sum(row["status"] == "optimal" for row in rows),
        f"within {SLACK} points of the published gap, or tighter": sum(
            m >= -SLACK for m in margins
        ),
        "tighter by over 0.1 points": sum(margin > 0.1 for margin in margins),
        "bounds above the AC cost": sum(row["gap %"] < 0 for row in bounded),
        "longest, s": max(row["seconds"] for row in rows),
    }
    publish("methods/bounds.md", "qc", markdown([summary]))


def sdp():
    """The published bounds are kept in the table that this writes."""
    with (RESULTS / "sdp.csv").open(encoding="utf-8") as file:
        published = list(csv.DictReader(line for line in file if not line.startswith("#")))
    rows, table = [], []
    for record in published:
        network, theirs = ots.load(PREFIX + record["case"]), float(record["published"])
        cost, line = solve(network, "ac")[1].objective, {"case": record["case"]}
        rows.append({**line, "published": theirs, "ac": cost})
        for name in ("soc", "qc", "sdp"):
            seconds, result = solve(network, name)
            rows[-1] |= {name: result.bound, f"{name}_status": result.status, f"{name}_s": seconds}
            line[f"`{name}`"] = f"{gap(result.bound, cost):.3f} ({seconds:.2g} s)"
        table.append(line | {"published SDP": f"{gap(theirs, cost):z.3f}"})
    write_table("sdp", rows)
    publish("methods/bounds.md", "sdp", f"{markdown(table)}\n\nMeasured on {hardware()}.")


def tightened():
    rows = []
    for case in TIGHTENED:
        network = ots.load(PREFIX + case)
        below = partial(gap, cost=solve(network, "ac")[1].objective)
        rows.append({"case": case})
        for name in ("soc", "qc", "soc-mccormick"):
            before, (seconds, after) = solve(network, name)[1], solve(network, name, tighten=True)
            rows[-1][f"`{name}`"] = f"{below(before.objective):.2f} → {below(after.objective):z.2f}"
        rows[-1]["seconds"] = round(seconds, 1)
    write_table("tightened", rows)
    publish("methods/bounds.md", "tightened", f"{markdown(rows)}\n\nMeasured on {hardware()}.")


def main():
    tables = {table.__name__: table for table in (qc, sdp, tightened)}
    for name in ("ac", "qc", "sdp"):  # so that no case pays for compilation
        solve(ots.load("case14"), name, tighten=name == "qc")
    for name in sys.argv[1:] or tables:
        tables[name]()


if __name__ == "__main__":
    main()
