"""The transformers of a RAW file.

Each winding has its own ratio t, and the impedance lies between them:

    bus I --+-- t1 : 1 --- z --- 1 : t2 -- bus J
            y

MATPOWER has one tap, at the from end, so tap = t1 / t2 and the impedance is z t2².
"""

import numpy as np

from otsengine.io.draft import Draft, star_arms, table
from otsengine.io.psse.circuits import branch_names
from otsengine.io.psse.corrections import Corrections
from otsengine.io.psse.ratings import ratings
from otsengine.io.psse.records import Records
from otsengine.io.psse.sections import Sections
from otsengine.network import Branches
from otsengine.support.arrays import Complexes, Floats

CODES = (1, 2, 3)
WATTS = 1e6  # in a MW
# By STAT, which of the three windings are in service.
IN_SERVICE = np.array([[0, 0, 0], [1, 1, 1], [1, 0, 1], [1, 1, 0], [0, 1, 1]], bool)


class Winding:
    """The same winding of each transformer. `ratio` is in p.u. of its bus's base voltage."""

    def __init__(self, draft: Draft, head: Records, end: str, own: Records) -> None:
        self.own, self.bus = own, head.buses(end, draft.bus.id)
        base = draft.bus.base_kv[draft.rows("transformer", self.bus)]
        code, nominal = head.codes("CW", 1, CODES), own.numbers("NOMV", 0)
        needs_base = (code == 2) | ((code == 3) & (nominal > 0))
        head.refuse(needs_base & (base <= 0), "ratio is in kV, but bus {} has no BASKV", self.bus)
        is_rated = (nominal > 0) & (base > 0)
        base = np.where(base > 0, base, 1)
        self.nominal = np.where(is_rated, nominal / base, 1)
        given = own.numbers("WINDV", 0)  # MATPOWER writes its tap of 0 as it is
        own.refuse(given < 0, "WINDV {} is negative", given)
        given = np.where(given > 0, given, np.where(code == 2, base, 1))
        self.ratio = given * np.select([code == 2, code == 3], [1 / base, self.nominal], 1)
        self.angle = own.numbers("ANG", 0)


def add_transformers(draft: Draft, file: Sections) -> None:
    """Those with two windings, and then those with three."""
    head, corrections = file.table("transformer"), Corrections(file)
    lines = [head, file.table("transformer", 1, "impedance")]
    lines += [file.table("transformer", k, "winding") for k in (2, 3)]
    three = head.numbers("K", 0) != 0
    controlled = [
        *_add_two_windings(draft, corrections, *(part.only(~three) for part in lines)),
        *_add_three_windings(
            draft,
            corrections,
            *(part.only(three) for part in lines),
            file.table("transformer", 4, "winding"),
        ),
    ]
    draft.note("controlled taps and shifts are held at their setting: branch row", controlled)
    draft.note("impedances are not corrected where the file lacks the table:", corrections.absent)


def _add_two_windings(
    draft: Draft, corrections: Corrections, head: Records, series: Records, *own: Records
) -> list[int]:
    """Gives the rows of those under control."""
    one, two = (Winding(draft, head, *pair) for pair in zip("IJ", own, strict=True))
    z = _impedance(head, series, "1-2", draft.base_mva) * two.ratio**2
    z *= corrections.factor(one.own, one.ratio, one.angle)
    tap, on = one.ratio / two.ratio, head.in_service("STAT")
    columns = {"tap": tap, "shift": one.angle, "status": on, **ratings(one.own)}
    rows = draft.add_branches(
        table(Branches, one.bus, two.bus, z.real, z.imag, **columns),
        branch_names([one.bus, two.bus], head.texts("CKT", "1")),
        _magnetising(head, series, one, draft.base_mva) * tap**2,
    )
    return list(rows[on & (one.own.numbers("COD", 0) > 0)])


def _add_three_windings(
    draft: Draft, corrections: Corrections, head: Records, series: Records, *own: Records
) -> list[int]:
    """A branch from each winding's bus to a new one. Arrays have a column for each winding."""
    windings = [Winding(draft, head, *pair) for pair in zip("IJK", own, strict=True)]
    pairs = ("1-2", "2-3", "3-1")
    between = np.column_stack([_impedance(head, series, pair, draft.base_mva) for pair in pairs])
    factor = np.column_stack([corrections.factor(w.own, w.ratio, w.angle) for w in windings])
    of_pairs = head.codes("ZCOD", 0, (0, 1))[:, None] == 1
    z = np.where(of_pairs, star_arms(between * factor), star_arms(between) * factor).ravel()
    on = IN_SERVICE[head.codes("STAT", 1, range(5))]
    voltage = series.numbers("VMSTAR", 1), series.numbers("ANSTAR", 0)
    stars = draft.add_stars(windings[0].bus, *voltage, on.any(axis=1), head.texts("NAME"))
    near = np.zeros(on.shape, complex)
    near[:, 0] = _magnetising(head, series, windings[0], draft.base_mva) * windings[0].ratio ** 2

    by_winding = [
        {"from_bus": w.bus, "tap": w.ratio, "shift": w.angle, **ratings(w.own)} for w in windings
    ]
    columns = {key: np.ravel([w[key] for w in by_winding], "F") for key in by_winding[0]}
    names = branch_names([w.bus for w in windings], head.texts("CKT", "1"))
    rows = draft.add_branches(
        table(Branches, to_bus=stars.repeat(3), r=z.real, x=z.imag, status=on.ravel(), **columns),
        [f"{name}-w{winding}" for name in names for winding in (1, 2, 3)],
        near.ravel(),
    )
    draft.add_banks(rows.reshape(-1, 3), names)
    modes = np.column_stack([w.own.numbers("COD", 0) for w in windings])
    return list(rows[(on & (modes > 0)).ravel()])


def _own_base(series: Records, pair: str, base_mva: float) -> Floats:
    given = series.numbers(f"SBASE{pair}", 0)
    series.refuse(given < 0, f"SBASE{pair} {{}} is negative", given)
    return np.where(given > 0, given, base_mva)


def _impedance(head: Records, series: Records, pair: str, base_mva: float) -> Complexes:
    """p.u. on the system's base. CZ 2 gives it on its own, and 3 as load loss in W and |z|."""
    code, own_base = head.codes("CZ", 1, CODES), _own_base(series, pair, base_mva)
    r, x = series.numbers(f"R{pair}", 0), series.numbers(f"X{pair}")
    r = np.where(code == 3, r / WATTS / own_base, r)
    series.refuse((code == 3) & (np.abs(x) < np.abs(r)), "load loss is more than |Z| allows")
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
    return np.asarray((r + 1j * x) * np.where(code == 1, 1, base_mva / own_base))


def _magnetising(head: Records, series: Records, first: Winding, base_mva: float) -> Complexes:
    """p.u. at the first bus. CM 2 gives no-load loss in W and exciting current, at NOMV."""
    given = head.pairs("MAG1", "MAG2")
    g = given.real / WATTS / base_mva
    size = given.imag * _own_base(series, "1-2", base_mva) / base_mva
    from_test = (g - 1j * np.sqrt(np.maximum(size**2 - g**2, 0))) / first.nominal**2
    return np.where(head.codes("CM", 1, (1, 2)) == 2, from_test, given)
