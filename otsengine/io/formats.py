"""Which format a file has, and its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from otsengine.errors import CaseError, OtsError
from otsengine.io.m_file import read_m
from otsengine.io.mat_file import read_mat
from otsengine.io.powermodels import read_json
from otsengine.io.powsybl.files import SUFFIXES, XML, is_cgmes, open_cgmes, open_file
from otsengine.io.psse.raw import read_raw
from otsengine.io.text import is_in_code_page, read_files, to_text
from otsengine.network import Network
from otsengine.network.service import some

TEXT_READERS: dict[str, Callable[[str, str], Network]] = {
    ".m": read_m,
    ".raw": read_raw,
    ".json": read_json,
}
READ = (*TEXT_READERS, ".mat", *SUFFIXES)
FORMATS = (
    "the formats are MATPOWER .m and .mat, PSS/E .raw, PowerModels or pandapower .json, "
    "PyPSA .nc and .h5, XIIDM, CGMES and UCTE .uct"
)
OTHERS = {
    ".sav": "a PSS/E or PSLF saved case",
    ".rawx": "PSS/E RAWX",
    ".con": "a list of contingencies, for --outages",
    ".mon": "a list of monitored branches, for --monitor",
    ".epc": "PSLF",
    ".pwb .aux": "PowerWorld",
    ".pfd .dgs": "PowerFactory",
    ".dss": "OpenDSS",
    ".cdf": "the IEEE common format",
    ".xlsx .xls .ods": "a spreadsheet",
    ".p .pkl .pickle": "a pickle",
    ".7z .rar .tar .tgz .bz2 .xz .zst": "an archive other than .gz and .zip",
    ".zip .gz": "an archive inside an archive",
}
NAME_OF_OTHER = {suffix: name for suffixes, name in OTHERS.items() for suffix in suffixes.split()}
# IC, SBASE and the revision, after any byte-order mark and column headings.
RAW_HEADER = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:@!.*\n)* *[01][ ,\t]+[0-9.]+(?:[ ,\t]+[23][0-9]\b|[ ,\t]*/ *PSS)"
)


def read_case(path: Path) -> Network:
    with _named(path):
        return _read(read_files(path), path)


def open_powsybl(path: Path) -> Any:
    """pypowsybl's network of a file, or None if that has another tool's format."""
    with _named(path):
        return _powsybl_net(read_files(path))


def read_powsybl(net: Any, name: str | None = None) -> Network:
    from otsengine.io.powsybl.reader import from_powsybl  # it imports pandas

    return from_powsybl(net, name)


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None


def _read(files: dict[str, bytes], path: Path) -> Network:
    cases = _cases(files)
    if (net := _powsybl_net(files)) is not None:
        return read_powsybl(net, PurePosixPath(path if len(cases) > 1 else min(cases)).stem)
    if len(cases) > 1:
        raise CaseError(f"it must hold one case, but holds {some(list(cases))}; {FORMATS}")
    ((file, data),) = cases.items()
    suffix, name = _suffix(file), PurePosixPath(file).stem
    if suffix == ".mat":
        return read_mat(data, name)
    if suffix not in TEXT_READERS:
        return _read_unknown(data, file, path)
    return _from_text(TEXT_READERS[suffix], data, name, path)


def _cases(files: dict[str, bytes]) -> dict[str, bytes]:
    return {name: data for name, data in files.items() if _suffix(name) in READ} or files


def _powsybl_net(files: dict[str, bytes]) -> Any:
    cases = _cases(files)
    if any(is_cgmes(name, data) for name, data in cases.items()):
        return open_cgmes(files)
    (file, data), *others = cases.items()
    if others or _suffix(file) not in SUFFIXES:
        return None
    if _suffix(file) in XML and b"/schema/iidm/" not in data[:8192].replace(b"\0", b""):
        raise CaseError(f"this XML is not XIIDM or CGMES; {FORMATS}")
    return open_file(file, data)


def _read_unknown(data: bytes, file: str, path: Path) -> Network:
    """A MATPOWER or RAW case may have any name, as a pipe does."""
    if RAW_HEADER.match(data):
        return _from_text(read_raw, data, PurePosixPath(file).stem, path)
    try:
        return _from_text(read_m, data, PurePosixPath(file).stem, path)
    except OtsError as error:
        if other := NAME_OF_OTHER.get(_suffix(file)):
            raise CaseError(f"this is {other}, which is not read as a case; {FORMATS}") from None
        raise type(error)(f"{error} (read as .m; {FORMATS})") from None


def _from_text(read: Callable[[str, str], Network], data: bytes, name: str, path: Path) -> Network:
    network = read(to_text(data, path), name)
    if "".join(network.bus_names or ()).isascii() or not is_in_code_page(data):
        return network
    note = "the file is not UTF-8, so bus names were read as Windows-1252"
    return network.replace(notes=(*network.notes, note))


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()
