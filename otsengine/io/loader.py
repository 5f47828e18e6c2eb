"""`load`: from whatever names a case to its `Network`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otsengine.errors import CaseError, UsageError
from otsengine.io.m_file import read_m
from otsengine.io.mat_file import read_mat
from otsengine.io.names import find_case
from otsengine.io.powerio_file import read_json, read_raw
from otsengine.io.ppc import to_network
from otsengine.io.text import needs_code_page
from otsengine.network import Network
from otsengine.support.files import PathLike

READERS = {".m": read_m, ".mat": read_mat, ".raw": read_raw, ".json": read_json}


def load(
    case: PathLike | Mapping[str, Any] | Network,
    *,
    rating: str = "A",
    fixed_power_factor: bool = False,
) -> Network:
    """A case from a path, a name or a PYPOWER-style dict.

    `rating` picks the column that limits flows: A, B or C. `fixed_power_factor` ties the reactive
    power of dispatchable loads to their real power. A `Network` keeps its own choices wherever
    these arguments have their defaults.
    """
    if isinstance(case, Network):
        network = case
    elif isinstance(case, Mapping):
        network = to_network(case, "network")
    elif isinstance(case, str | os.PathLike):
        network = _read(find_case(os.fspath(case)))
    else:
        raise UsageError(f"a case is a path, a name or a dict, not {type(case).__name__}")
    if rating != "A":
        network = network.replace(rating=rating)
        if (
            network.branch.rate_a.any()
            and not getattr(network.branch, f"rate_{rating.lower()}").any()
        ):
            network = _noted(network, f"no branch has a rating {rating}, so flows are unlimited")
    if fixed_power_factor:
        network = network.replace(fixed_power_factor=True)
    return network


def _read(path: Path) -> Network:
    suffix = path.suffix.lower()
    try:
        network = READERS.get(suffix, read_m)(path)
    except CaseError as error:
        hint = "" if suffix in READERS else f" (read as .m; the formats are {', '.join(READERS)})"
        raise CaseError(f"{path}: {error}{hint}") from None
    has_accents = not "".join(network.bus_names or ()).isascii()
    if has_accents and suffix != ".mat" and path.is_file() and needs_code_page(path):
        return _noted(network, "the file is not UTF-8, so bus names were read as Windows-1252")
    return network


def _noted(network: Network, note: str) -> Network:
    return network if note in network.notes else network.replace(notes=(*network.notes, note))
