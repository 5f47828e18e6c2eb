"""A warm re-solve by the `newton` kernel after one branch opens, against a cold one."""

from functools import partial

import numpy as np

from benchmarks.cases import agree, up_to
from benchmarks.common import timed
from benchmarks.run import Run, figure
from otsengine.kernels.newton import Kernel
from otsengine.network.network import grid_of

CASES = (
    *("case118_ieee", "case118_ieee__api", "case300_ieee", "case500_goc"),
    *("case1354_pegase", "case2869_pegase", "case9241_pegase"),
)
FLIPS = 12


def measure(case):
    """Over random flips that leave the grid whole and that a cold solve can solve."""
    grid, repeats = grid_of(case.load()), 3 if case.buses < 1000 else 1
    set_up, kernel = timed(partial(Kernel, grid), 3)
    before, trials = kernel.solve(), []
    for branch in np.random.default_rng(0).choice(np.flatnonzero(~grid.bridges), FLIPS, False):
        closed = np.arange(grid.branches) != branch
        cold_seconds, cold = timed(partial(kernel.solve, closed), repeats)
        if cold.status == "locally-optimal":
            warm_seconds, warm = timed(partial(kernel.solve, closed, before), repeats)
            rough_seconds, _ = timed(partial(kernel.solve, closed, before, rough=True), repeats)
            same = warm.status == cold.status and agree(warm.cost, cold.cost)
            seconds = cold_seconds, warm_seconds, rough_seconds
            trials.append((*seconds, cold.iterations, warm.iterations, same))
    cold_seconds, warm_seconds, rough_seconds, cold_steps, warm_steps, same = np.mean(
        trials, axis=0
    )
    return {
        "case": case.name,
        "same cost": f"{round(same * len(trials))} of {len(trials)}",
        "cold iterations": cold_steps,
        "warm iterations": warm_steps,
        "set-up s": set_up,
        "cold s": cold_seconds,
        "warm s": warm_seconds,
        "warm / cold": warm_seconds / cold_seconds,
        "warm / (set-up + cold)": warm_seconds / (set_up + cold_seconds),
        "rough / cold": rough_seconds / cold_seconds,
    }


def main():
    run = Run(__doc__)
    rows = list(map(measure, up_to(run.max_buses, CASES)))
    figures = []
    for ratio in ("warm / cold", "warm / (set-up + cold)", "rough / cold"):
        share = np.exp(np.log([row[ratio] for row in rows]).mean())
        figures.append(figure(f"{ratio}, geometric mean", f"{share:.2f}"))
    run.report("warm", rows, figures)


if __name__ == "__main__":
    main()
