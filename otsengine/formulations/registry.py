"""Every formulation, by name and by the paper's number."""

from otsengine.errors import UsageError
from otsengine.formulations import ac, approximations, dc, relaxations
from otsengine.formulations.formulation import Formulation

_FOUND = [
    entry
    for module in (dc, ac, approximations, relaxations)
    for entry in vars(module).values()
    if isinstance(entry, Formulation)
]
FORMULATIONS = {
    entry.name: entry for entry in sorted(_FOUND, key=lambda entry: entry.number or len(_FOUND))
}
# What is left of formulations 7 to 9 on a fixed topology.
PAPER_CONES = (approximations.soc_angle.name, approximations.soc_mccormick.name)
IN_PIECES = (approximations.soc_mccormick.name, approximations.soc_ots_mccormick.name)
ALIASES = {"hull": relaxations.soc_ots.name}


def find_formulation(name: str | int) -> Formulation:
    wanted = ALIASES.get(str(name).lower(), str(name).lower())
    for formulation in FORMULATIONS.values():
        if wanted in (formulation.name, str(formulation.number or formulation.name)):
            return formulation
    raise UsageError(f"unknown formulation {name!r}: use 1 to 9 or {', '.join(FORMULATIONS)}")
