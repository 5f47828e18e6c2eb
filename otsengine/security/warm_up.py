"""Keeps the compilation of the power flow kernels out of a time limit."""

from functools import cache, partial

import numpy as np

from otsengine.formulations import assemble
from otsengine.network.contingencies import ALL, Contingencies
from otsengine.network.set_points import file_point
from otsengine.opf.warm_up import after, triangle
from otsengine.security.assessors import assessor_for
from otsengine.security.solve import best_secure
from otsengine.solvers.base import Request
from otsengine.support.budget import Budget


def after_compiling_outages(budget: Budget, model: str, *, dispatch: bool) -> Budget:
    """Those for outages alone, or also those that a `dispatch` needs for their sensitivities."""
    return after(partial(_exercise, model, dispatch), budget)


@cache
def _exercise(model: str, dispatch: bool) -> None:
    network = triangle().replace(branch={"rate_a": 8}, gen={"pmax": np.array([40, 5, 5])})
    if dispatch:
        best_secure(assemble(network, model, outages="all"), None, Request())
    else:
        assessor = assessor_for(Contingencies(network, ALL), model, "matpower")
        point = assessor.solve(file_point(network), shared=False)
        assert point is not None
        assessor.assess(point, Budget())
        assessor.seconds_needed(point)
