"""Case files that hold plain numeric assignments."""

import re
from typing import Any

import numpy as np

from otsengine.errors import CaseError

STATEMENT = re.compile(r"mpc\.(\w+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|[^;\n]*)\s*;?|function.*")


def run(text: str) -> dict[str, Any]:
    text = re.sub("%.*", "", text)
    if rest := STATEMENT.sub("", text).strip():
        raise CaseError(f"cannot evaluate {rest.splitlines()[0]!r}")
    return {
        name: np.loadtxt(value.strip("[]").replace(";", "\n").splitlines(), ndmin=2)
        for name, value in STATEMENT.findall(text)
        if name and value[0] not in "'{"
    }
