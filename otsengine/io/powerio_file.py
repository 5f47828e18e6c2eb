"""PSS/E RAW and PowerModels JSON, parsed by the optional package `powerio`."""

import io
import json
import re
from pathlib import Path

from otsengine.errors import CaseError
from otsengine.io.powerio_tables import Conversion
from otsengine.io.ppc import to_network
from otsengine.io.text import read_text
from otsengine.network import Network
from otsengine.support.extras import require

FIRST_RECORD = re.compile(r"^[ \t]*[^@\s][^/\n]*", re.MULTILINE)
# Sections that only label things, so that leaving them out is worth no note.
LABELS_ONLY = re.compile("PSS/E (OWNER|ZONE) section")


def read_raw(path: Path) -> Network:
    text = read_text(path)
    header = FIRST_RECORD.search(text)
    # powerio would take such a file for revision 33, whose columns differ.
    if not header or len(header[0].replace(",", " ").split()) < 3:
        raise CaseError("the first line states no PSS/E revision; revisions 32 to 35 are read")
    if re.search(r"^[ \t]*Q\b", text, re.MULTILINE):
        return _read(text, path.stem, "psse", [])
    if not re.match(r"\s*0\s*(/|$)", text.rstrip().rpartition("\n")[2]):
        raise CaseError("the last section has no end; is the file cut short?")
    return _read(text, path.stem, "psse", ["the file has no closing Q, so it may be cut short"])


def read_json(path: Path) -> Network:
    return _read(read_text(path), path.stem, "powermodels-json", [])


def _read(text: str, name: str, format_name: str, notes: list[str]) -> Network:
    powerio = require("powerio", "formats", "reading PSS/E RAW and PowerModels JSON")
    try:
        module = powerio.parse(io.StringIO(text), format=format_name)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise CaseError(f"it holds a {module.type_name}, not one balanced network")
        # Bus names and load models appear in this form alone.
        details = json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise CaseError(f"powerio: {' '.join(str(error).split())}") from None
    warnings = (" ".join(entry.message.split()) for entry in module.diagnostics)
    notes += [f"powerio: {text}" for text in dict.fromkeys(warnings) if not LABELS_ONLY.match(text)]
    conversion = Conversion(module.value, details)
    return to_network(conversion.case(), name, notes + conversion.notes)
