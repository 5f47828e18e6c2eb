"""The whole `otsengine batch` command, start-up included, on one local worker and on two."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, markdown, publish, timed, write_table
from otsengine.support.spreadsheet import write_csv

CASE, FORMULATION = "pglib_opf_case118_ieee", "soc"


def run(count, workers):
    """Seconds, and each scenario's cost."""
    with tempfile.TemporaryDirectory() as folder:
        scenarios = Path(folder, "scenarios.csv")
        write_csv(scenarios, ["scenario", "load_scale"], enumerate(np.linspace(0.8, 1.1, count)))
        command = [sys.executable, "-m", "otsengine", "batch", CASE, "-f", FORMULATION, "--json"]
        command += ["--scenarios", scenarios, "-o", Path(folder, "out"), "--workers", str(workers)]
        seconds, output = timed(lambda: subprocess.check_output(command))
    return seconds, [row["objective"] for row in json.loads(output)["scenarios"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=800)
    count = parser.parse_args().scenarios
    run(2, 1)  # fills the kernel cache
    # In turn, since a machine's speed drifts.
    rounds = [{workers: run(count, workers) for workers in (1, 2)} for _ in range(3)]
    runs = {workers: min(one[workers] for one in rounds) for workers in (1, 2)}
    rows = [
        {
            "case": CASE,
            "model": FORMULATION,
            "scenarios": count,
            "workers": workers,
            "seconds": seconds,
            "speed-up": runs[1][0] / seconds,
            "same costs": costs == runs[1][1],
        }
        for workers, (seconds, costs) in runs.items()
    ]
    print(table := markdown(rows))
    write_table("batches", rows)
    publish("methods/periods.md", "batches", f"{table}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
