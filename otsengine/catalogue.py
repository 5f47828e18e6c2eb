"""The formulations by name and number. It imports nothing heavy, so `--help` can list them."""

from typing import NamedTuple

from otsengine.errors import UsageError

AC_FEASIBLE, LOWER_BOUND, APPROXIMATION = "ac-feasible", "lower-bound", "approximation"
ECS_ONLY, ECS_FIRST, BRANCH_FLOW_FIRST = ("ecs",), ("ecs", "branch-flow"), ("branch-flow", "ecs")


class Formulation(NamedTuple):
    """`number` is the paper's. `fixed` names the model that is left once the topology is chosen.

    `variables` lists the sets of cone variables that it can be written in, the default first.
    """

    name: str
    number: int | None
    meaning: str
    fixed: str | None = None
    variables: tuple[str, ...] = ()


FORMULATIONS = {
    formulation.name: formulation
    for formulation in (
        Formulation("dc", 1, APPROXIMATION),
        Formulation("ac", 2, AC_FEASIBLE),
        Formulation("soc-angle", 3, APPROXIMATION, None, ECS_ONLY),
        Formulation("soc-mccormick", 4, APPROXIMATION, None, BRANCH_FLOW_FIRST),
        Formulation("dc-ots", 5, APPROXIMATION, "dc"),
        Formulation("ac-ots", 6, AC_FEASIBLE, "ac"),
        Formulation("soc-ots-bilinear", 7, APPROXIMATION, "soc-angle", ECS_ONLY),
        Formulation("soc-ots-bigm", 8, APPROXIMATION, "soc-angle", ECS_ONLY),
        Formulation("soc-ots-mccormick", 9, APPROXIMATION, "soc-mccormick", ECS_FIRST),
        Formulation("soc", None, LOWER_BOUND, None, BRANCH_FLOW_FIRST),
        Formulation("soc-ots", None, LOWER_BOUND, "soc", BRANCH_FLOW_FIRST),
    )
}


def find_formulation(name: str | int) -> Formulation:
    for formulation in FORMULATIONS.values():
        if str(name).lower() in (formulation.name, str(formulation.number or formulation.name)):
            return formulation
    raise UsageError(f"unknown formulation {name!r}: use 1 to 9 or {', '.join(FORMULATIONS)}")
