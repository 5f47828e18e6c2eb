"""PowSyBl's XIIDM, parsed by the optional package `powerio`."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.solved_state import state_notes
from otsengine.io.xiidm_tables import to_draft
from otsengine.network import Network
from otsengine.support.extras import require

# Most of its warnings are about labels, or about what it could not write back.
IDLE_WARNING = re.compile("emission|boundary (line|p0)|slackTerminal")
MOST_CHARACTERS = 240


def read_xiidm(data: bytes, name: str) -> Network:
    powerio = require("powerio", "formats", "reading XIIDM")
    try:
        module = powerio.parse(data, format="xiidm", name="case.xiidm")
        details = json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise CaseError(f"powerio: {_one_line(str(error))}") from None
    draft = to_draft(details)
    draft.notes += _notes(module.diagnostics)
    network = draft.network(name)
    solved = _as_solved(network, details.get("detailed_connectivity") or {})
    return network.replace(notes=(*network.notes, *state_notes(solved))) if solved else network


def _as_solved(network: Network, detail: dict[str, Any]) -> Network | None:
    """With each unit's solved output, which a shared slack moves off its set point, if any is."""
    drawn = {
        terminal["equipment"]["local_id"]: terminal.get("active_power_mw")
        for terminal in detail.get("terminals", [])
    }
    if not any(drawn.values()):
        return None
    solved = -np.array([drawn.get(name) for name in network.gen_names or ()], float)
    if len(solved) != len(network.gen):
        return network
    return network.replace(gen={"pg": np.where(np.isfinite(solved), solved, network.gen.pg)})


def _notes(diagnostics: Iterable[Any]) -> list[str]:
    """One for each kind of warning."""
    by_kind: dict[str, list[str]] = {}
    for entry in diagnostics:
        if not (entry.code.endswith("FIELD_UNMAPPED") or IDLE_WARNING.search(entry.message)):
            by_kind.setdefault(entry.code, []).append(_one_line(entry.message))
    return [
        f"powerio: {first}" + (f" (and {len(rest)} more of this kind)" if rest else "")
        for first, *rest in by_kind.values()
    ]


def _one_line(message: str) -> str:
    text = " ".join(message.split())
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}..."
