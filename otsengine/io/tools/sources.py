"""Which tool, if any, a case comes from. None is imported for a case that is not its own."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from otsengine.errors import CaseError, OtsError, UsageError
from otsengine.io.formats import read_powsybl
from otsengine.io.text import read_files, to_text
from otsengine.io.tools.pandapower_file import parse_pandapower
from otsengine.io.tools.pandapower_net import from_pandapower
from otsengine.io.tools.pypsa_file import is_pypsa_file, is_saved_by_pypsa, open_packed, open_pypsa
from otsengine.io.tools.pypsa_net import Snapshots, all_snapshots, from_pypsa
from otsengine.network import Network
from otsengine.network.service import some

PANDAPOWER, PYPSA, PYPOWSYBL = "pandapower", "pypsa", "pypowsybl"
CLASSES = {(PANDAPOWER, "pandapowerNet"), (PYPSA, "Network"), (PYPOWSYBL, "Network")}
PANDAPOWER_MARK = re.compile(r'"_class\\?"\s*:\s*\\?"(pandapowerNet|DataFrame)')
# What the tools raise over tables that are incomplete or contradict each other.
BAD_DATA = (
    ArithmeticError,
    AttributeError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    Warning,
)


def tool_of(case: object) -> str | None:
    """The tool whose network this object is."""
    for kind in type(case).__mro__:
        if (package := kind.__module__.partition(".")[0], kind.__name__) in CLASSES:
            return package
    return None


def read_tool_case(case: object, snapshot: object = None) -> Network | None:
    """The network of a tool's object or of a pandapower or PyPSA file, and else None."""
    path = Path(case) if isinstance(case, str | os.PathLike) else None
    with _one_cause(path):
        return _read_file(path, snapshot) if path else _read_object(case, snapshot)


def read_snapshots(case: object) -> Snapshots | None:
    """Those of a PyPSA network or its file, and else None."""
    path = Path(case) if isinstance(case, str | os.PathLike) else None
    with _one_cause(path):
        if path and (opened := _open_pypsa(path, _packed(path))):
            return all_snapshots(*opened)
        return all_snapshots(case) if tool_of(case) == PYPSA else None


@contextmanager
def _one_cause(path: Path | None) -> Iterator[None]:
    where = f"{path}: " if path else ""
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{where}{error}") from None
    except OtsError:
        raise
    except BAD_DATA as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise CaseError(f"{where}the network's tables cannot be read ({cause})") from error


def _read_object(case: object, snapshot: object) -> Network | None:
    if tool_of(case) == PYPSA:
        return from_pypsa(case, snapshot)
    _refuse_snapshot(snapshot)
    if tool_of(case) == PYPOWSYBL:
        return read_powsybl(case)
    return from_pandapower(case) if tool_of(case) == PANDAPOWER else None


def _packed(path: Path) -> dict[Path, bytes]:
    """The files in one that may be a tool's. Not in a pipe, which could be read only once."""
    may_be_ours = path.suffix.lower() in (".json", ".gz", ".zip") and os.path.isfile(path)  # noqa: PTH113
    return {Path(name): data for name, data in read_files(path).items()} if may_be_ours else {}


def _open_pypsa(path: Path, files: dict[Path, bytes]) -> tuple[Any, str] | None:
    """PyPSA's network and its name, if the file holds one."""
    if is_pypsa_file(path):
        return open_pypsa(path), path.resolve().stem
    saved = [name for name in files if is_saved_by_pypsa(name)]
    if len(saved) > 1:
        raise CaseError(f"it must hold one network, but holds {some(saved)}")
    return (open_packed(files, saved[0]), path.name.partition(".")[0]) if saved else None


def _read_file(path: Path, snapshot: object) -> Network | None:
    files = _packed(path)
    if opened := _open_pypsa(path, files):
        return from_pypsa(opened[0], snapshot, opened[1])
    _refuse_snapshot(snapshot)
    jsons = [name for name in files if name.suffix.lower() == ".json"]
    if len(jsons) == 1 and PANDAPOWER_MARK.search(text := to_text(files[jsons[0]], path)):
        net, notes = parse_pandapower(text)
        return from_pandapower(net, jsons[0].stem, notes)
    return None


def _refuse_snapshot(snapshot: object) -> None:
    if snapshot is not None:
        raise UsageError("only a PyPSA network has snapshots to choose from")
