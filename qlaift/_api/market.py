"""A market: its quotes, and the curves that follow them."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from qlaift._api.curve import Curve, parsed_options
from qlaift._api.session import MarketSession
from qlaift._base import collector
from qlaift._base.arrays import frozen
from qlaift._base.errors import InputError, listing
from qlaift._base.table import Matrix, Table
from qlaift._base.types import Floats
from qlaift._measures.curves import fit_table, node_jacobian, node_table
from qlaift._rates.dates import as_date, iso
from qlaift._rates.market.model import curve_number


class Market:
    """Curves fitted together to their quotes. Quote order is curve order, then helper order.

    A book in several currencies needs `currency` and `fx`, such as {"EURUSD": 1.08}. A spot given as a QuantLib quote
    is a quote of the market, after those of the curves. Options need `volatilities`: by name, the structures or quotes
    of their engines and pricers, or the handles of those. Their quotes come last.
    """

    def __init__(
        self,
        curves: Sequence[Curve],
        *,
        currency: str | None = None,
        fx: Mapping[str, Any] | None = None,
        volatilities: Mapping[str, Any] | None = None,
        allow_large_rates: bool = False,
    ) -> None:
        with collector.importing("qlaift._objects.source"):
            from qlaift._objects.source import ObjectSource  # a market from files need not wait for it

        source = ObjectSource(parsed_options(curves), currency, fx or {}, allow_large_rates, volatilities)
        self._session = MarketSession(source)

    @property
    def asof(self) -> datetime.date:
        """The valuation date."""
        return as_date(self._session.refresh().model.asof)

    @property
    def quote_ids(self) -> tuple[str, ...]:
        """The quotes' ids, in the order of `quotes` and of every ladder."""
        return self._session.model.quotes.ids

    def quote_id(self, quote: Any) -> str:
        """The id that one of your QuantLib quotes, quote handles or helpers has in the ladder."""
        if (objects := self._session.objects()) is None:
            raise InputError("only a market of QuantLib objects has quote_id. Find a quote in quote_ids.")
        with self._session.lock:
            self._session.refresh()
            return objects.quote_id(quote)

    @property
    def quotes(self) -> Floats:
        """The quotes as quoted, so prices for futures. Read-only: change them with `set_quotes`."""
        return frozen(self._session.values().copy())

    def set_quotes(self, quotes: Mapping[str, float | str] | Any) -> None:
        """Sets some quotes by id, or all from an array. A bad value changes nothing. The next result refits."""
        self._session.set_quotes(quotes)

    def fit(self) -> Table:
        """Each quote with its fitted value, and the miss in bp of rate."""
        return fit_table(self._session.fit())

    def nodes(self) -> Table:
        """Each node's discount factor, its zero rate, and the forward since the node before; both continuous."""
        return node_table(self._session.fit())

    def node_jacobian(self) -> Matrix:
        """The change in each node's zero rate for a change in each quoted rate: nodes × quotes."""
        return node_jacobian(self._session.fit())

    def term_structure(self, name: str) -> Any:
        """A native QuantLib curve equal to this one now. It does not follow later quotes."""
        from qlaift._objects.export import native_curve

        fit = self._session.fit()
        return native_curve(fit, curve_number(name, [curve.name for curve in fit.model.curves]))

    def __repr__(self) -> str:
        model = self._session.model
        curves = listing([curve.name for curve in model.curves], 20)
        return f"<Market of {iso(model.asof)}: {len(self.quote_ids)} quotes for {curves}>"


def market_on(session: MarketSession) -> Market:
    market = Market.__new__(Market)
    market._session = session
    return market


def session_of(market: Market) -> MarketSession:
    return market._session
