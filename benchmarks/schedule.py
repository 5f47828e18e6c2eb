"""A PyPSA network's snapshots: what each change of topology is worth, and `newton` alone in AC."""

import argparse
import logging
from itertools import pairwise

import numpy as np

import otsengine as ots
from benchmarks.common import markdown, percent, publish_excerpt, timed, write_table
from otsengine.tasks.schedule.horizon import read_horizon

MAX_ACTIONS = 3


def capped(horizon, seconds):
    """A run of its own for each cap, as a user would make it."""
    for most in (0, 2):
        found = scheduled(horizon, most, seconds)
        yield {
            "max changes": most,
            "objective, $": f"{found.objective:,.2f}",
            "saving, %": percent(found.objective, found.baseline),
            "seconds": found.seconds.total,
            "trials": f"{found.trials:,}",
        }


def worth(horizon, seconds):
    """The steps of one run with no cap."""
    found = scheduled(horizon, None, seconds)
    yield {"changes": "nothing switched", "objective, $": f"{found.baseline:,.2f}"}
    totals = pairwise([found.baseline, *(step.objective for step in found.steps)])
    for step, (before, after) in zip(found.steps, totals, strict=True):
        yield {
            "changes": step.changes,
            "objective, $": f"{after:,.2f}",
            "further saving, $": f"{before - after:,.2f}",
            "share of the saving with no limit, %": 100 * (found.baseline - after) / found.saving,
        }


def scheduled(horizon, most, seconds):
    terms = {"model": "dc", "max_actions": MAX_ACTIONS, "time_limit": seconds}
    return ots.schedule(horizon, max_changes=most, **terms)


def in_ac(horizon):
    """With no other solver to fall back on."""
    networks = horizon.networks

    def stacked(table, columns):
        return {c: [getattr(getattr(one, table), c) for one in networks] for c in columns.split()}

    def from_cold():
        problems = (ots.assemble(network, "ac") for network in networks)
        results = [ots.solve(one, solver="newton", condition=False) for one in problems]
        return np.array([(result.objective, result.violation) for result in results], float).T

    def as_series():
        changes = {"bus": stacked("bus", "pd qd"), "gen": stacked("gen", "pmin pmax qmin qmax")}
        found = ots.series(horizon.case, changes, "ac", fall_back=False, workers=1)
        return found.objective, found.violation

    for name, work in (("`solve`, each from cold", from_cold), ("`series`", as_series)):
        seconds, (costs, violations) = timed(work, 2)
        yield {
            "`newton` alone, by": name,
            "solved": f"{np.isfinite(costs).sum()} of {len(costs)}",
            "total, $": f"{horizon.weights @ costs:,.2f}",
            "worst violation, p.u.": float(violations.max()),
            "seconds": seconds,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="such as PyPSA's example scigrid-de.nc")
    parser.add_argument("--seconds", type=float, default=60, help="a run; any other only prints")
    given = parser.parse_args()
    logging.disable(logging.INFO)  # which PyPSA turns on for every package
    horizon = read_horizon(given.file)
    tables = {
        "schedule_ac": in_ac(horizon),
        "schedule_capped": capped(horizon, given.seconds),
        "schedule_worth": worth(horizon, given.seconds),
    }
    for name, measured in tables.items():
        print(markdown(rows := list(measured)), end="\n\n", flush=True)
        if given.seconds == parser.get_default("seconds"):
            write_table(name, rows)
            publish_excerpt("methods/periods.md", name, rows[:6])


if __name__ == "__main__":
    main()
