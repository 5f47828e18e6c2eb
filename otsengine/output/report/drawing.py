"""The grid as SVG: buses coloured by LMP, with a plan's actions and the worst outages marked."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from otsengine.network import Network
from otsengine.network.actions import CLOSE, BusSplit, Switching
from otsengine.network.contingencies import parts_of
from otsengine.network.network import branch_names_of, service_of
from otsengine.network.tables import bus_rows
from otsengine.opf.market import CONGESTED_ABOVE
from otsengine.output.report.figures import figure
from otsengine.output.report.layout import lay_out
from otsengine.output.report.naming import Naming
from otsengine.output.report.shapes import MARGIN, TALLEST, WIDTH, ring, segments, tag, text_at
from otsengine.result import Result, network_after
from otsengine.support.arrays import Complexes, Floats

CHEAP_TO_DEAR = np.array(
    [(44, 62, 145), (52, 144, 196), (150, 211, 190), (250, 219, 105), (240, 134, 40)]
)
UNPRICED = "#b5bac1"
NUMBERED_UP_TO, TAGGED_UP_TO = 60, 12  # buses, and switched branches
NAMED_UP_TO = 30  # buses
WORST_MARKED = 5
KEYS = {
    "dcline": "DC line",
    "congested": "congested",
    "opened": "opened",
    "closed": "closed",
    "split": "split bus",
    "outage": "worst outages",
    "overloaded": "overloaded",
}


class Drawing:
    """One layout and one colour scale, so that several results can be compared at a glance.

    Places are by row of the bus table. A split's new bus lies beside its old one.
    """

    def __init__(self, network: Network, results: Sequence[Result]) -> None:
        self._network, self._marks = network, set[str]()
        closings = [one for result in results for one in _actions(result) if one.kind == CLOSE]
        service = service_of(network.apply(closings) if closings else network)
        count = len(service.bus)
        place = lay_out(count, *np.hstack([service.branch_ends, service.dcline_ends]))
        wide, tall = np.ptp(place.real) + 1e-9, np.ptp(place.imag) + 1e-9
        scale = min((WIDTH - 2 * MARGIN) / wide, (TALLEST - 2 * MARGIN) / tall)
        self._height = round(tall * scale) + 2 * MARGIN
        middle = complex(place.real.min() + wide / 2, place.imag.min() + tall / 2)
        self._place = np.full(len(network.bus), np.nan, complex)
        self._place[service.bus] = (place - middle) * scale + complex(WIDTH, self._height) / 2
        self._radius = float(np.clip(62 / count**0.5, 1.3, 15))

        prices = np.concatenate([result.bus.lmp for result in results])
        prices = prices[np.isfinite(prices)]
        # A few extreme prices would leave all the others one colour.
        low, high = np.percentile(prices, (2, 98)) if prices.size else (np.nan, np.nan)
        self._range = low, max(high, low + 0.01)

    def svg(self, result: Result) -> str:
        network = network_after(self._network, result)
        place, rings = self._split_apart(network, result)
        ends = place[bus_rows(network.bus, [network.branch.from_bus, network.branch.to_bus])].T
        marked = [
            (kind, row, remark)
            for kind, row, remark in _marked(result)
            if np.isfinite(ends[row]).all()
        ]
        self._marks |= {kind for kind, _, _ in marked} | ({"split"} if rings else set())
        names, thin = branch_names_of(self._network), np.clip(self._radius / 5, 0.35, 2)
        marks = [
            f'<path class="{kind}" d="{segments(ends[[row]])}"><title>{escape(names[row])} '
            f"(row {row + 1}): {escape(remark)}</title></path>"
            for kind, row, remark in marked
        ]
        buses = list(self._buses(network, place, result.bus.lmp))
        lines = segments(ends[result.branch.closed & np.isfinite(ends).all(axis=1)])
        # On a large grid a branch is hardly longer than a bus is wide, so the marks go on top.
        parts = [f'<path class="line" stroke-width="{thin:.2f}" d="{lines}"/>']
        if (links := service_of(network).dcline).size:
            self._marks.add("dcline")
            ids = [network.dcline.from_bus[links], network.dcline.to_bus[links]]
            parts.append(
                f'<path class="dcline" d="{segments(place[bus_rows(network.bus, ids)].T)}"/>'
            )
        parts += buses + marks if self._radius < 3 else marks + buses
        switched = [row for kind, row, _ in marked if kind in ("opened", "closed")]
        parts += [
            *rings,
            *(tag(names[row], *ends[row]) for row in switched if len(switched) <= TAGGED_UP_TO),
        ]
        return (
            f'<svg viewBox="0 0 {WIDTH} {self._height}" role="img" aria-label="The grid">'
            f"{''.join(parts)}</svg>"
        )

    def legend(self) -> str:
        """Of what has been drawn."""
        shapes = {"split": ring(17 + 5j, 6)}
        keys = "".join(
            f'<span><svg><path class="{kind}" d="{shapes.get(kind, "M3 5H31")}"/></svg>'
            f"{name}</span>"
            for kind, name in KEYS.items()
            if kind in self._marks
        )
        if np.isnan(self._range[0]):
            return f'<p class="legend"><span>no prices</span>{keys}</p>'
        stops = ",".join(self._colours(np.linspace(*self._range, len(CHEAP_TO_DEAR))))
        ramp = f'<i style="background:linear-gradient(90deg,{stops})"></i>'
        scale = f"LMP {self._range[0]:z,.2f}{ramp}{self._range[1]:z,.2f} $/MWh"
        return f'<p class="legend"><span>{scale}</span>{keys}</p>'

    def _split_apart(self, network: Network, result: Result) -> tuple[Complexes, list[str]]:
        """The places, with each new bus moved towards its branches, and a ring round each pair."""
        place = np.pad(self._place, (0, len(network.bus) - len(self._place)))
        rings = []
        table = self._network.branch
        for split in (one for one in _actions(result) if isinstance(one, BusSplit)):
            old, new = bus_rows(network.bus, [split.bus, split.new_bus])
            rows = np.array(split.branches) - 1
            reached = self._place[
                bus_rows(self._network.bus, [table.from_bus[rows], table.to_bus[rows]])
            ]
            centre, reach = place[old], max(self._radius, 3.0)
            apart = 1.2 * reach * np.exp(1j * np.angle(np.nansum(reached - centre)))
            place[old], place[new] = centre - apart, centre + apart
            title = f"<title>bus {split.bus} is split, with new bus {split.new_bus}</title>"
            rings.append(f'<path class="split" d="{ring(centre, 2.8 * reach)}">{title}</path>')
            if len(_actions(result)) <= TAGGED_UP_TO:
                name = f"bus {Naming(result).bus(split.bus)}"
                rings.append(text_at("tag", name, centre - 1j * (2.8 * reach + 8)))
        return place, rings

    def _buses(self, network: Network, place: Complexes, lmp: Floats) -> Iterator[str]:
        names, radius, shown = network.bus_names, self._radius, np.flatnonzero(np.isfinite(place))
        for row, at, price, colour in zip(
            shown, place[shown], lmp[shown], self._colours(lmp[shown]), strict=True
        ):
            number, name = network.bus.id[row], f" {escape(names[row])}" if names else ""
            yield (
                f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="{radius:.1f}" fill="{colour}">'
                f"<title>bus {number}{name}: {figure(price, '.2f')} $/MWh</title></circle>"
            )
            if len(shown) <= NUMBERED_UP_TO:
                yield text_at("number", str(number), at)
            is_named = names and row < len(self._place) and names[row] not in ("", str(number))
            if names and is_named and len(shown) <= NAMED_UP_TO:
                yield text_at("number name", names[row], at + 1j * (radius + 7))

    def _colours(self, lmp: Floats) -> list[str]:
        stops = np.nan_to_num(np.linspace(*self._range, len(CHEAP_TO_DEAR)))
        channels = [np.interp(np.nan_to_num(lmp), stops, shade) for shade in CHEAP_TO_DEAR.T]
        codes = np.array([1 << 16, 1 << 8, 1]) @ np.array(channels, int)
        return list(np.where(np.isnan(lmp), UNPRICED, np.char.mod("#%06x", codes)))


def _actions(result: Result) -> tuple[Switching | BusSplit, ...]:
    return result.plan.actions if result.plan else ()


def _marked(result: Result) -> Iterator[tuple[str, int, str]]:
    """The kind of mark, the 0-based row, and a remark. Later marks lie on top."""
    security, branch, naming = result.security, result.branch, Naming(result)
    for worst in security.worst[:WORST_MARKED] if security else ():
        remark = f"losing {naming.outage(worst.outage)} overloads by {worst.overload:,.1f} MVA"
        yield from (
            ("outage", row - 1, remark) for kind, row in parts_of(worst.outage) if kind == "branch"
        )
    for one in security.violations if security else ():
        cause = "" if one.outage is None else f" after losing {naming.outage(one.outage)}"
        yield "overloaded", one.branch - 1, f"{one.flow:,.1f} of {one.rating:,.1f} MVA{cause}"
    # Under outages an overloaded branch has a price too, but its own mark says more.
    overloaded = (
        {one.branch - 1 for one in security.violations} if security and security.binding else set()
    )
    for row in np.flatnonzero(branch.closed & (branch.fmp > CONGESTED_ABOVE)).tolist():
        if row not in overloaded:
            yield "congested", row, f"FMP {branch.fmp[row]:.2f} $/MVAh"
    yield from (("opened", row - 1, "opened") for row in result.opened.tolist())
    for action in _actions(result):
        if isinstance(action, Switching) and action.kind == CLOSE:
            yield "closed", action.row - 1, "closed"
