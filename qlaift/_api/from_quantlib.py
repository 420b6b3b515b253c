"""A book from QuantLib instruments alone."""

from collections.abc import Mapping
from typing import Any

from qlaift._api.book import Book
from qlaift._api.curve import given_curves
from qlaift._api.fallback import Fallback
from qlaift._api.market import market_on
from qlaift._api.session import MarketSession
from qlaift._objects.source import ObjectSource


def from_quantlib(
    trades: Any,
    *,
    curves: Any = (),
    quantities: Any = None,
    discount: Any = None,
    fallback: Fallback = None,
    currency: str | None = None,
    fx: Mapping[str, Any] | None = None,
    volatilities: Mapping[str, Any] | None = None,
) -> Book:
    """Returns a `Book` of QuantLib instruments.

    It finds their curves, volatilities, helpers and quotes by following their handles.

    `trades` is an instrument, a list, a mapping or a pandas Series. `curves` takes `Curve` objects, to name a curve,
    fit it otherwise or supply one that is not linked; QuantLib's own curves will do too. `discount` is the curve, or
    its name, for trades without an engine. The other arguments are those of `Book` and `Market`. With a `fallback`,
    the market has only the `volatilities` that are given.
    """
    curve_options, others, discount_curve = given_curves(curves, discount)
    source = ObjectSource(curve_options, currency, fx or {}, False, volatilities, other_curves=others)
    with source.admitting(trades, 0, bool(fallback)):
        market = market_on(MarketSession(source))
        name = discount if discount_curve is None else source.curve_name(discount_curve)
        return Book(market, trades, quantities=quantities, discount=name, fallback=fallback)
