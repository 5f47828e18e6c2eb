"""MATPOWER's table of contingencies: a change table, as `apply_changes` takes it."""

import re

import numpy as np

from otsengine.errors import CaseError, UsageError
from otsengine.io.entries import MAX_ROWS, TOO_MANY
from otsengine.io.list_notes import note
from otsengine.io.matlab import run
from otsengine.network import Network
from otsengine.network.contingencies import Label, label_of

GEN, BRANCH, GEN_STATUS, BR_STATUS, REPLACE, SCALE = 2, 3, 8, 11, 1, 2
# Each of these counts from 1.
NAMES = (
    "LABEL PROB TABLE ROW COL CHGTYPE NEWVAL",
    "TBUS TGEN TBRCH TAREABUS TAREAGEN TAREABRCH TLOAD TAREALOAD TGENCOST TAREAGENCOST",
    "REP REL ADD",
    "LOAD_ALL_PQ LOAD_FIX_PQ LOAD_DIS_PQ LOAD_ALL_P LOAD_FIX_P LOAD_DIS_P",
)
CONSTANTS = {f"CT_{name}": k for names in NAMES for k, name in enumerate(names.split(), 1)}
CONSTANTS |= {
    "CT_MODCOST_F": -1,
    "CT_MODCOST_X": -2,
    "GEN_STATUS": GEN_STATUS,
    "BR_STATUS": BR_STATUS,
}
CONSTANT = re.compile(rf"\b(?:{'|'.join(CONSTANTS)})\b")
DEFINITION = re.compile(r"\[[^\[\]]*+\]\s*+=\s*+idx_\w+")
SIGN = re.compile(r"\bCT_T(?:BRCH|GEN)\b|^\s?(?:function +\w+|chgtab|contab) *+=", re.M)


def is_change_table(start: str) -> bool:
    return bool(SIGN.search(start))


def read_change_table(network: Network, path: str, text: str) -> tuple[Label, ...]:
    """Changes with one label are one contingency."""
    failing: dict[float, tuple[list[int], list[int]]] = {}
    passed: dict[float, None] = {}
    count = 0
    for label, _, table, row, column, change, value in _changes(path, text):
        is_status = (table, column) in ((BRANCH, BR_STATUS), (GEN, GEN_STATUS))
        if not (is_status and change in (REPLACE, SCALE) and value <= 0):
            passed[label] = None
            continue
        name = "gen" if table == GEN else "branch"
        size = len(getattr(network, name))
        if not (0 <= row <= size and row == int(row)):
            raise UsageError(
                f"{path}: label {label:g}: there is no {name} row {row:g}: "
                f"rows run from 1 to {size}"
            )
        rows = [int(row)] if row else range(1, size + 1)
        if (count := count + len(rows)) > MAX_ROWS:
            raise UsageError(f"{path}: {TOO_MANY}")
        failing.setdefault(label, ([], []))[table == GEN].extend(rows)
    if passed:
        note(
            f"{path}: contingencies that do more than take out branches and units are not studied",
            *(f"label {label:.12g}" for label in passed),
        )
    return tuple(dict.fromkeys(label_of(*rows) for k, rows in failing.items() if k not in passed))


def _changes(path: str, text: str) -> list[list[float]]:
    # With numbers in place of the constants, the rows are read as fast as those of a case.
    text = DEFINITION.sub(lambda found: "define_constants" + "\n" * found[0].count("\n"), text)
    try:
        variables, outputs = run(CONSTANT.sub(lambda name: str(CONSTANTS[name[0]]), text))
    except CaseError as error:
        raise UsageError(f"{path}: {error}") from None
    tables = [
        value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.shape[1:] == (7,)
        if name in outputs or not outputs
    ]
    if len(tables) != 1:
        raise UsageError(f"{path} must give one change table, with MATPOWER's seven columns")
    return list(tables[0].tolist())
