"""The grid as SVG: buses coloured by LMP, with congested and opened branches marked."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from otsengine.analysis.market import CONGESTED_ABOVE
from otsengine.network import Network
from otsengine.network.network import service_of
from otsengine.report.figures import figure
from otsengine.report.layout import lay_out
from otsengine.result import Result
from otsengine.support.arrays import Floats, Indices

WIDTH, TALLEST, MARGIN = 600, 520, 24
CHEAP_TO_DEAR = np.array(
    [(44, 62, 145), (52, 144, 196), (150, 211, 190), (250, 219, 105), (240, 134, 40)]
)
UNPRICED = "#b5bac1"
NUMBERED_UP_TO, TAGGED_UP_TO = 60, 12  # buses, and opened branches


class Drawing:
    """One layout and one colour scale, so that several results can be compared at a glance."""

    def __init__(self, network: Network, results: Sequence[Result]) -> None:
        self._network, self._service = network, (service := service_of(network))
        count = len(service.bus)
        place = lay_out(count, *service.branch_ends)
        wide, tall = np.ptp(place.real) + 1e-9, np.ptp(place.imag) + 1e-9
        scale = min((WIDTH - 2 * MARGIN) / wide, (TALLEST - 2 * MARGIN) / tall)
        self._height = round(tall * scale) + 2 * MARGIN
        middle = complex(place.real.min() + wide / 2, place.imag.min() + tall / 2)
        self._place = (place - middle) * scale + complex(WIDTH, self._height) / 2
        self._radius = float(np.clip(62 / count**0.5, 1.3, 15))

        prices = np.concatenate([result.bus.lmp for result in results])
        prices = prices[np.isfinite(prices)]
        # A few extreme prices would leave all the others one colour.
        low, high = np.percentile(prices, (2, 98)) if prices.size else (np.nan, np.nan)
        self._range = low, max(high, low + 0.01)

    def svg(self, result: Result) -> str:
        rows = self._service.branch
        closed, fmp = result.branch.closed[rows], result.branch.fmp[rows]
        congested, opened = (
            np.flatnonzero(closed & (fmp > CONGESTED_ABOVE)),
            np.flatnonzero(~closed),
        )
        thin = np.clip(self._radius / 5, 0.35, 2)
        lines = self._path(np.flatnonzero(closed))
        marks = [
            *(self._marked(k, "congested", f"FMP {fmp[k]:.2f} $/MVAh") for k in congested),
            *(self._marked(k, "opened", "opened") for k in opened),
        ]
        buses = list(self._buses(result.bus.lmp[self._service.bus]))
        # On a large grid a branch is hardly longer than a bus is wide, so the marks go on top.
        parts = [f'<path class="line" stroke-width="{thin:.2f}" d="{lines}"/>']
        parts += buses + marks if self._radius < 3 else marks + buses
        parts += map(self._tag, opened if len(opened) <= TAGGED_UP_TO else ())
        return (
            f'<svg viewBox="0 0 {WIDTH} {self._height}" role="img" aria-label="The grid">'
            f"{''.join(parts)}</svg>"
        )

    def legend(self) -> str:
        keys = "".join(
            f'<span><svg><path class="{kind}" d="M3 5H31"/></svg>{kind}</span>'
            for kind in ("congested", "opened")
        )
        if np.isnan(self._range[0]):
            return f'<p class="legend"><span>no prices</span>{keys}</p>'
        stops = ",".join(self._colours(np.linspace(*self._range, len(CHEAP_TO_DEAR))))
        ramp = f'<i style="background:linear-gradient(90deg,{stops})"></i>'
        scale = f"LMP {self._range[0]:z,.2f}{ramp}{self._range[1]:z,.2f} $/MWh"
        return f'<p class="legend"><span>{scale}</span>{keys}</p>'

    def _buses(self, lmp: Floats) -> Iterator[str]:
        names, radius = self._network.bus_names, self._radius
        for row, at, price, colour in zip(
            self._service.bus, self._place, lmp, self._colours(lmp), strict=True
        ):
            number, name = self._network.bus.id[row], f" {escape(names[row])}" if names else ""
            yield (
                f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="{radius:.1f}" fill="{colour}">'
                f"<title>bus {number}{name}: {figure(price, '.2f')} $/MWh</title></circle>"
            )
            if len(lmp) <= NUMBERED_UP_TO:
                yield f'<text class="number" x="{at.real:.1f}" y="{at.imag:.1f}">{number}</text>'

    def _colours(self, lmp: Floats) -> list[str]:
        stops = np.nan_to_num(np.linspace(*self._range, len(CHEAP_TO_DEAR)))
        channels = [np.interp(np.nan_to_num(lmp), stops, shade) for shade in CHEAP_TO_DEAR.T]
        codes = np.array([1 << 16, 1 << 8, 1]) @ np.array(channels, int)
        return list(np.where(np.isnan(lmp), UNPRICED, np.char.mod("#%06x", codes)))

    def _path(self, branches: Indices) -> str:
        ends = self._place[self._service.branch_ends[:, branches]].T
        return "".join(f"M{a.real:.1f} {a.imag:.1f}L{b.real:.1f} {b.imag:.1f}" for a, b in ends)

    def _marked(self, branch: np.intp, kind: str, remark: str) -> str:
        row, table = self._service.branch[branch], self._network.branch
        title = f"branch {row + 1} ({table.from_bus[row]}-{table.to_bus[row]}): {remark}"
        path = self._path(np.array([branch]))
        return f'<path class="{kind}" d="{path}"><title>{title}</title></path>'

    def _tag(self, branch: np.intp) -> str:
        """An opened branch's row, beside its middle."""
        a, b = self._place[self._service.branch_ends[:, branch]]
        at = (a + b) / 2 + 11j * np.exp(1j * np.angle(b - a))
        row = self._service.branch[branch] + 1
        return f'<text class="tag" x="{at.real:.1f}" y="{at.imag:.1f}">{row}</text>'
