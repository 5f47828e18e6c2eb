"""Tables 2, 3 and 4 and Figure 1 of Nair (2025), and pieces and the hull, into docs/paper.md.

python -m benchmarks.paper [--scale FACTOR] [--only tables|market|figure|pieces]

All take about 12 minutes, and the pieces alone about 2.
"""

import argparse

import otsengine as ots
from benchmarks.common import DOCS, hardware, markdown, publish, write_table
from otsengine.formulations import FORMULATIONS
from otsengine.output.report.figures import figure, money
from otsengine.support.workers import open_executor

CASES = ("case9", "case39", "case118")
RATED = ("pglib_opf_case118_ieee", "pglib_opf_case118_ieee__api")
RELAXATIONS = ("soc", "qc", "sdp")
BIG_M = ("auto", 10, 100, 1e3, 1e4, 1e6)
SECONDS = {"tables": 10, "figure": 4, "market": 60, "search": 10, "pieces": 30}
CONGESTED = ("pglib_opf_case5_pjm", "pglib_opf_case14_ieee__sad")
PIECES = (1, 4, 16)

# Quoted from V. Jagadeesan Nair, Electricity 2025, 6, 37 (CC BY 4.0), for formulations 1 to 9.
PAPER_SECONDS = {
    "case9": (0.0033, 0.0249, 0.045, 0.0556, 0.0575, 0.0806, 0.0728, 0.0437, 0.0815),
    "case39": (0.0061, 0.744, 0.639, 0.677, 0.555, 0.376, 0.402, 0.387, 0.527),
}
PAPER_GAPS = {
    "case9": (0.0891, 0, 3.712e-10, 1.115e-9, 0.0891, 0, 7.71e-7, 1.639e-14, 6.988e-8),
    "case39": (1.091, 0, 1.955e-14, 4.671e-12, 0.024, 0, 1.87e-14, 2.307e-12, 8.906e-10),
}
MARKET = {
    "cost $/h": ("objective", ",.2f", 62165, 60018),
    "rent $/h": ("congestion_rent", ",.0f", 39433, 2579),
    "mean LMP": ("mean_lmp", ".2f", 44.23, 33.84),
    "mean FMP": ("mean_abs_fmp", ".4f", 0.7404, 0.0176),
    "LMP spread": ("std_lmp", ".2f", 11.89, 0.775),
    "congested": ("congested", "d", 5, 4),
}


def show(name, rows, remark):
    write_table(f"paper_{name}", rows)
    publish("paper.md", name, f"{markdown(rows)}\n\n{remark}")
    print(f"{markdown(rows)}\n", flush=True)


def beside_paper(entries, ours, theirs):
    """A line for each formulation, and a column for each case with the paper's after it."""
    lines = {entry.label: {"formulation": entry.label} for entry in entries}
    for entry in entries:
        lines[entry.label][entry.case] = ours(entry)
        if entry.case in theirs and (number := FORMULATIONS[entry.formulation].number):
            lines[entry.label][f"paper, {entry.case}"] = theirs[entry.case][number - 1]
    return list(lines.values())


def runtime(entry):
    if entry.objective is None:
        return entry.status
    unproven = f" (gap {figure(entry.gap, '.2%')})" * (entry.status == "feasible")
    return f"{entry.seconds:.3g}{unproven}"


def tables_2_and_3(limit, executor):
    entries = ots.compare(
        CASES, (*range(1, 10), *RELAXATIONS), time_limit=limit, executor=executor
    ).rows
    remark = f"Seconds, with a limit of {limit:g} and the gap left at it. {hardware()}."
    show("table2", beside_paper(entries, runtime, PAPER_SECONDS), remark)
    gaps = beside_paper(
        entries, lambda entry: entry.gap_to_exact and 100 * entry.gap_to_exact, PAPER_GAPS
    )
    show("table3", gaps, "Per cent. Ours are signed: negative is cheaper than the exact model.")
    true_costs = beside_paper(
        entries, lambda entry: f"{entry.true_cost} ({len(entry.opened or ())})", {}
    )
    show("topologies", true_costs[4:9], "AC cost in $/h, and in brackets the lines opened.")


def market_line(case, model, figures, opened, **more):
    line = {name: figure(figures[key], spec) for name, (key, spec, *_) in MARKET.items()}
    return {"case": case, "model": model, **line, "opened": opened, **more}


def table_4(limit, search_limit, executor):
    lines = [
        market_line("the paper's", model, {row[0]: row[2 + k] for row in MARKET.values()}, opened)
        for k, (model, opened) in enumerate((("4", 0), ("9", 32)))
    ]
    for case in (CASES[-1], *RATED):
        for entry in ots.compare(case, (4, 9), time_limit=limit, executor=executor).rows:
            figures = {"objective": entry.objective, **vars(entry.market)}
            more = {"gap": figure(entry.gap, ".2%"), "true AC cost": entry.true_cost}
            model, opened = entry.label.split()[0], len(entry.opened or ())
            lines.append(market_line(case, model, figures, opened, **more))
        plan = ots.switch(ots.load(case), time_limit=search_limit, workers=1)
        figures = {"objective": plan.objective, **vars(plan.market)}
        more = {"gap": figure(plan.gap, ".2%"), "true AC cost": money(plan.objective)}
        lines.append(market_line(case, "`switch`", figures, len(plan.opened), **more))
    show("table4", lines, f"Formulation 9 had {limit:g} s, and `switch` {search_limit:g} s.")


def figure_1(limit, executor):
    study = ots.sweep(CASES, big_m=BIG_M, time_limit=limit, executor=executor)
    study.write(DOCS / "images" / "big-m.png")
    (listing,) = study.listings()
    lines = [
        dict(zip(listing.headers, line, strict=True)) | {"least valid M": point.valid_big_m}
        for line, point in zip(listing.rows, study.rows, strict=True)
    ]
    write_table("paper_figure1", lines)


def pieces_and_hull(limit, executor):
    models = ("ac", 4, "ac-ots", 9, "hull")
    study = ots.compare(CONGESTED, models, pieces=PIECES, time_limit=limit, executor=executor)
    study.write(DOCS / "images" / "pieces.png")
    lines = [
        {
            "case": entry.case.removeprefix("pglib_opf_"),
            "formulation": entry.label,
            "cost $/h": money(entry.objective),
            "to exact": figure(entry.gap_to_exact, "+z.2%"),
            "root bound": money(entry.root_bound),
            "true AC cost": entry.true_cost,
            "gap": figure(entry.gap, ".2%"),
            "seconds": figure(entry.seconds, ".3g"),
            "condition": figure(entry.condition, ".2e"),
        }
        for entry in study.rows
    ]
    show("pieces", lines, f"Each solve had {limit:g} s. {hardware()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every time limit")
    parser.add_argument("--only", choices=("tables", "market", "figure", "pieces"))
    given = parser.parse_args()
    limits = {name: given.scale * seconds for name, seconds in SECONDS.items()}
    parts = {
        "tables": tables_2_and_3,
        "market": lambda limit, executor: table_4(limit, limits["search"], executor),
        "figure": figure_1,
        "pieces": pieces_and_hull,
    }
    with open_executor(1) as executor:
        for name in [given.only] if given.only else parts:
            parts[name](limits[name], executor)


if __name__ == "__main__":
    main()
