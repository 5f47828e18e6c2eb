"""`ac`, `soc` and `dc` against PGLib's published results, in all three conditions."""

import numpy as np

import otsengine as ots
from benchmarks.cases import agree, published, up_to, verdict
from benchmarks.run import Run, figure

GAP_TOLERANCE = 0.03  # points; BASELINE.md rounds its gaps up to the next 0.01
LARGE = ("case9241_pegase", "case13659_pegase")


def solved(network, formulation, **options):
    return ots.solve(ots.assemble(network, formulation, **options), condition=False)


def check_ac(case, ac):
    why = verdict(ac, case.ac)
    return ac.objective, case.ac, None if why == "matches" else why


def check_soc(case, ac, soc):
    if soc.objective is None:
        return None, case.soc_gap, f"{soc.solver} ended as {soc.status}"
    # Where the costs agree, ours supplies the digits that the published one lacks.
    cost = ac.objective if agree(ac.objective, case.ac) else case.ac
    gap, why = 100 * (1 - soc.objective / cost), None
    if soc.status != "optimal":
        why = f"{soc.solver} ended as {soc.status}"
    elif gap > case.soc_gap + GAP_TOLERANCE:
        why = "a cheaper point of the relaxation than the published one"
    elif gap < case.soc_gap - GAP_TOLERANCE:
        proof = "none" if soc.bound is None else f"{100 * (1 - soc.bound / cost):.3f}"
        why = f"a tighter gap than the published one; the dual bound proves {proof}"
    return gap, case.soc_gap, why


def with_antiparallel_turned(network):
    """PowerModels turns one side of each antiparallel bundle round, which scales r and x by tap².

    Its choice of side is arbitrary. This turns the side that runs from the higher bus number.
    """
    branch = network.branch
    ends = list(zip(branch.from_bus, branch.to_bus, strict=True))
    present = set(ends)
    turned = np.array([f > t and (t, f) in present for f, t in ends]) & (branch.tap != 0)
    scale = np.where(turned, branch.tap**2, 1)
    return network.replace(branch={"r": branch.r * scale, "x": branch.x * scale})


def explain_dc(case, network, cost):
    turned = solved(with_antiparallel_turned(network), "dc", dc_model="admittance").objective
    why = f"{cost / case.dc - 1:+.3%} off"
    if turned is not None and agree(turned, case.dc):
        why += f"; {turned:,.0f} with antiparallel transformers turned round, as PowerModels does"
    return why


def check_dc(case, network, dc):
    if case.dc is None:
        why = None if dc.status == "infeasible" else f"published as infeasible, here {dc.status}"
    elif dc.objective is None:
        why = f"{dc.solver} ended as {dc.status}"
    else:
        why = None if agree(dc.objective, case.dc) else explain_dc(case, network, dc.objective)
    return dc.objective, case.dc, why


def measure(case):
    network = case.load()
    ac = solved(network, "ac")
    checks = {
        "ac": check_ac(case, ac),
        "soc gap": check_soc(case, ac, solved(network, "soc")),
        "dc": check_dc(case, network, solved(network, "dc", dc_model="admittance")),
    }
    row = {"case": case.name}
    for name, (ours, theirs, why) in checks.items():
        row |= {name: ours, f"{name} published": theirs, f"{name} miss": why}
    return row


def main():
    run = Run(__doc__, max_buses=3000, workers=2)
    cases = up_to(run.max_buses)
    rows = run.map(measure, cases + [published()[name] for name in LARGE if run.is_standard])
    tolerances = {"ac": "within 1e-4", "soc gap": "within 0.03 points", "dc": "within 1e-4"}
    figures = []
    for name, tolerance in tolerances.items():
        hits = sum(not row[f"{name} miss"] for row in rows[: len(cases)])
        what = f"{name}, cases up to {run.max_buses:,.0f} buses, {tolerance}"
        figures.append(figure(what, f"{hits} of {len(cases)}"))
    for row in rows[len(cases) :]:
        what = f"soc gap, {row['case']}, published as {row['soc gap published']} %"
        gap = "none" if row["soc gap"] is None else f"{row['soc gap']:.3f} %"
        figures.append(figure(what, gap))
    misses = [
        {"case": row["case"], "model": name, "ours": row[name]}
        | {"published": row[f"{name} published"], "why": row[f"{name} miss"]}
        for row in rows
        for name in tolerances
        if row[f"{name} miss"]
    ]
    run.report("pglib", rows, figures, misses)


if __name__ == "__main__":
    main()
