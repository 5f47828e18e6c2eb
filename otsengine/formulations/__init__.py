"""Each formulation as a short list of blocks. docs/reference/formulations.md explains them."""

from otsengine.formulations.building import (
    assemble,
    build,
    formulate,
    switchable_rows,
    with_pieces,
    with_rules,
)
from otsengine.formulations.formulation import AC_FEASIBLE, APPROXIMATION, LOWER_BOUND
from otsengine.formulations.registry import FORMULATIONS, IN_PIECES, PAPER_CONES, find_formulation

__all__ = [
    "AC_FEASIBLE",
    "APPROXIMATION",
    "FORMULATIONS",
    "IN_PIECES",
    "LOWER_BOUND",
    "PAPER_CONES",
    "assemble",
    "build",
    "find_formulation",
    "formulate",
    "switchable_rows",
    "with_pieces",
    "with_rules",
]
