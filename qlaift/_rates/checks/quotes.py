"""Messages about numbers that cannot be quotes, and about quotes that share a pillar."""

from collections import defaultdict

import numpy as np

from qlaift._base.types import Floats
from qlaift._rates.dates import iso
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.quotes import LARGEST_BARE_RATE, QUOTE_TYPES, VOLATILITY_MOVES, QuoteType

LARGEST_BARE_CONVEXITY = 0.01
_IF_RIGHT = "If it is right, use the option allow_large_rates (--allow-large-rates)."


def unit_fault(value: float, is_future: bool, allow_large_rates: bool, limit: float = LARGEST_BARE_RATE) -> str | None:
    """The error message for a rate or futures price, written without a unit, that is implausible; otherwise None."""
    if not np.isfinite(value):
        return f"{value} is not a finite number."
    if allow_large_rates or abs((100 - value) / 100 if is_future else value) <= limit:
        return None
    if is_future:
        return f"{value:g} is not a futures price. Write a price such as 96.25, not a rate. {_IF_RIGHT}"
    decimal = f"{value / 100:g}, " if abs(value) / 100 <= limit else ""
    return f"{value:g} looks like percent or basis points. Write {decimal}{value:g}% or {value:g}bp. {_IF_RIGHT}"


def _volatility_fault(value: float, quote_type: QuoteType, allow_large_rates: bool) -> str | None:
    if value <= 0 and quote_type.role != "smile":
        return f"{value:g} is no volatility. Write one above zero."
    if allow_large_rates:
        return None
    if quote_type.unit == "vol_pct":
        return f"{value:g} is too large for a lognormal volatility. Write {value / 100:g} or {value:g}%. {_IF_RIGHT}"
    return (
        f"{value:g} is too large for a normal volatility. Write it like 0.0078 or 78bp; or if it is a lognormal one, "
        f"give its table that type. {_IF_RIGHT}"
    )


def quote_fault(value: float, kind: str, allow_large_rates: bool) -> str | None:
    """The error message for a number, written without a unit, that is implausible for its type; otherwise None."""
    quote_type = QUOTE_TYPES[kind]
    if quote_type.plausible[0] <= value <= quote_type.plausible[1]:
        return None
    if quote_type.role in ("spot", "points"):
        return f"{value:g} is no {'positive exchange rate' if quote_type.role == 'spot' else 'finite number of pips'}."
    if quote_type.unit in VOLATILITY_MOVES and np.isfinite(value):
        return _volatility_fault(value, quote_type, allow_large_rates)
    if kind == "bond" and np.isfinite(value):
        return None if allow_large_rates else f"{value:g} is not a bond's price. Write it per 100 of face value."
    return unit_fault(value, quote_type.is_price, allow_large_rates)


def shared_pillars(model: MarketModel, misses: Floats) -> list[str]:
    """Warnings for quotes that end on the same pillar of one curve, with the miss of each."""
    quotes = model.quotes
    sharing = defaultdict(list)
    for k in np.flatnonzero(quotes.is_fitted):
        layer = model.curves[quotes.curves[k]].fitted
        if layer and quotes.pillars[k] in layer.pillars:
            sharing[quotes.curves[k], quotes.pillars[k]].append(k)
    return [
        " and ".join(
            f"{quotes.ids[k]} (miss {misses[k]:+.2f} {'pips' if quotes.is_in_pips[k] else 'bp'})" for k in members
        )
        + f" share the pillar {iso(pillar)} of {model.curves[curve].name}, so they are fitted together."
        for (curve, pillar), members in sharing.items()
        if len(members) > 1
    ]
