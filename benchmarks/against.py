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

FIRST_RUNS = ("solve case9", "switch pglib_opf_case5_pjm")
CASES = ("pglib_opf_case118_ieee", "pglib_opf_case118_ieee__api")
# Checkouts can differ in their default number of workers.
SEARCHES = ("--model ac", "--model ac --workers 1", "--model dc")


def otsengine(checkout, cache, command):
    """A folder that is the working one comes first on the path."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    options = {"cwd": checkout, "env": environment, "capture_output": True, "check": True}
    return subprocess.run([sys.executable, "-m", "otsengine", *command.split()], **options)


def trials_a_second(run, command):
    """Of the first run that compiles nothing, since `seconds` would count that."""
    while b"compiling" in (done := run(f"{command} --json --time-limit 5")).stderr:
        pass
    result = json.loads(done.stdout)
    return result["plan"]["trials"] / result["seconds"]["solve"]


def measure(checkouts, seed):
    """Each figure's name, and its value in each checkout."""
    with tempfile.TemporaryDirectory() as folder:
        for command in FIRST_RUNS:  # the last one's caches serve the searches
            runs = [partial(otsengine, one, tempfile.mkdtemp(dir=folder)) for one in checkouts]
            seconds = [timed(partial(run, command))[0] for run in runs]
            yield f"`{command}` from an empty cache, s", seconds
        for flags, case in product(SEARCHES, CASES):
            rates = [trials_a_second(run, f"switch {case} {flags} --seed {seed}") for run in runs]
            yield f"trials a second on {case}, `{flags}`", rates


def row(what, pairs):
    here, there = zip(*pairs, strict=True)
    ratios = [ours / theirs for ours, theirs in pairs]
    figures = {"here": median(here), "there": median(there), "ratio": median(ratios)}
    return {"what": what, **figures, "least": min(ratios), "most": max(ratios)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    checkouts = Path(__file__).parents[1], arguments.checkout
    rounds = [dict(measure(checkouts, seed)) for seed in range(arguments.rounds)]
    print(markdown([row(what, [one[what] for one in rounds]) for what in rounds[0]]))


if __name__ == "__main__":
    main()
