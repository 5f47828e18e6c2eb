"""First runs and the search's trials, in this checkout and in another. It only prints."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import markdown, timed

FIRST_RUNS = ("solve case9", "switch pglib_opf_case5_pjm")
CASES = ("pglib_opf_case118_ieee", "pglib_opf_case118_ieee__api")


def python(checkout, cache, *arguments):
    """A folder that is the working one comes first on the path."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    options = {"cwd": checkout, "env": environment, "capture_output": True, "check": True}
    return subprocess.run([sys.executable, *arguments], **options).stdout


def measure(checkout):
    figures = {}
    with tempfile.TemporaryDirectory() as cache:
        run, seconds = partial(python, checkout, cache, "-m", "otsengine"), 0.0
        for command in FIRST_RUNS:  # the second needs every kernel of the first
            seconds += timed(partial(run, *command.split()))[0]
            figures[f"`{command}` from an empty cache, s"] = seconds
        for model in ("ac", "dc"):
            for case in CASES:
                flags = ["switch", case, "--model", model, "--json", "--time-limit"]
                run(*flags, "1")
                result = json.loads(run(*flags, "5"))
                rate = result["plan"]["trials"] / result["seconds"]["solve"]
                figures[f"{model} trials a second on {case}"] = rate
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    there, here = measure(parser.parse_args().checkout), measure(Path(__file__).parents[1])
    rows = [
        {"what": k, "here": v, "there": there[k], "ratio": v / there[k]} for k, v in here.items()
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
