"""PSS/E's RAW files."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.detail_rows import band_rows
from otsengine.io.draft import Draft, table
from otsengine.io.psse.circuits import branch_names, device_names, machine_names
from otsengine.io.psse.controls import NO_LIMIT, add_controls
from otsengine.io.psse.dc_lines import add_dc_lines
from otsengine.io.psse.ratings import add_limits, ratings
from otsengine.io.psse.records import NUMBER, Records, unquoted
from otsengine.io.psse.sections import Sections
from otsengine.io.psse.transformers import add_transformers
from otsengine.io.solved_state import with_state_checked
from otsengine.network import Branches, Buses, Generators, Network
from otsengine.network.service import some
from otsengine.network.tables import REFERENCE
from otsengine.support.arrays import Indices
from otsengine.support.notes import Routine

STUCK_CLOSED = 2  # a switching device's STAT
UNMODELLED = {
    "multi-terminal DC": "multi-terminal DC lines",
    "FACTS device": "FACTS devices",
    "GNE device": "GNE devices",
    "induction machine": "induction machines",
    "substation": "the nodes and breakers inside substations",
}


def read_raw(text: str, name: str) -> Network:
    try:
        return _network(Sections(text), name)
    except CaseError as error:
        # Some programs leave whole sections out, which only their comments show.
        try:
            return _network(Sections(text, by_comments=True), name)
        except CaseError:
            raise error from None


@np.errstate(all="ignore")  # what overflows is refused as infinite
def _network(file: Sections, name: str) -> Network:
    draft = _buses(file.table("bus"), file.base_mva)
    draft.notes += file.notes
    _add_loads(draft, file.table("load"))
    _add_shunts(draft, file.table("fixed shunt"), file.table("switched shunt"))
    _add_generators(draft, file.table("generator"))
    _add_lines(draft, file.table("branch"), file.threshold)
    converters = add_dc_lines(draft, file)
    known, lines = draft.bus.id, len(draft.branch)  # without the star points
    add_transformers(draft, file)
    transformers = np.arange(lines, len(draft.branch)) + 1
    _add_switches(draft, file.table("switching device"), known, file.threshold)
    add_controls(draft, file.table("generator"), converters)
    add_limits(draft, file, transformers)
    _note_omissions(draft, file)
    return with_state_checked(draft.network(name))


def _note_omissions(draft: Draft, file: Sections) -> None:
    for section, what in UNMODELLED.items():
        names = [unquoted(record[0].fields[0])[:40] for record in file.records[section]]
        draft.note_unmodelled(what, len(names), names)
    area, grouped = file.table("area"), file.table("multi-section line")
    draft.note(
        "no interchange is held to its schedule: area",
        area.numbers("I")[(area.numbers("ISW", 0) != 0) & (len(area) > 1)],
    )
    if len(grouped):
        ends = [np.abs(grouped.numbers(end, 0)).astype(np.intp) for end in "IJ"]
        names = branch_names(ends, grouped.texts("ID", "&1"))
        draft.notes.append(f"multi-section lines fail and switch by section: {some(names)}")


def _buses(bus: Records, base_mva: float) -> Draft:
    ids = bus.numbers("I")
    bus.refuse((ids != np.round(ids)) | (ids < 0), "number {} is not a whole number above 0", ids)
    repeated = np.ones(len(bus), bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    bus.refuse(repeated, "number {} is that of an earlier bus", ids)
    vmax = bus.numbers("NVHI", 0)
    columns = {
        "kind": bus.codes("IDE", 1, (1, 2, 3, 4)),
        "area": bus.numbers("AREA", 1),
        "zone": bus.numbers("ZONE", 1),
        "vm": bus.numbers("VM", 1),
        "va": bus.numbers("VA", 0),
        "base_kv": bus.numbers("BASKV", 0),
        "vmax": np.where(vmax == 0, 1.1, vmax),
        "vmin": bus.numbers("NVLO", 0.9),
    }
    draft = Draft(table(Buses, ids, **columns), bus.texts("NAME"), base_mva)
    low, high = bus.numbers("EVLO", draft.bus.vmin), bus.numbers("EVHI", 0)
    differs = (high != 0) & ((low != draft.bus.vmin) | (high != draft.bus.vmax))
    bus.refuse(differs & (low > high), "EVLO {} is above its EVHI", low)
    draft.describe(bands=band_rows(draft.bus.id, *np.where(differs, [low, high], np.nan)))
    shunt = bus.pairs("GL", "BL")  # up to revision 30
    at = draft.bus.id[shunt != 0]
    draft.add_shunts(at, shunt[shunt != 0], device_names("shunt", at, ["1"] * len(at)))
    return draft


def _add_loads(draft: Draft, load: Records) -> None:
    at, on = load.buses("I", draft.bus.id), load.in_service("STATUS")
    # YQ is a susceptance, so it is negative where the load draws reactive power.
    current, admittance = load.pairs("IP", "IQ"), load.pairs("YP", "YQ").conj()
    behind_meter = load.pairs("DGENP", "DGENQ") * (load.numbers("DGENF", 0) > 0)
    power = load.pairs("PL", "QL") + current + admittance - behind_meter
    draft.add_loads(at, on * power, device_names("load", at, load.texts("ID", "1")))
    varies = on & ((current != 0) | (admittance != 0))
    draft.note("voltage-dependent (ZIP) loads are held at their 1 p.u. power: bus", at[varies])
    netted = on & (behind_meter != 0)
    draft.note(f"{Routine.NETTED}: bus", at[netted])


def _add_shunts(draft: Draft, fixed: Records, switched: Records) -> None:
    admittance = fixed.in_service("STATUS") * fixed.pairs("GL", "BL")
    at = fixed.buses("I", draft.bus.id)
    draft.add_shunts(at, admittance, device_names("shunt", at, fixed.texts("ID", "1")))
    at, on = switched.buses("I", draft.bus.id), switched.in_service("STAT")
    names = device_names("switched shunt", at, switched.texts("ID", "1"))
    draft.add_shunts(at, 1j * on * switched.numbers("BINIT", 0), names)
    moves = on & (switched.codes("MODSW", 1, range(7)) != 0)
    draft.note("switched shunts are held at their initial value: bus", at[moves])


def _add_generators(draft: Draft, gen: Records) -> None:
    bus, at = draft.bus, gen.buses("I", draft.bus.id)
    rows, on = draft.rows("generator", at), gen.in_service("STAT")
    idle = on & (bus.kind[rows] == 1)
    draft.note(
        "generators at load (type 1) buses are out of service, as in PSS/E: gen row",
        np.flatnonzero(idle) + 1,
    )

    # A wind machine in mode 2 or 3 takes its reactive limits from its power factor.
    pg, mode, factor = gen.numbers("PG", 0), gen.numbers("WMOD", 0), gen.numbers("WPF", 1)
    by_factor = np.isin(mode, (2, 3))
    broken = by_factor & ((np.abs(factor) < 1e-9) | (np.abs(factor) > 1))
    gen.refuse(broken, "WPF {} is not a power factor", factor)
    q = pg * np.tan(np.arccos(np.where(by_factor, factor, 1)))
    qmax = np.select([mode == 2, mode == 3], [np.abs(q), q], gen.limits("QT", NO_LIMIT))
    qmin = np.select([mode == 2, mode == 3], [-np.abs(q), q], gen.limits("QB", -NO_LIMIT))
    is_fixed = (qmax == qmin) & np.isfinite(qmax) & (bus.kind[rows] != REFERENCE)

    columns = {
        "pg": pg,
        "qg": np.where(is_fixed, qmax, gen.numbers("QG", 0)),
        "qmax": qmax,
        "qmin": qmin,
        "vg": gen.numbers("VS", 1),
        "mbase": gen.numbers("MBASE", draft.base_mva),
        "status": on & ~idle,
        "pmax": gen.limits("PT", NO_LIMIT),
        "pmin": gen.limits("PB", -NO_LIMIT),
    }
    draft.add_generators(table(Generators, at, **columns), machine_names(at, gen.texts("ID", "1")))


def _add_lines(draft: Draft, line: Records, threshold: float) -> None:
    unnamed = [bool(NUMBER.fullmatch(field.strip())) for field in line.fields("NAME")]
    line.refuse(np.array(unnamed, bool), "NAME is a number; is the file's revision stated right?")
    i, j = line.buses("I", draft.bus.id), line.buses("J", draft.bus.id)
    r, x = line.numbers("R", 0), line.numbers("X")
    series = r, np.where((r == 0) & (np.abs(x) <= threshold), 0, x), line.numbers("B", 0)
    draft.add_branches(
        table(Branches, i, j, *series, status=line.in_service("STAT"), **ratings(line)),
        branch_names([i, j], line.texts("CKT", "1")),
        line.pairs("GI", "BI"),
        line.pairs("GJ", "BJ"),
    )


def _add_switches(draft: Draft, switch: Records, known: Indices, threshold: float) -> None:
    i, j, x = switch.buses("I", known), switch.buses("J", known), switch.numbers("X", 1e-4)
    x, state = np.where(np.abs(x) <= threshold, 0, x), switch.codes("STAT", 1, (0, 1, 2))
    rows = draft.add_branches(
        table(Branches, i, j, x=x, status=state > 0, **ratings(switch)),
        branch_names([i, j], switch.texts("CKT", "1")),
    )
    draft.note("a plan may open switches that are stuck: branch row", rows[state == STUCK_CLOSED])
