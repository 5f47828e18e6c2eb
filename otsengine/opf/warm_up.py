"""Keeps one-off compilation and loading out of a time limit, and out of a measured time."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from otsengine.errors import OtsError
from otsengine.formulations import assemble
from otsengine.io import load
from otsengine.network import Branches, Buses, Generators, Network
from otsengine.network.network import grid_of
from otsengine.support.budget import Budget

LONGER_THAN_LOADING = 2.0  # seconds: kernels come from their cache in less


def after_compiling(budget: Budget, *, newton: bool) -> Budget:
    """Run the kernels once, and give back the time if that had to compile them."""
    return after(partial(_exercise, newton), budget)


def after(exercise: Callable[[], object], budget: Budget) -> Budget:
    started = time.monotonic()
    exercise()
    taken = time.monotonic() - started
    if taken <= LONGER_THAN_LOADING:
        return budget
    return replace(budget, deadline=budget.deadline + taken)


@cache
def rehearse(solve: Callable[..., object], formulation: str) -> None:
    """Load every kernel and solver that `solve` uses for this formulation, by a small case."""
    with suppress(OtsError):
        problem = assemble(load("pglib_opf_case5_pjm"), formulation, max_open=1)
        solve(problem, time_limit=0.5, condition=False)


def triangle() -> Network:
    """The smallest grid with a loop."""
    ring = np.arange(3)
    return Network(
        Buses(ring, pd=np.full(3, 10.0)),
        Generators(ring),
        Branches(ring, np.roll(ring, 1), r=np.full(3, 0.01), x=np.full(3, 0.1)),
        gencost=np.tile([2.0, 0, 0, 2, 1, 0], (3, 1)),
    )


@cache
def _exercise(newton: bool) -> None:
    network = triangle()
    assemble(network, "dc-ots")
    if newton:
        from otsengine.kernels.newton import Kernel  # here, so that other solves never load it

        kernel = Kernel(grid_of(network))
        kernel.solve(np.arange(3) > 0, kernel.solve())
