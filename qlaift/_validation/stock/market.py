"""Indexes on relinkable handles, one SimpleQuote for each quote, and the curves that follow them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import listing
from qlaift._base.types import Floats
from qlaift._files.terms.conventions import Conventions
from qlaift._files.terms.specs import MarketSpec
from qlaift._objects.export import construct
from qlaift._objects.native.settings import restored_settings
from qlaift._validation.stock import names
from qlaift._validation.stock.curves import ACCURACY, Nodes, StockCurve, ZeroSpreads
from qlaift._validation.stock.helpers import HelperBuilder
from qlaift._validation.stock.pairs import Exchange
from qlaift._validation.stock.smiles import SabrSmiles
from qlaift._validation.stock.trades import TradeBuilder
from qlaift._validation.stock.volatilities import StockVolatility, StrippedCaps, VolatilityTable, given_volatility

LARGEST_MISS = 1e-9  # as quoted
_market_numbers = count()


def stock_index(name: str, terms: Conventions, handle: Any) -> Any:
    shared = terms.fixing_days, names.currency(terms.currency), names.calendar(terms.fixing_calendar)
    day_count = names.DAY_COUNTS[terms.day_count]
    if terms.is_overnight:
        return ql.OvernightIndex(name, *shared, day_count, handle)
    rules = names.ROLLS[terms.index_roll], terms.index_end_of_month
    return ql.IborIndex(name, names.period(terms.tenor), *shared, *rules, day_count, handle)


class StockMarket:
    def __init__(self, spec: MarketSpec) -> None:
        self.spec = spec
        # Names of its own keep the user's fixings apart. They are short, as QuantLib compares them for many a coupon.
        family = f"~{next(_market_numbers)}~"
        self.handles = [ql.RelinkableYieldTermStructureHandle() for _ in spec.curves]
        self.indexes = {
            name: stock_index(family + name, spec.indexes[name], handle)
            for curve, handle in zip(spec.curves, self.handles, strict=True)
            for name in curve.indexes
        }
        self.quotes = [ql.SimpleQuote(quote.value) for quote in spec.quotes]
        self.exchange = Exchange(spec, self.handles, self.quotes)
        self.volatilities: dict[tuple[str, bool], StockVolatility] = {}  # those that trades have asked for
        self.trade = TradeBuilder(spec, self.indexes, self.handles, self.exchange, self.volatility)
        self._curves = [StockCurve(spec, curve, self.quotes, self.handles) for curve in spec.curves]
        self._bootstrapped: set[str] = set()
        self.reset([quote.value for quote in spec.quotes])

    def reset(self, values: Sequence[float]) -> None:
        """To the quotes `values`, without curves. No later price then depends on where the market has been.

        Otherwise the last digits would, since each of QuantLib's solvers starts from its last solution.
        """
        for curve in self._curves:
            curve.unlink()
        self._bootstrapped = set()
        for quote, value in zip(self.quotes, values, strict=True):
            quote.setValue(value)
        self.exchange.reset()
        for volatility in self.volatilities.values():
            volatility.reset()

    def volatility(self, index: str, is_for_swaptions: bool) -> StockVolatility:
        """The structure for swaptions on an index, or else for its caps and floors."""
        versions.OPTION_VALIDATION.require("the validation of options")
        key = index, is_for_swaptions
        if key not in self.volatilities:
            spec = next(each for each in self.spec.volatilities if (each.index, each.is_for_swaptions) == key)
            table = VolatilityTable(spec, self.spec, self.quotes, self.indexes, self.handles)
            if spec.type == "cap_vol":
                self.volatilities[key] = StrippedCaps(table)
            elif is_for_swaptions and table.strikes:
                self.volatilities[key] = SabrSmiles(table)
            else:
                self.volatilities[key] = given_volatility(table)
        return self.volatilities[key]

    def refresh_volatilities(self) -> None:
        """Strips and fits them on the quotes and curves as they stand. Options need that before they are priced."""
        for volatility in self.volatilities.values():
            volatility.refresh()

    def helper(self, number: int) -> Any:
        """One that follows later links of the handles, though a helper keeps the discount curve that it first finds."""
        following = (construct("ImpliedTermStructure", handle, ql.Date(self.spec.asof)) for handle in self.handles)
        helpers = HelperBuilder(
            self.spec, self.indexes, list(map(ql.YieldTermStructureHandle, following)), self.exchange
        )
        return helpers(self.spec.quotes[number], ql.QuoteHandle(self.quotes[number]))

    def needs_joint_bootstrap(self) -> bool:
        """Whether curves need each other in a circle, or a helper reads its own curve through a handle."""
        spec, graph = self.spec, TopologicalSorter[str]()
        for curve in spec.curves:
            own = [quote for quote in spec.quotes if quote.curve == curve.name]
            read = [quote.other_index for quote in own] + [quote.spread_on for quote in own if quote.kind == "xccy"]
            needed = {spec.curves[spec.curve_of(index)].name for index in read if index}
            if curve.discount != curve.name or any(quote.kind == "basis" for quote in own):
                needed.add(curve.discount)
            graph.add(curve.name, *needed, *filter(None, (curve.base, curve.collateral)))
        try:
            graph.prepare()
        except CycleError:
            return True
        return False

    def bootstrap(self, fitted: Sequence[int], is_for_bumps: bool = False) -> None:
        """Links each handle to QuantLib's own bootstrap of the quotes at `fitted`, or else to its given nodes."""
        spec, helpers = self.spec, HelperBuilder(self.spec, self.indexes, self.handles, self.exchange)
        self._bootstrapped = {spec.quotes[k].curve for k in fitted}
        if self.needs_joint_bootstrap():
            versions.GLOBAL_BOOTSTRAP.require("a joint bootstrap")
        self._multi_curve = joint = ql.MultiCurve(ACCURACY) if self.needs_joint_bootstrap() else None
        if joint:  # its inner handles notify nobody, so the trades must not share them with the helpers
            inner = [
                ql.RelinkableYieldTermStructureHandle() if curve.name in self._bootstrapped else handle
                for curve, handle in zip(spec.curves, self.handles, strict=True)
            ]
            indexes = {name: index.clone(inner[spec.curve_of(name)]) for name, index in self.indexes.items()}
            helpers = replace(helpers, handles=inner, indexes=indexes)
        made = {k: helpers(spec.quotes[k], ql.QuoteHandle(self.quotes[k])) for k in fitted}
        for curve, handle, inner_handle in zip(self._curves, self.handles, helpers.handles, strict=True):
            if own := [k for k in fitted if spec.quotes[k].curve == curve.spec.name]:
                # The iterative bootstrap overlooks that a monthly future's last fixing can run past its pillar.
                is_global = bool(joint) or any(spec.quotes[k].kind == "future_1m" for k in own)
                built = curve.bootstrapped([made[k] for k in own], is_global, is_for_bumps)
                handle.linkTo(joint.addBootstrappedCurve(inner_handle, built).currentLink() if joint else built)
        self.move([quote.value() for quote in self.quotes])
        for handle in self.handles:
            handle.discount(1e-3)  # a helper has no curve before that has been asked for something
        # A global bootstrap may stop far from its quotes and say nothing.
        if missed := [spec.quotes[k].id for k, helper in made.items() if not abs(helper.quoteError()) < LARGEST_MISS]:
            raise RuntimeError(f"its curves miss {listing(missed, 3)}")

    def move(
        self,
        values: Sequence[float],
        fitted: Mapping[int, Nodes] | None = None,
        spreads: Mapping[int, ZeroSpreads] | None = None,
    ) -> None:
        """To other quotes. Unless they are bootstrapped, the fitted curves need their nodes, by curve number."""
        for quote, value in zip(self.quotes, values, strict=True):
            quote.setValue(value)
        for number, curve in enumerate(self._curves):
            if fitted is not None or curve.spec.name not in self._bootstrapped:
                curve.link((fitted or {}).get(number) or curve.given_nodes(), (spreads or {}).get(number))
        self.exchange.settle()


def npvs(instruments: Sequence[Any]) -> Floats:
    return np.array([instrument.NPV() for instrument in instruments])


@contextmanager
def stock_market(spec: MarketSpec) -> Iterator[StockMarket]:
    """With QuantLib's settings and holidays as a market file means them; they and the fixings are restored after."""
    with restored_settings() as settings, names.changed_holidays(spec.calendars.changes):
        settings.evaluationDate = ql.Date(spec.asof)
        settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = False
        settings.enforcesTodaysHistoricFixings = False
        market = StockMarket(spec)
        try:
            for name, index in market.indexes.items():
                history = spec.fixings.get(name, {})
                index.addFixings(list(map(ql.Date, history)), list(history.values()))
            yield market
        finally:
            for index in market.indexes.values():
                index.clearFixings()
