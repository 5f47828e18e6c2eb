"""Solves one program after another, and keeps what they have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otsengine.kernels.cone.iteration import Errors, Iteration
from otsengine.kernels.cone.program import ConeProgram
from otsengine.kernels.cone.reduction import Reduction
from otsengine.kernels.cone.system import System
from otsengine.support.arrays import Floats

TOLERANCES = Errors(primal=1e-8, dual=1e-7, gap=1e-8)
MAX_ITERATIONS = 300
NEAR = 1e4  # times the tolerances: from here on the best iterate is kept, and not the last
PATIENCE = 20  # iterations in which no error has come to a new low
DIVERGED = 1e3  # an overshoot that only the multipliers of an infeasible program reach


class Answer(NamedTuple):
    """The best iterate: `x` by column and `y` by row of the program.

    Unless it `converged`, `ray` has the last multipliers, which may prove that no x exists.
    """

    converged: bool
    iterations: int
    x: Floats
    y: Floats
    ray: Floats | None


class Kernel:
    """New right sides and costs need no set-up, and new bounds or statuses no new ordering."""

    def __init__(self) -> None:
        self._held: tuple[ConeProgram, Reduction, System] | None = None

    def solve(
        self,
        program: ConeProgram,
        max_iterations: int = MAX_ITERATIONS,
        interrupted: Callable[[int], bool] = lambda _: False,
    ) -> Answer:
        """`interrupted` is asked before each iteration, and is told how many there have been."""
        reduction, system = self._prepared(program)
        with np.errstate(all="ignore"):  # a breakdown shows as NaN, and ends the loop
            now = Iteration(reduction, system, reduction.data(program))
            best, least, lows, progressed = (now.u, now.z), NEAR, np.full(3, np.inf), 0
            for count in range(max_iterations + 1):
                errors = np.divide(now.measure(), TOLERANCES)
                if errors.max() < least:
                    best, least = (now.u.copy(), now.z.copy()), errors.max()
                if (errors.clip(min=1) < 0.9 * lows).any():
                    lows, progressed = np.minimum(lows, errors.clip(min=1)), count
                stuck = count - progressed >= PATIENCE or not now.overshoot < DIVERGED
                if least <= 1 or stuck or count == max_iterations or interrupted(count):
                    break
                now.step()
            x, y = reduction.restore(program, *best)
            if least <= 1:
                return Answer(True, count, x, y, None)
            free = program._replace(cost=0 * program.cost, quadratic=0 * program.cost)
            return Answer(False, count, x, y, reduction.restore(free, now.u, now.z)[1])

    def _prepared(self, program: ConeProgram) -> tuple[Reduction, System]:
        held = self._held
        if held is None or not held[0].is_shaped_like(program):
            reduction = Reduction(program)
            system = System(reduction, held[2].ordering if held else None)
            held = self._held = program, reduction, system
        return held[1:]
