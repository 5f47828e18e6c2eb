"""Which problems the cone kernel takes, and where it is the better choice."""

import re

from otsengine.network.network import grid_of
from otsengine.problem import Problem

FORMULATIONS = ("dc", "soc", "soc-mccormick", "soc-ots", "qc")
# The rows and columns whose place on the grid is known. Others could fill the factors.
KNOWN_BLOCKS = re.compile(
    "[pq]g|piecewise_cost|cost_segment|link|[pq]_balance|va|e|voltage_drop|lifted_(high|low)"
    "|([pq][ft]|angle)(_law)?|angle_(min|max|limit)|[cs]_range|mccormick_[1-4]"
    "|(e[ft](_rest)?|[cs]|[pq]_series|current|token|parallel_[cs])(_min|_max)?"
    "|z|max_open|token_balance|degree|current_(from|to)"
    "|magnitude(_chord)?|corner_([1-4]|sum|from|to)|swing|(ver)?sine(_range)?|[cs]_hull_m(in|ax)_[1-4]|loop"
)
# On fewer buses a general solver takes less time than the kernel may need to load or compile.
LEAST_BUSES = 200


def cone_can_take(problem: Problem) -> bool:
    return (
        problem.formulation in FORMULATIONS
        and not (problem.integer.any() or problem.curves)
        and all(map(KNOWN_BLOCKS.fullmatch, [*problem.rows, *problem.columns]))
    )


def cone_is_default(problem: Problem) -> bool:
    """Of a problem that it can take. A small or edited `dc` gets a general solver."""
    return problem.formulation != "dc" or (problem.as_assembled and cone_pays(problem))


def cone_pays(problem: Problem) -> bool:
    """Whether it is worth loading for this problem."""
    return grid_of(problem.network).buses >= LEAST_BUSES and cone_can_take(problem)
