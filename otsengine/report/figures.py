"""Figures that may be unknown, as text."""

import math

from otsengine.report.summary import money
from otsengine.result import Market

MARKET_HEADERS = ("rent $/h", "mean LMP", "LMP spread", "mean |FMP|", "congested")


def figure(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def market_figures(market: Market) -> list[str]:
    rent = market.congestion_rent
    return [
        money(rent and round(rent, 2) + 0.0),
        figure(market.mean_lmp, "z.2f"),
        figure(market.std_lmp, ".2f"),
        figure(market.mean_abs_fmp, ".3f"),
        figure(market.congested, "d"),
    ]
