"""First runs and the search's trials, in this checkout and in another. It only prints.

The two take turns, since a machine's speed drifts, and a ratio is the median of the rounds'.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.common import markdown, timed

# Each ends by itself or by its trials, so that its time is that of compiling and not of a limit.
FIRST_RUNS = (
    "solve case9",
    "switch pglib_opf_case5_pjm",
    "switch pglib_opf_case118_ieee --max-trials 20",
    "switch pglib_opf_case118_ieee --max-trials 20 --outages all",
)
CASES = ("pglib_opf_case118_ieee", "pglib_opf_case118_ieee__api")
# Checkouts can differ in their default number of workers.
SEARCHES = ("--model ac", "--model ac --workers 1", "--model dc")


def otsengine(checkout, cache, command):
    """A folder that is the working one comes first on the path."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    options = {"cwd": checkout, "env": environment, "capture_output": True, "check": True}
    return subprocess.run([sys.executable, "-m", "otsengine", *command.split()], **options)


def trials_a_second(run, command):
    """Of the first run that compiles nothing, since older checkouts count that in `seconds`."""
    while b"compiling" in (done := run(f"{command} --json --time-limit 5")).stderr:
        pass
    result = json.loads(done.stdout)
    return result["plan"]["trials"] / result["seconds"]["solve"]


def first_runs(checkouts, _):
    """Each figure's name, and its value in each checkout."""
    for command in FIRST_RUNS:
        with tempfile.TemporaryDirectory() as folder:
            seconds = [timed(partial(run, command))[0] for run in runners(checkouts, folder)]
        yield f"`{command}` from an empty cache, s", seconds


def trials(checkouts, seed):
    with tempfile.TemporaryDirectory() as folder:
        runs = runners(checkouts, folder)
        for flags, case in product(SEARCHES, CASES):
            rates = [trials_a_second(run, f"switch {case} {flags} --seed {seed}") for run in runs]
            yield f"trials a second on {case}, `{flags}`", rates


def runners(checkouts, folder):
    """For each checkout, with an empty cache of its own."""
    return [partial(otsengine, one, tempfile.mkdtemp(dir=folder)) for one in checkouts]


PARTS = {"first": first_runs, "trials": trials}


def row(what, pairs):
    here, there = zip(*pairs, strict=True)
    ratios = [ours / theirs for ours, theirs in pairs]
    figures = {"here": median(here), "there": median(there), "ratio": median(ratios)}
    return {"what": what, **figures, "least": min(ratios), "most": max(ratios)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    checkouts = Path(__file__).parents[1], arguments.checkout
    parts = [PARTS[arguments.only]] if arguments.only else PARTS.values()
    rounds = [
        {what: values for part in parts for what, values in part(checkouts, seed)}
        for seed in range(arguments.rounds)
    ]
    print(markdown([row(what, [one[what] for one in rounds]) for what in rounds[0]]))


if __name__ == "__main__":
    main()
