"""Which files are PowSyBl's, and pypowsybl's network of them."""

import io
import logging
import re
import zipfile
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from otsengine.errors import CaseError
from otsengine.io.archives import ArchiveError, TooLargeError, unpack
from otsengine.io.text import MAX_FILE_BYTES, is_in_code_page, to_text
from otsengine.support.extras import require
from otsengine.support.files import PathLike, atomic

XML = (".xiidm", ".iidm", ".xml")
UCTE = (".uct", ".ucte")
SUFFIXES = (*XML, *UCTE, ".jiidm", ".biidm")
DECLARATION = re.compile(r"^<\?xml[^>]*>")
RDF, PROFILE = b"22-rdf-syntax-ns#", re.compile(r"(?<![A-Z])(EQ|TP|SSH|SV)(?![A-Z])")
JAVA_CLASS = re.compile(r"\b(?:[a-z0-9]+\.)+\w+(?:Exception|Error): ")
MOST_CHARACTERS = 300


def powsybl() -> ModuleType:
    """On import it logs a warning about an extra of its own, which Python would print."""
    logging.getLogger("powsybl").addHandler(logging.NullHandler())
    return require("pypowsybl", "formats", "reading XIIDM, CGMES or UCTE")


def is_cgmes(name: str, data: bytes) -> bool:
    """Its profiles are RDF files, often each in a .zip of its own inside the one."""
    if _suffix(name) == ".zip":
        return bool(PROFILE.search(name))
    return _suffix(name) in (".xml", ".rdf") and RDF in data[:4096]


def open_cgmes(files: dict[str, bytes]) -> Any:
    profiles: dict[str, bytes] = {}
    for name, data in files.items():
        try:
            room = MAX_FILE_BYTES - sum(map(len, profiles.values()))
            inside = unpack(name, data, room) if is_cgmes(name, data) else {}
        except (ArchiveError, TooLargeError) as error:
            raise CaseError(f"{name}: {str(error) or 'it unpacks to too much'}") from None
        profiles |= {f"{len(profiles)}_{k}.xml": text for k, text in enumerate(inside.values())}
    return _opened(profiles, "CGMES, which needs all its profiles and its boundary in one .zip")


def open_file(name: str, data: bytes) -> Any:
    """Any but CGMES."""
    suffix = _suffix(name)
    if suffix in UCTE:
        # Its columns count characters, and its name holds the case's date.
        text = to_text(data, name) if is_in_code_page(data) else data
        return _opened({f"{PurePosixPath(name).stem}.uct": text}, "UCTE-DEF")
    if suffix in XML:
        if b"\0" in data[:4096]:
            data = DECLARATION.sub("", to_text(data, Path(name))).encode()
        suffix = ".xiidm"
    return _opened({f"case{suffix}": data}, suffix[1:].upper())


def _opened(files: dict[str, Any], form: str) -> Any:
    """pypowsybl takes bytes only as a .zip."""
    package, buffer = powsybl(), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    try:
        return package.network.load_from_binary_buffer(buffer)
    except package.PyPowsyblError as error:
        reader = f"pypowsybl {package.__version__}"
        raise CaseError(f"{reader} cannot read this as {form}: {cause_of(error)}") from None


def write_xiidm(net: Any, path: PathLike) -> None:
    with atomic(path) as draft:
        draft.write_text(net.save_to_string("XIIDM"), encoding="utf-8")


def cause_of(error: Exception) -> str:
    return " ".join(JAVA_CLASS.sub("", str(error)).split())[:MOST_CHARACTERS]


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()
