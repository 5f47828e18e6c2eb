"""Start-up of the command line: `--help`, a first solve, a cached one, and `warm-up`."""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import otsengine as ots
from benchmarks.common import timed
from benchmarks.run import Run, figure

HEAVY = {"numba", "scipy"}
LIBRARIES = (
    r"numpy|numba|typer|pydantic|rich|highspy|clarabel|cyipopt|pyscipopt|scipy(?:\.[a-z]\w*)+"
)


def main():
    run = Run(__doc__, formulation="ac")
    compileall.compile_dir(Path(ots.__file__).parent, quiet=1)  # as pip does on installing
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as empty:

        def python(*arguments, cache=cache):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, *arguments]
            return subprocess.run(
                command, env=environment, capture_output=True, text=True, check=True
            ).stderr

        def imported(*arguments):
            return set(re.findall(r"\| +(\S+)$", python("-X", "importtime", *arguments), re.M))

        usage = ("-m", "otsengine", "--help")
        solve = ("-m", "otsengine", "solve", "case9", "-f", run.formulation)
        cold, said = timed(partial(python, *solve))
        kernels = len(list(Path(cache).rglob("*.nbi")))
        libraries = sorted(name for name in imported(*solve) if re.fullmatch(LIBRARIES, name))
        heavy = HEAVY & imported(*usage)
        # Taken in turn, so that a slow spell of the machine hits all three alike.
        commands = (usage, ("-c", f"import {', '.join(libraries)}"), solve)
        rounds = [[timed(partial(python, *command))[0] for command in commands] for _ in range(9)]
        help_seconds, bare, warm = map(min, zip(*rounds, strict=True))
        everything, _ = timed(partial(python, "-m", "otsengine", "warm-up", cache=empty))

    packages = ", ".join(sorted({name.partition(".")[0] for name in libraries}))
    rows = [
        {"command": "`otsengine --help`", "seconds": help_seconds},
        {"command": f"a bare import of what the solve uses of {packages}", "seconds": bare},
        {"command": "`otsengine solve case9`, cached", "seconds": warm},
        {"command": f"the same on its first run, compiling {kernels} kernels", "seconds": cold},
        {"command": "`otsengine warm-up` from an empty cache", "seconds": everything},
    ]
    warns = "compil" in said.lower()
    figures = [
        figure("numba or scipy in `--help`", ", ".join(heavy) or "neither"),
        figure("cached solve over the import", f"{warm / bare:.2f}×"),
        figure("the first run says that it compiles", "yes" if warns else "no"),
    ]
    run.report("startup", rows, figures, rows)


if __name__ == "__main__":
    main()
