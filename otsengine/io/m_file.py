"""MATPOWER's .m case files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otsengine.errors import CaseError
from otsengine.io.bus_numbers import FIELD, with_own_numbers
from otsengine.io.fields import as_matlab
from otsengine.io.matlab import run
from otsengine.io.ppc import READ, find_struct, to_network
from otsengine.io.text import read_text
from otsengine.network import Network

FORMAT_LABEL = "otsengine case format"
FORMAT_VERSION = 2  # 1 if no bus is renumbered, so that every release opens the file
VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read_m(path: Path) -> Network:
    text = read_text(path)
    stated = re.search(rf"^% {FORMAT_LABEL} ([0-9]+)", text[:4096], re.MULTILINE)
    if stated and int(stated[1]) > FORMAT_VERSION:
        raise CaseError(
            f"this is {FORMAT_LABEL} {stated[1]}, and the last known is {FORMAT_VERSION}: "
            "upgrade otsengine"
        )
    case = dict(_returned(*run(text)))
    if not (stated and int(stated[1]) >= 2 and FIELD in case):
        return to_network(case, path.stem)
    pairs = as_matlab(case.pop(FIELD))
    return with_own_numbers(to_network(case, path.stem), pairs)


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
