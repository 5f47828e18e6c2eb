"""MATPOWER's .m case files."""

import re
from collections.abc import Mapping
from typing import Any

from otsengine.errors import CaseError
from otsengine.io.bus_numbers import FIELD, with_own_numbers
from otsengine.io.fields import as_matlab
from otsengine.io.matlab import run
from otsengine.io.ppc import READ, find_struct, holds_flows, to_network
from otsengine.io.solved_state import with_state_checked
from otsengine.io.written_details import DETAILS_FIELD, with_details
from otsengine.io.written_ties import TIE_FIELD, with_own_reactance
from otsengine.network import Network

FORMAT_LABEL = "otsengine case format"
# 2 adds renumbered buses, and 3 the details. A case is written in the lowest that can hold it.
FORMAT_VERSION = 3
VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read_m(text: str, name: str) -> Network:
    stated = re.search(rf"^% {FORMAT_LABEL} ([0-9]+)", text[:4096], re.MULTILINE)
    if stated and int(stated[1]) > FORMAT_VERSION:
        raise CaseError(
            f"this is {FORMAT_LABEL} {stated[1]}, and the last known is {FORMAT_VERSION}: "
            "upgrade otsengine"
        )
    case = dict(_returned(*run(text)))
    is_renumbered = stated and int(stated[1]) >= 2 and FIELD in case
    pairs = as_matlab(case.pop(FIELD)) if is_renumbered else None
    ties = as_matlab(case.pop(TIE_FIELD)) if stated and TIE_FIELD in case else None
    details = as_matlab(case.pop(DETAILS_FIELD, None)) if stated and int(stated[1]) >= 3 else None
    network = with_own_reactance(to_network(case, name), ties)
    if is_renumbered:
        network = with_own_numbers(network, pairs)
    network = with_details(network, details)
    return with_state_checked(network) if holds_flows(case) else network


def _returned(variables: Mapping[str, Any], outputs: list[str]) -> Mapping[str, Any]:
    if not outputs:
        case = find_struct(variables)
        if case is variables:  # a script's other variables are its scratch space
            return {name: case[name] for name in (*READ, "areas") if name in case}
        return case
    if len(outputs) == 1:
        struct = variables.get(outputs[0])
        if not isinstance(struct, dict):
            raise CaseError(f"the function returns {outputs[0]}, but never makes it a struct")
        return struct
    if len(outputs) not in (4, 5, 6):
        raise CaseError(f"a case returns one struct, or {', '.join(VERSION_1_OUTPUTS)}")
    # MATPOWER takes these by position, but a case that leaves out areas means its names.
    by_name = set(outputs) <= set(VERSION_1_OUTPUTS)
    pairs = zip(outputs if by_name else VERSION_1_OUTPUTS, outputs, strict=False)
    return {field: variables[name] for field, name in pairs if name in variables}
