"""Finding a market from its trades, by the links of their engines and indexes."""

import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError, QlaiftError, naming
from qlaift._objects.legs.vanilla_swaps import index_of
from qlaift._objects.links.curve_graph import CurveGraph, CurveKey, leg_indexes
from qlaift._objects.links.curve_names import Names, index_label
from qlaift._objects.links.curve_options import CurveOptions
from qlaift._objects.links.fixings import currency_of
from qlaift._objects.market.reader import MarketTerms
from qlaift._objects.native import accessors, memory, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.settings import settings_now
from qlaift._objects.trades import cross_currency
from qlaift._objects.trades.engines import EngineReader
from qlaift._objects.trades.instruments import is_instrument, legs_of

_ON_ONE_INDEX = ql.VanillaSwap, ql.OvernightIndexedSwap


@dataclass(eq=False)
class LinkedTrade:
    """A trade whose links the market follows, for as long as a book holds this."""

    id: str
    instrument: Any
    links: Links | None = None  # those that led to its curves
    error: QlaiftError | None = None  # why its curves cannot be in the market
    hides_curves: bool = False  # whether its engine may have curves that were not found


def _indexes(instrument: Any) -> list[Any]:
    if isinstance(instrument, _ON_ONE_INDEX):
        return [instrument.iborIndex()]
    if isinstance(instrument, ql.ForwardRateAgreement):
        return [private_fields.fra_terms(instrument).ibor_index]
    if isinstance(instrument, ql.FixedRateBond | ql.ZeroCouponBond):
        return []
    return [index for leg in legs_of(instrument) for index in leg_indexes(leg)]


def _index_handles(index: Any) -> Iterator[Any]:
    if (ibor := ql.as_iborindex(index)) is not None:
        yield ibor.forwardingTermStructure()
    elif (swap_rate := ql.as_swap_index(index)) is not None:
        yield from (swap_rate.forwardingTermStructure(), swap_rate.discountingTermStructure())
    else:
        versions.SWAP_SPREAD_CAST.require(f"finding the curves of {index.name()}")
        if (spread := ql.as_swap_spread_index(index)) is not None:
            yield from (*_index_handles(spread.swapIndex1()), *_index_handles(spread.swapIndex2()))


class _Survey:
    """What the links of some trades show: curves, their indexes and currencies, and spots."""

    def __init__(self, trades: Sequence[LinkedTrade], given: Sequence[CurveOptions], others: Sequence[Any]) -> None:
        self.links = Links()
        self.graph = CurveGraph(given, self.links)
        self.forecasts: dict[CurveKey, str] = {}
        self.discounted = defaultdict[CurveKey, list[str]](list)  # the ids of each curve's trades
        self.currencies: dict[tuple[CurveKey, str], None] = {}  # in the order met
        self.spots: dict[str, Any] = {}  # by pair
        self.reporting_currency: str | None = None
        self._declared = {index.name().upper() for c in given if c.term_structure is None for index in c.indexes}
        self._engines = EngineReader(self.links)
        self._swaps: dict[tuple[int, int], list[CurveKey]] = {}  # discount curves, by a swap's engine handle and index
        self._indexes: dict[int, tuple[Any, list[CurveKey], str]] = {}
        self._visit(others)
        for trade in trades:
            trade.links, trade.error = self.links, None
            try:
                for curve in self._discount_curves(trade):
                    self.discounted[curve].append(trade.id)
            except QlaiftError as error:
                trade.error = error  # raised when the trade is read, so that removing it is a remedy

    def _visit(self, handles: Any) -> list[CurveKey]:
        keys = (self.graph.visit(handle, may_be_opaque=True) for handle in handles)
        return [key for key in keys if key is not None]

    def _index(self, index: Any) -> tuple[list[CurveKey], str]:
        """The curves of an index, and its currency."""
        if (address := memory.address(index)) not in self._indexes:
            curves = [] if index.name().upper() in self._declared else self._visit(_index_handles(index))
            if curves and ql.as_iborindex(index) is not None:
                self.forecasts.setdefault(curves[0], index_label(index))
            self._indexes[address] = index, curves, currency_of(index)
        return self._indexes[address][1:]

    def _engine_curves(self, trade: LinkedTrade) -> list[Any]:
        instrument = trade.instrument
        if isinstance(instrument, ql.ForwardRateAgreement):
            return [private_fields.fra_terms(instrument).discount_curve]
        if not isinstance(instrument, ql.Instrument):
            return []
        if isinstance(instrument, ql.Forward):
            trade.hides_curves = True  # those of its underlying
            return [instrument.discountCurve(), instrument.incomeDiscountCurve()]
        engine = self._engines.of(instrument)
        if engine.discount_curve is not None:
            return [engine.discount_curve]
        handles = accessors.engine_curves(engine.proxy) if engine.proxy else None
        trade.hides_curves = handles is None  # it matters only if the trade is bumped
        return handles or []

    def _two_currencies(self, instrument: Any, curves: list[CurveKey]) -> None:
        """Notes the currencies and the spot of a cross-currency engine."""
        engine = private_fields.typed(private_fields.engine_of(instrument))
        codes = cross_currency.engine_currencies(instrument, engine)
        self.currencies |= dict.fromkeys(zip(curves, codes, strict=True))
        pair = "".join(codes if isinstance(instrument, cross_currency.FORWARD) else codes[::-1])
        self.spots.setdefault(pair, accessors.spot_fx(engine))
        self.reporting_currency = self.reporting_currency or codes[0]

    def _swap_links(self, instrument: Any) -> tuple[int, int] | None:
        """The addresses of a plain swap's discount handle and index, which are all its links; None for other trades."""
        if not (isinstance(instrument, _ON_ONE_INDEX) and (link := self._engines.of(instrument).link)):
            return None
        return link, memory.address(index_of(instrument))

    def _discount_curves(self, trade: LinkedTrade) -> list[CurveKey]:
        """A trade's discount curves. Its links are followed, unless an earlier swap has had the same."""
        trade.hides_curves = False
        if (links := self._swap_links(trade.instrument)) in self._swaps:
            return self._swaps[links]
        with naming(f"trade {trade.id}"):
            discounts = self._follow(trade)
        if links:
            self._swaps[links] = discounts
        return discounts

    def _follow(self, trade: LinkedTrade) -> list[CurveKey]:
        """Adds the curves that a trade's links lead to, and returns those that discount it."""
        instrument = trade.instrument
        if not is_instrument(instrument):
            raise InputError(f"it is a {type(instrument).__name__}, not a QuantLib instrument or a leg of cash flows.")
        discounts = self._visit(self._engine_curves(trade))
        has_two_currencies = isinstance(instrument, cross_currency.CLASSES)
        if has_two_currencies and len(discounts) == 2:
            self._two_currencies(instrument, discounts)
        for index in _indexes(instrument):
            forecasts, currency = self._index(index)
            curves = forecasts if has_two_currencies else forecasts + discounts
            self.graph.ties.update((curves[0], other) for other in curves[1:])
            if currency and curves:
                self.currencies[curves[0], currency] = None
        return discounts

    def follow_calibration(self, index: Any, discount: Any) -> None:
        """Adds the curves on which a volatility structure is calibrated."""
        forecasts, currency = self._index(index)
        curves = forecasts + self._visit([discount])
        self.graph.ties.update((curves[0], other) for other in curves[1:])
        if currency and curves:
            self.currencies[curves[0], currency] = None

    def facts(self) -> set[Any]:
        """All that decides the market."""
        return {*self.graph.curves, *self.currencies, *self.spots}

    def curve_currencies(self) -> tuple[dict[CurveKey, str], list[str]]:
        """The currency of each curve that a `Curve` or a trade shows it for, and warnings.

        A trade's index counts for more than a helper's, which scripts often borrow from another currency.
        """
        neighbours = defaultdict[CurveKey, list[CurveKey]](list)
        for first, second in self.graph.ties:
            neighbours[first].append(second)
            neighbours[second].append(first)
        options = {key: found.options for key, found in self.graph.curves.items() if found.options}
        stated = [(key, given.currency) for key, given in options.items() if given.currency]
        known: dict[CurveKey, str] = {}
        for start, currency in (*stated, *self.currencies):
            reached = [start]
            for key in reached:
                if key not in known:
                    known[key] = currency
                    reached += neighbours[key]
        mixed = {(known[key], currency) for key, currency in self.currencies if known[key] != currency}
        shown = {(known[key], currency) for key, currency in self.currencies}
        warnings = [
            f"trades on indexes in {first} and in {second} share curves, so their values are added without conversion, "
            f"as {first}. To convert, price each currency on curves of its own."
            for first, second in sorted(mixed)
            if (first, first) in shown
        ]
        return known, warnings


class Discovery:
    """Finds the terms of a market from the trades that its books hold, anew whenever it is read."""

    def __init__(self, given: MarketTerms, other_curves: Sequence[Any]) -> None:
        """`given` has what the user passed beside the trades, and `other_curves` those passed without a `Curve`."""
        self._other_curves = other_curves
        self._given = given
        self._trades = weakref.WeakValueDictionary[int, LinkedTrade]()  # by the id of the instrument
        self._names = Names()
        self._facts = set[Any]()
        self._last: MarketTerms | None = None

    def linked(self, instrument: Any) -> LinkedTrade | None:
        return self._trades.get(id(instrument))

    def admit(self, ids: Sequence[str], instruments: Sequence[Any]) -> tuple[list[LinkedTrade], bool]:
        """Follows more trades. Returns those that are new, and whether the market must be read again for them."""
        new = []
        for name, instrument in zip(ids, instruments, strict=True):
            if self.linked(instrument) is None:
                new.append(LinkedTrade(name, instrument))
                self._trades[id(instrument)] = new[-1]
        if not (new and self._last):
            return new, False
        survey = _Survey(new, self._given.curve_options, self._other_curves)
        return new, not survey.facts() <= self._facts

    def dismiss(self, trades: Sequence[LinkedTrade]) -> None:
        """Stops following trades that no book took."""
        for trade in trades:
            del self._trades[id(trade.instrument)]

    def terms(self, calibrations: Sequence[tuple[Any, Any]]) -> MarketTerms:
        """The market that the links lead to now. `calibrations` has the indexes and discount curves of volatilities."""
        trades = list(self._trades.values())
        survey = _Survey(trades, self._given.curve_options, self._other_curves)
        for index, discount in calibrations:
            survey.follow_calibration(index, discount)
        curves = survey.graph.curves
        if not curves:
            if error := next((trade.error for trade in trades if trade.error), None):
                raise error
            if self._last and not trades:
                return self._last
            raise InputError(
                "no yield curve can be reached from these trades. Give them engines and link their handles, or pass "
                "the curve that discounts them as discount=. If an engine hides its curves, pass those in curves=."
            )
        owners = {key: ids[0] for key, ids in survey.discounted.items() if len(ids) == 1 and len(trades) > 1}
        names = self._names.curves(curves, survey.forecasts, owners)
        helpers = self._names.helpers({names[key]: found for key, found in curves.items()}, settings_now().asof)
        currencies, warnings = survey.curve_currencies()
        curve_options = [
            (found.options or CurveOptions(names[key], found.term_structure))._replace(
                helpers=helpers[names[key]],
                currency=(found.options and found.options.currency) or currencies.get(key),
            )
            for key, found in curves.items()
        ]
        self._facts = survey.facts()
        self._last = self._given._replace(
            curve_options=curve_options,
            currency=self._given.currency or survey.reporting_currency,
            engine_spots=survey.spots,
            warnings=warnings,
            has_given_curves=bool(self._given.curve_options or self._other_curves),
        )
        return self._last
