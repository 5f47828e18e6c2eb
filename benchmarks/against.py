"""First runs and the speed of searches and outages, here and in another checkout. It only prints.

The two take turns, since a machine's speed drifts, and each figure is the best of the rounds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import hardware, markdown, timed

HERE = Path(__file__).parents[1]
# Each ends by itself or by its trials, so that its time is that of compiling and not of a limit.
FIRST_RUNS = (
    "solve case9",
    "switch pglib_opf_case5_pjm",
    "switch pglib_opf_case118_ieee --max-trials 20",
    "switch pglib_opf_case118_ieee --max-trials 20 --outages all",
)
SEARCHES = {
    "openings, case118_ieee": {},
    "openings, case300_ieee": {},
    "splits, case162_ieee_dtc": {"actions": "open,split"},
    "outages, case118_ieee": {"outages": "all", "islanding": "skip"},
}
LARGE = ("case2312_goc", "case2869_pegase", "case4661_sdet", "case9241_pegase")
SCANNED = ("case118_ieee", "case1354_pegase", "case2869_pegase")
SHORT, LONG = 10, 60  # seconds: of a run, and of one there on a large grid


def first(other, rounds, wanted):
    """Seconds from an empty cache."""

    def seconds(checkout, command):
        with tempfile.TemporaryDirectory() as cache:
            arguments = "-m", "otsengine", *command.split()
            return timed(partial(python, checkout, *arguments, NUMBA_CACHE_DIR=cache))[0]

    for command in wanted(FIRST_RUNS):
        pairs = [(seconds(HERE, command), seconds(other, command)) for _ in range(rounds or 1)]
        here, there = map(min, zip(*pairs, strict=True))
        yield {"first run": f"`{command}`", "here, s": here, "there": there, "ratio": here / there}


def trials(other, rounds, wanted):
    """Topologies solved in each second of the search, and the best plan's objective."""
    turns = (other, 1), (HERE, 1), (HERE, 2)
    for name in wanted(SEARCHES):
        run = partial(switch, case=name.split()[-1], time_limit=SHORT, **SEARCHES[name])
        runs = [
            [run(checkout, workers=workers, seed=seed) for checkout, workers in turns]
            for seed in range(rounds or 3)
        ]
        by_turn = list(zip(*runs, strict=True))
        there, here, two = (max(one["trials"] / one["search"] for one in turn) for turn in by_turn)
        plans = (min(one["objective"] for one in turn) for turn in by_turn)
        yield {
            "trials a second": name,
            "there": there,
            "here": here,
            "ratio": here / there,
            "two workers": two,
            "over one": two / here,
            "their three plans": " / ".join(f"{plan:,.0f}" for plan in plans),
        }


def large(other, rounds, wanted):
    """The saving of short runs here, and of one long run there, with default workers."""
    for case in wanted(LARGE):
        there = switch(other, case, time_limit=LONG)["saving"]
        runs = [switch(HERE, case, time_limit=SHORT, seed=seed) for seed in range(rounds or 3)]
        least, here = (pick(one["saving"] for one in runs) for pick in (min, max))
        yield {
            "saving, $/h": case,
            f"here in {SHORT} s": here,
            f"there in {LONG} s": there,
            "share, %": f"{100 * here / there:.1f}",
            "least share, %": f"{100 * least / there:.1f}",
            "longest here, s": max(one["seconds"] for one in runs),
        }


def outages(other, rounds, wanted):
    """Processor time for each outage of an AC scan."""
    script = Path(__file__).with_name("one_scan.py").read_text(encoding="utf-8")
    for case in wanted(SCANNED):
        pairs = [
            [float(python(one, "-c", script, f"pglib_opf_{case}")) for one in (HERE, other)]
            for _ in range(rounds or 1)
        ]
        here, there = map(min, zip(*pairs, strict=True))
        yield {"an outage": case, "here, ms": here, "there": there, "ratio": here / there}


def switch(checkout, case, **options):
    script = Path(__file__).with_name("one_search.py").read_text(encoding="utf-8")
    return json.loads(python(checkout, "-c", script, f"pglib_opf_{case}", json.dumps(options)))


def python(checkout, *arguments, **variables):
    """A folder that is the working one comes first on the path."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    return subprocess.run(
        command, cwd=checkout, env=environment, capture_output=True, check=True
    ).stdout


def main():
    tables = {table.__name__: table for table in (first, trials, large, outages)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--rounds", type=int, help="by default 3 for searches, and otherwise 1")
    parser.add_argument("--rows", default="", metavar="TEXT", help="only those with this text")
    arguments = parser.parse_args()

    def wanted(names):
        return [name for name in names if arguments.rows in name]

    print(hardware())
    for name in [arguments.only] if arguments.only else tables:
        rows = []
        for row in tables[name](arguments.checkout, arguments.rounds, wanted):
            print(row, file=sys.stderr, flush=True)
            rows.append(row)
        print(f"\n{markdown(rows)}")


if __name__ == "__main__":
    main()
