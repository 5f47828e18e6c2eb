"""Small jobs that between them call every kernel, with every set of argument types in use.

`warm-up` hands them to its workers in this order, so long ones that share no kernel come first.
"""

from collections.abc import Callable
from typing import Any

import otsengine as ots

Job = Callable[[], None]

JOBS: list[Job] = []
TRIALS = 5


def job(function: Job) -> Job:
    JOBS.append(function)
    return function


def ahead_of_switch(model: str, objective: str, has_outages: bool) -> list[Job]:
    """For other cores, while `switch` compiles its Newton kernel. It needs all that these call."""
    if model != "ac" or objective == "overload":
        return []
    return [ac_outages, ac_overloads, rows] if has_outages else [ac_outages, rows]


@job
def ac_outages() -> None:
    ots.flow(ots.load("case9"), outages="all", workers=1)


@job
def reactive_limits() -> None:
    ots.flow(ots.load("case9"), outages="all", q_limits=True, workers=1)
    _switch(objective="overload", outages="all", q_limits=True)


@job
def ac_switching() -> None:
    _switch("case118", condition=True)


@job
def ac_overloads() -> None:
    _switch(objective="overload", outages="all")


@job
def cone_solver() -> None:
    ots.solve(ots.assemble(ots.load("case9"), "soc"), solver="cone")


@job
def secure_switching() -> None:
    _switch(outages="all", condition=True)


@job
def dc_switching() -> None:
    _switch(model="dc", secure=True)
    _switch(model="dc", outages="all")


@job
def ac_series() -> None:
    network = ots.load("case9")
    ots.series(network, {"bus": {"pd": [network.bus.pd, 0.9 * network.bus.pd]}}, workers=1)


@job
def rows() -> None:
    ots.assemble(ots.load("case9"), "soc-ots")


@job
def formulations() -> None:
    network = ots.load("pglib_opf_case30_ieee")
    ots.assemble(network, "dc-ots", max_open=1)
    ots.assemble(network, "qc")
    ots.solve(ots.assemble(ots.load("case9"), "soc-angle"))


@job
def remedies() -> None:
    ots.remedy(ots.load("pglib_opf_case118_ieee"), outages=[1], target=0.1, workers=1)


@job
def bus_splits() -> None:
    _switch("case39", model="dc", actions="open,split")


@job
def radial_plans() -> None:
    """On a ring with one unit and no charging, whose trees can all be swept."""
    network = ots.load("case9").replace(
        bus={"pd": 10.0, "qd": 0.0}, gen={"status": [1, 0, 0]}, branch={"b": 0.0}
    )
    ots.switch(network, radial=True, actions="open,close", max_trials=TRIALS, workers=1)


@job
def large_searches() -> None:
    """Only on a larger case than any that is bundled does a search screen its moves."""
    import numpy as np

    from otsengine.kernels.newton import Kernel
    from otsengine.network.network import grid_of

    kernel = Kernel(grid_of(ots.load("case9")))
    answer, screen = kernel.solve(), kernel.screen()
    screen.look(answer.memory.iterate, answer.point.closed)
    screen.together(np.array([1]), 1)


@job
def large_cases() -> None:
    """What only a larger case than any that is bundled would reach."""
    from otsengine.conditioning.qr import Triangle
    from otsengine.io.matlab.decimals import read_table

    read_table("1", compiled=True)
    matrix = ots.assemble(ots.load("case9"), "dc").A
    triangle = Triangle(matrix)
    triangle.solve(triangle.factor(1.0), matrix.sum(axis=0))


def _switch(case: str = "pglib_opf_case5_pjm", **arguments: Any) -> None:
    ots.switch(ots.load(case), max_trials=TRIALS, workers=1, **arguments)
