"""A market and its trades from the user's QuantLib objects."""

import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import QuantLib as ql

from qlaift._base import collector, heap, versions
from qlaift._base.errors import InputError, naming, warn
from qlaift._base.types import Floats
from qlaift._base.words import currency_code
from qlaift._objects.links.context import ibor_index
from qlaift._objects.links.curve_options import CurveOptions, helpers_by_id, refuse_repeats, unwrapped
from qlaift._objects.market.reader import MarketReader, MarketTerms
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.errors import Guard
from qlaift._objects.native.helper_classes import typed
from qlaift._objects.native.settings import settings_now
from qlaift._objects.trades.instruments import HeldInstrument, labelled_trades
from qlaift._objects.trades.reader import TradeReader
from qlaift._objects.trades.volatility_search import VolatilitySearch
from qlaift._rates.book.position import Position
from qlaift._rates.book.trades import ResolvedTrades
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.quotes import Quotes

if TYPE_CHECKING:
    from qlaift._objects.trades.bumping import BumpedTrades
    from qlaift._objects.trades.discovery import Discovery


def _typed_helpers(curve: str, helpers: Mapping[str, Any]) -> dict[str, Any]:
    typed_helpers = {}
    for name, helper in helpers.items():
        with naming(f"curve {curve}, helper {name}"):
            typed_helpers[name] = typed(helper)
    return typed_helpers


def _checked(options: CurveOptions) -> CurveOptions:
    helpers = _typed_helpers(options.name, options.helpers)
    with naming(f"curve {options.name}"):
        return options._replace(helpers=helpers, indexes=tuple(map(ibor_index, options.indexes)))


def _discovery(terms: MarketTerms, other_curves: Sequence[Any]) -> "Discovery":
    from qlaift._objects.trades.discovery import Discovery

    return Discovery(terms, other_curves)


class ObjectSource:
    """The `Source` for a market of `Curve` objects and trades that are QuantLib instruments."""

    is_live = True

    def __init__(
        self,
        curve_options: Sequence[CurveOptions],
        currency: str | None,
        fx: Mapping[str, Any],
        allow_large_rates: bool,
        volatilities: Any,
        other_curves: Sequence[Any] | None = None,
    ) -> None:
        """With `other_curves`, even none, the market also has those and every curve that its trades are linked to."""
        versions.OBJECTS.require("reading QuantLib objects")
        memory.require_known_layout()
        heap.keep_freed_memory()
        refuse_repeats("curve names", [options.name for options in curve_options])
        self.allow_large_rates = allow_large_rates
        self._terms = MarketTerms(
            list(map(_checked, curve_options)),
            currency and currency_code(currency),
            dict(fx),
            allow_large_rates,
            settings_now().asof,
            is_discovered=other_curves is not None,
        )
        self._discovery = None if other_curves is None else _discovery(self._terms, other_curves)
        self._volatilities = VolatilitySearch(volatilities, other_curves is not None)
        self._admitted: tuple[Any, tuple[list[str], list[Any]]] | None = None  # as given, and as labelled
        self._is_outgrown = False  # whether trades have been admitted whose curves or volatilities the market lacks
        self.market_reader: MarketReader
        self._guard = Guard()
        self._fit: Fit | None = None  # the first fit since `read`, once it is confirmed
        self._calibrations = weakref.WeakSet[Calibration]()  # those on which the trades' coupons, as read, still hold

    def read(self) -> MarketModel:
        with self._guard, collector.paused():
            is_intact = self._fit is not None and not (self._is_outgrown or self.market_reader.watch.has_changed())
            self._fit = None
            if not (is_intact and self.market_reader.take_up_fixings()):
                self._calibrations.clear()
                self._read_anew()
        return self.market_reader.model

    def _read_anew(self) -> None:
        curve_names = [options.name for options in self._terms.curve_options]
        named, uses, calibrations = self._volatilities.volatilities(curve_names)
        if self._discovery:
            self._terms = self._discovery.terms(calibrations)
        self._terms = self._terms._replace(volatilities=named, volatility_uses=uses)
        self.market_reader = MarketReader(self._terms)
        self._is_outgrown = False
        if self._discovery:
            # The user's own quotes are taken as they are, and then set the scale for `set_quotes`.
            quotes = self.market_reader.model.quotes
            self.allow_large_rates = not quotes.are_plausible(quotes.values)

    @property
    def is_discovered(self) -> bool:
        return self._discovery is not None

    @contextmanager
    def admitting(self, trades: Any, first_number: int, may_bump: bool) -> Iterator[None]:
        """While it lasts, the market has what it finds for `trades`. It keeps that for those that a book then holds.

        A discovered market finds curves and volatilities. Any market finds how engines use its volatilities.
        """
        labelled = ids, instruments = self._labelled(trades, first_number)
        with self._guard:
            new, has_grown = self._discovery.admit(ids, instruments) if self._discovery else ([], False)
            options = self._volatilities.admit(instruments, may_bump)
            if options and self._fit:
                has_grown |= self._volatilities.outgrows(options, self.market_reader.context.volatilities)
        self._admitted = trades, labelled
        self._is_outgrown |= has_grown
        try:
            yield
        except BaseException:
            if self._discovery:
                self._discovery.dismiss(new)
            self._volatilities.dismiss(options, may_bump)
            self._is_outgrown |= has_grown
            raise
        finally:
            self._admitted = None

    def _labelled(self, trades: Any, first_number: int) -> tuple[list[str], list[Any]]:
        """The ids and instruments of `trades`. They are listed only once, as they may come from a generator."""
        if self._admitted and self._admitted[0] is trades:
            return self._admitted[1]
        return labelled_trades(trades, first_number, self.is_discovered)

    def curve_name(self, curve: Any) -> str:
        context = self.market_reader.context
        if (number := context.given_ids.get(private_fields.curve_id(curve))) is None:
            raise InputError("discount= is no curve of this market. Link its handle, or give the name of a Curve.")
        return context.names[number]

    def quote_id(self, quote: Any) -> str:
        quotes = self.market_reader.model.quotes
        if (number := self.market_reader.quote_handles.number_of(unwrapped(quote))) is None:
            raise InputError(
                "that is no quote or helper of this market. If a DerivedQuote or CompositeQuote stands between it and "
                "its curve, ask for that one."
            )
        return quotes.ids[int(quotes.leaders[number])]

    def read_apart(self) -> MarketModel:
        """The market as QuantLib's objects stand now. This source keeps the one that it last read."""
        with self._guard:
            return MarketReader(self._terms).model

    def confirm(self, fit: Fit) -> None:
        with self._guard:
            self.market_reader.confirm(fit)
        for warning in self.market_reader.warnings:
            warn(warning)
        self._fit = fit
        self._calibrations.add(fit.calibration)

    def is_stale(self) -> bool:
        self.market_reader.quote_handles.guard.require_idle()
        return (
            self._is_outgrown
            or self.market_reader.watch.has_changed()
            or self.market_reader.context.index_registry.have_fixings_changed()
        )

    def values(self) -> Floats:
        return self.market_reader.quote_handles.values()

    def _read_trades(self, held_instruments: Sequence[HeldInstrument], ids: Sequence[str]) -> list[ResolvedTrades]:
        assert self._fit
        linked_trades = [held.linked for held in held_instruments if held.linked]
        if error := next((linked.error for linked in linked_trades if linked.error), None):
            raise error
        for links in {linked.links for linked in linked_trades}:
            self.market_reader.watch.follow(links)
        with self._guard, collector.paused():
            return [TradeReader(held_instruments, ids, self.market_reader, self._fit).read()] if ids else []

    def trades(
        self, data: Any, discount: str | None, first_number: int, may_bump: bool = False
    ) -> list[ResolvedTrades]:
        ids, instruments = self._labelled(data, first_number)
        if discount:
            self.market_reader.context.number(discount)
        held = [
            HeldInstrument(
                instrument,
                discount or None,
                may_bump,
                self._discovery and self._discovery.linked(instrument),
                self._volatilities.held(instrument, may_bump),
            )
            for instrument in instruments
        ]
        return self._read_trades(held, ids)

    def follow(self, position: Position, calibration: Calibration) -> Position:
        if position.calibration in self._calibrations:  # only fixings have changed
            return Position.of(calibration, self.market_reader.context.fixing_context(), position.ledger)
        trades = self._read_trades(position.trades.origins, position.ids)
        return position.read_again(calibration, trades, self.fixing_context())

    def bumped(self, position: Position) -> "BumpedTrades | None":
        """The position's trades that their own engines price; None if it has none."""
        from qlaift._objects.trades.bumping import BumpedTrades

        trades = BumpedTrades(position, self.market_reader)
        return trades if trades.ids else None

    def fixing_context(self) -> FixingContext:
        return self.market_reader.context.fixing_context()

    def conventions(self) -> None:
        return None

    def fixing_context_for(self, position: Position) -> FixingContext:
        earlier = position.fixing_context
        index_registry = self.market_reader.context.index_registry
        for index in earlier.indexes:
            index_registry.recall(index.name)
        for pair in earlier.fx_fixings:
            source, target = (getattr(ql, f"{code}Currency")() for code in (pair[:3], pair[3:]))
            index_registry.need_exchange_rates(source, target, range(earlier.asof, self.market_reader.context.asof + 1))
        return position.indexes_on(self.market_reader.model, self.fixing_context())

    def instruments(self, data: Any) -> Quotes:
        if not isinstance(data, Mapping) or not data:
            raise InputError('the instruments must be quote ids, or helpers by curve, as in {"ESTR": helpers}.')
        helpers = [
            (name, helper, self.market_reader.context.number(curve))
            for curve, given in data.items()
            for name, helper in _typed_helpers(curve, helpers_by_id(curve, given)).items()
        ]
        if not helpers:
            raise InputError("no instruments were given.")
        with self._guard:
            return self.market_reader.instruments(helpers)
