"""Figures that may be unknown as text, and tables of them."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from otsengine.result import COST, UNITS, Market, Result

NUMBER = re.compile(r"[-+>* ]*([0-9]+|[0-9]{1,3}(,[0-9]{3})+)(\.[0-9]+)?(e[-+]?[0-9]+)?[ %*]*")
UNKNOWN = ("", "-")
MARKET_HEADERS = ("rent $/h", "mean LMP", "LMP spread", "mean |FMP|", "congested")


class Listing(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]

    def text_columns(self) -> list[bool]:
        """By column, whether it is mostly words, names or lists, which read best from the left."""
        columns = (
            zip(*self.rows, strict=True) if self.rows else ((header,) for header in self.headers)
        )
        known = ([text for text in map(str, column) if text not in UNKNOWN] for column in columns)
        return [
            2 * sum(not NUMBER.fullmatch(text.partition(" > ")[0]) for text in texts) > len(texts)
            for texts in known
        ]


def money(value: float | None) -> str:
    return "-" if value is None else f"{value:z,.{_decimals(abs(value))}f}"


def _decimals(size: float) -> int:
    return 2 if size >= 10 or size == 0 else 4 if size >= 1 else 5


def saved(baseline: float | None, cost: float) -> str:
    return f"{(baseline - cost) / abs(baseline):z.3%}" if baseline else "-"


def unit_of(result: Result) -> str:
    return UNITS[result.goal or COST]


def is_penalised(result: Result) -> bool:
    """Whether its objective, or that of its baseline, has the price of some overload in it."""
    return bool(result.penalty or result.penalty_before)


def figure(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def market_figures(market: Market) -> list[str]:
    rent = market.congestion_rent
    return [
        money(None if rent is None else round(rent, 2) + 0.0),
        figure(market.mean_lmp, "z.2f"),
        figure(market.std_lmp, ".2f"),
        figure(market.mean_abs_fmp, ".3f"),
        figure(market.congested, "d"),
    ]
