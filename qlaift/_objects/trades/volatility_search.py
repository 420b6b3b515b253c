"""Finding how the trades of a market's books use volatilities.

The modules for options are imported only once a trade may have one, or the user has named a volatility.
"""

import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import QuantLib as ql

from qlaift._objects.links.volatilities import VolatilityRegistry
from qlaift._objects.trades.instruments import OPTION_CLASSES

if TYPE_CHECKING:
    from qlaift._objects.market.volatilities import Uses
    from qlaift._objects.trades.option_trades import OptionTrade

_PLAIN = ql.VanillaSwap, ql.OvernightIndexedSwap, ql.FixedRateBond, ql.ZeroCouponBond


class VolatilitySearch:
    """Finds a market's volatilities, and the uses of them, anew whenever it is read.

    A trade that may be bumped brings none, so that its book's ladder keeps its rows.
    """

    def __init__(self, given: Any, finds_more: bool) -> None:
        """`given` is the argument `volatilities`."""
        self._named: dict[str, Any] = {}
        if given is not None:
            from qlaift._objects.market.volatilities import checked_volatilities

            self._named = checked_volatilities(given)
        self._finds_more = finds_more
        # By each instrument's `id`, and whether it may be bumped.
        self._trades = weakref.WeakValueDictionary[tuple[int, bool], "OptionTrade"]()

    def held(self, instrument: Any, may_bump: bool) -> "OptionTrade | None":
        return self._trades.get((id(instrument), may_bump))

    def admit(self, instruments: Sequence[Any], may_bump: bool) -> list["OptionTrade"]:
        """Follows more trades, and returns those with options that are new."""
        brings = self._finds_more and not may_bump
        candidates = [instrument for instrument in instruments if not isinstance(instrument, _PLAIN)]
        if not (candidates and (brings or self._named or self._trades)):
            return []
        from qlaift._objects.trades.option_trades import OptionTrade, bounded_coupons

        new = []
        for instrument in candidates:
            bounded = bounded_coupons(instrument)
            if (bounded or isinstance(instrument, OPTION_CLASSES)) and not self.held(instrument, may_bump):
                new.append(OptionTrade(instrument, bounded, brings))
                self._trades[id(instrument), may_bump] = new[-1]
        return new

    def dismiss(self, trades: Sequence["OptionTrade"], may_bump: bool) -> None:
        """Stops following trades that no book took."""
        for trade in trades:
            del self._trades[id(trade.instrument), may_bump]

    def outgrows(self, trades: Sequence["OptionTrade"], registry: VolatilityRegistry) -> bool:
        """Whether the market must be read again for these trades."""
        from qlaift._objects.trades.option_trades import outgrow

        return outgrow(trades, registry)

    def volatilities(self, curve_names: Sequence[str]) -> tuple[dict[str, Any], "Uses", list[tuple[Any, Any]]]:
        """The market's volatilities by name, its trades' distinct uses of any, and the links of their calibrations."""
        if not (self._named or self._trades):
            return {}, (), []
        from qlaift._objects.trades.option_trades import calibration_links, volatilities

        named, uses = volatilities(list(self._trades.values()), self._named, curve_names)
        links = [link for given in named.values() for link in calibration_links(given)] if self._finds_more else []
        return named, uses, links
