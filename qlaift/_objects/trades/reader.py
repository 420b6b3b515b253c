"""Reads instruments and bare legs as coupons, and checks each against QuantLib's figures."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import QuantLib as ql

from qlaift._base.arrays import is_among, sorted_unique
from qlaift._base.errors import InputError, QlaiftError, UnsupportedError, listing, naming, warn
from qlaift._base.types import Records
from qlaift._dates.time import date
from qlaift._objects.legs import mismatches
from qlaift._objects.legs.coupons import CouponReader, Leg
from qlaift._objects.legs.fra import fra_flows
from qlaift._objects.legs.vanilla_swaps import VanillaSwap, index_of, is_vanilla, vanilla_coupons
from qlaift._objects.links.context import Linker
from qlaift._objects.links.volatilities import NoModelError
from qlaift._objects.market.reader import MarketReader
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.direct_calls import native
from qlaift._objects.native.helper_classes import leg_index
from qlaift._objects.native.probe_pricers import includes_flows_on
from qlaift._objects.trades import cross_currency, npv_checks
from qlaift._objects.trades.engines import Engine, EngineReader
from qlaift._objects.trades.instruments import (
    OPTION_CLASSES,
    HeldInstrument,
    discount_curve,
    is_instrument,
    signed_legs,
)
from qlaift._rates.book.compact import CompactCoupons
from qlaift._rates.book.trades import ResolvedTrades
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import NO_CURVE, OVER_TODAYS, CouponKind, by_owner, coupons, joined, rows_of
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.resolve import resolve

if TYPE_CHECKING:
    from qlaift._objects.trades.options import OptionReader

BUMP_REMEDY = 'With fallback="bump" its own engine prices it, and its quotes are bumped.'
_is_expired = native(ql.Instrument, "isExpired")


def _without(table: Records, owners: set[int]) -> Records:
    return np.compress(~is_among(table["owner"], list(owners)), table) if owners else table


def _is_beyond_the_tape(error: QlaiftError) -> bool:
    """Whether an error is about a term that we cannot price, so that bumping could stand in."""
    return isinstance(error, UnsupportedError) and not isinstance(error, mismatches.OtherCurveError | NoModelError)


class TradeReader:
    """Reads QuantLib instruments into coupons. A trade's position in the list is the owner of its coupons.

    Vanilla swaps are first guessed from their schedules, all at once. Any whose NPV does not confirm the guess, and all
    other trades, are then read coupon by coupon.
    """

    def __init__(
        self, held_instruments: Sequence[HeldInstrument], ids: Sequence[str], market_reader: MarketReader, fit: Fit
    ) -> None:
        self._held_instruments = held_instruments
        self._ids = ids
        self._market_reader = market_reader
        self._fit = fit
        self._instruments = [held.instrument for held in held_instruments]
        self._context = market_reader.context
        self._linker = Linker(market_reader.context, Links())
        self._handles: dict[int, Any] = {}  # by owner, the handle that discounts it in QuantLib
        self._engine_dates: dict[int, tuple[int, int]] = {}  # by owner, its settlement and NPV dates if it has either
        self._engines = EngineReader(self._linker.links)
        self._conversions: dict[int, cross_currency.EngineFx] = {}
        self._bumped: set[int] = set()
        self._discounts: dict[tuple[Any, ...], int] = {}
        self._vanilla_numbers: dict[tuple[int, int, str | None], tuple[int, int] | None] = {}

    @cached_property
    def _coupon_reader(self) -> CouponReader:
        return CouponReader(self._linker)

    @cached_property
    def _option_reader(self) -> "OptionReader":
        from qlaift._objects.trades.options import OptionReader

        return OptionReader(self._linker)

    def _follow_engine(self, owner: int) -> Engine:
        engine = self._engines.of(self._instruments[owner])
        self._handles[owner] = engine.discount_curve
        if any(engine.dates):
            self._engine_dates[owner] = engine.dates
        return engine

    def _discount(self, owner: int, indexes: set[int]) -> int:
        handle = self._handles.get(owner)
        named = self._held_instruments[owner].discount
        if (key := (memory.address(handle), named, *indexes)) not in self._discounts:
            self._discounts[key] = discount_curve(self._linker, handle, named, indexes)
        return self._discounts[key]

    def _discount_at(self, owner: int, handle: Any, indexes: set[int]) -> int:
        self._handles[owner] = handle
        return self._discount(owner, indexes)

    def _as_vanilla(self, owner: int, engine: Engine) -> VanillaSwap | None:
        """A trade as a swap that can be guessed from its schedules; None for any other."""
        swap = self._instruments[owner]
        if not engine.link or owner in self._engine_dates or not is_vanilla(swap):
            return None
        index = index_of(swap)
        key = engine.link, memory.address(index), self._held_instruments[owner].discount
        if key not in self._vanilla_numbers:
            self._vanilla_numbers[key] = self._numbers(owner, index) if engine.discount_curve else None
        numbers = self._vanilla_numbers[key]
        return numbers and VanillaSwap(swap, owner, *numbers)

    def _numbers(self, owner: int, index: Any) -> tuple[int, int] | None:
        """The numbers of a vanilla swap's index and discount curve; None if no curve forecasts the index."""
        number = self._linker.index(index)
        if self._context.index_registry.indexes[number].curve == NO_CURVE:
            return None
        return number, self._discount(owner, {number})

    def _fra(self, owner: int) -> Records:
        fra = self._instruments[owner]
        terms = private_fields.fra_terms(fra)
        table = fra_flows(fra, terms, self._linker, self._coupon_reader.rates)
        self._linker.links.follow_handle(terms.discount_curve)
        self._handles[owner] = terms.discount_curve or terms.ibor_index.forwardingTermStructure()
        table["owner"] = owner
        table["discount"] = self._discount(owner, {int(table["index"][0])})
        return table

    def _read_by_coupon(self, owner: int) -> list[Records]:
        """Reads a trade into the coupon reader. An FRA's or an option's table is returned instead."""
        instrument = self._instruments[owner]
        linker = self._linker
        if isinstance(instrument, ql.ForwardRateAgreement):
            return [self._fra(owner)]
        if isinstance(instrument, OPTION_CLASSES):
            return [self._option_reader.read(instrument, owner, partial(self._discount_at, owner))]
        if isinstance(instrument, cross_currency.CLASSES):
            named = self._held_instruments[owner].discount
            if conversion := cross_currency.read_cross_currency(instrument, named, owner, linker, self._coupon_reader):
                self._conversions[owner] = conversion
                self._market_reader.spots.follow(conversion.spot, linker.links)
            return []
        legs = signed_legs(instrument)
        indexes = filter(None, (leg_index(flows) for flows, _ in legs))
        discount = self._discount(owner, set(map(linker.index, indexes)))
        self._coupon_reader.read(
            [Leg(flows, sign, discount, linker.index) for flows, sign in legs],
            owner,
            self._first_payday(owner, legs, discount),
        )
        return []

    def _first_payday(self, owner: int, legs: list[tuple[Sequence[Any], float]], discount: int) -> int | None:
        """The first day whose flows a swap's engine counts; None to follow the settings.

        An engine may overrule the settings on flows that fall on its settlement date, as MakeVanillaSwap's does.
        """
        swap = self._instruments[owner]
        reference = self._context.user_curves[discount].reference
        day = self._engine_dates.get(owner, (0, 0))[0] or reference
        if not (isinstance(swap, ql.Swap) and self._handles.get(owner)):
            return None
        if not any(flow.date() == date(day) for flows, _ in legs for flow in flows):
            return None if day == reference else day + 1
        return day if includes_flows_on(day, private_fields.engine_of(swap)) else day + 1

    def _as_of_npv_dates(self, table: Records) -> None:
        """Has each trade valued as of its engine's NPV date, where that is not its curve's reference date."""
        for owner, (_, day) in self._engine_dates.items():
            rows = table[rows_of(owner, table["owner"])]
            if len(rows) and day not in (0, self._context.user_curves[rows["discount"][0]].reference):
                rows["reset_curve"], rows["reset"], rows["reset_fixing"] = rows["discount"], day, OVER_TODAYS

    def _warn_of_hidden_curves(self) -> None:
        held = self._held_instruments
        hiding = [self._ids[k] for k in sorted(self._bumped) if held[k].linked and held[k].linked.hides_curves]
        if hiding and not self._market_reader.has_given_curves:
            warn(
                f"the engines of {listing(hiding)} hide their curves, so their deltas are only to "
                f"{listing(self._context.names)}. If they use others, or to confirm these, pass them in curves=."
            )

    def _may_bump(self, owner: int, error: QlaiftError) -> bool:
        held = self._held_instruments[owner]
        return held.may_bump and isinstance(held.instrument, ql.Instrument) and _is_beyond_the_tape(error)

    def _fail(self, owner: int, error: QlaiftError) -> None:
        """Leaves the trade to its engine if it may be bumped, and otherwise raises the error."""
        if self._may_bump(owner, error):
            self._bumped.add(owner)
            return
        instrument = self._instruments[owner]
        if _is_beyond_the_tape(error) and is_instrument(instrument):
            wrap = "" if isinstance(instrument, ql.Instrument) else " Make it a ql.Swap with an engine."
            error.args = (f"{error}{wrap} {BUMP_REMEDY}",)
        with naming(f"trade {self._ids[owner]}"):
            raise error

    def _compare(self, table: Records) -> npv_checks.Npvs:
        with naming("the trades"):
            return npv_checks.compare(
                table, self._instruments, self._conversions, self._linker, self._fit, self._market_reader.quote_handles
            )

    def _read_rest(self, owners: list[int]) -> tuple[Records, npv_checks.Npvs]:
        """Reads trades coupon by coupon, and checks their amounts and NPVs."""
        tables = []
        for owner in owners:
            try:
                with naming(f"trade {self._ids[owner]}"):
                    tables += self._read_by_coupon(owner)
            except UnsupportedError as error:
                self._fail(owner, error)
        table = by_owner(joined([self._coupon_reader.table(), *tables]))
        self._as_of_npv_dates(table)
        self._require_forecasts(table)
        fixing_context = self._context.fixing_context()
        require_fixings(resolve(table, fixing_context), fixing_context, self._ids)
        with naming("the trades"):
            wrong = self._coupon_reader.wrong_amounts() | self._option_reader.wrong_amounts()
        for owner in sorted(wrong):
            self._fail(owner, wrong[owner])
        unchecked = self._coupon_reader.unchecked | self._option_reader.unchecked
        compared = self._compare(_without(table, self._bumped | unchecked))
        self._check_engines(table, compared)
        return _without(table, self._bumped), compared

    def _require_forecasts(self, table: Records) -> None:
        unforecast = [k for k, index in enumerate(self._context.index_registry.indexes) if index.curve == NO_CURVE]
        for owner in sorted_unique(table["owner"][is_among(table["index"], unforecast)]).tolist():
            with naming(f"trade {self._ids[owner]}"):
                self._linker.require_forecasts(table[rows_of(owner, table["owner"])])

    def _check_engines(self, table: Records, compared: npv_checks.Npvs) -> None:
        """Fails, or warns of, each trade whose engine raises or disagrees with its coupons."""
        for owner, error in compared.errors.items():
            self._fail(owner, error)
        warnings = []
        for owner in np.flatnonzero(~compared.agree() & ~np.isnan(compared.engine)).tolist():
            rows = table[rows_of(owner, table["owner"])]
            figures = (compared.flows[owner], compared.engine[owner])
            error = mismatches.npv_error(rows, *figures, self._handles.get(owner), self._linker)
            # A curve that we were not given may be only a placeholder for the one that we fit.
            if rows["discount"][0] in self._context.given or self._may_bump(owner, error):
                self._fail(owner, error)
            else:
                warnings.append(f"trade {self._ids[owner]}: {error}")
        if warnings:
            warn(warnings[0] + mismatches.and_more(len(warnings)))

    def _placeholders(self) -> Records:
        """A payment of nothing for each bumped trade, which gives it a currency."""
        context = self._context
        curves = []
        for owner in sorted(self._bumped):
            with naming(f"trade {self._ids[owner]}"):
                self._instruments[owner].NPV()
                if (named := self._held_instruments[owner].discount) is None and len(set(context.currencies)) > 1:
                    raise InputError(
                        "nothing shows the currency of its NPV. Name a curve in that currency with discount=."
                    )
                curves.append(context.number(named) if named else 0)
        pay = [context.user_curves[curve].reference for curve in curves]
        return coupons(
            len(curves), kind=CouponKind.PAYMENT, nominal=0.0, owner=sorted(self._bumped), discount=curves, pay=pay
        )

    def _survey(self) -> tuple[list[int], list[VanillaSwap]]:
        """The owners that have not expired, and the plain swaps among them."""
        live = []
        vanilla_swaps = list[VanillaSwap]()
        for owner, instrument in enumerate(self._instruments):
            try:
                is_leg = not isinstance(instrument, ql.Instrument)
                if not is_leg and _is_expired(instrument.this):
                    continue
                live.append(owner)
                if not is_leg and (vanilla := self._as_vanilla(owner, self._follow_engine(owner))):
                    vanilla_swaps.append(vanilla)
            except UnsupportedError:
                pass  # reading it coupon by coupon meets this again
            except (QlaiftError, RuntimeError):
                with naming(f"trade {self._ids[owner]}"):
                    raise
        return live, vanilla_swaps

    def _coupons(self) -> Records:
        """The coupons of all trades, checked."""
        live, vanilla_swaps = self._survey()
        guessed = vanilla_coupons(vanilla_swaps, self._context)
        of_guesses = self._compare(guessed)
        is_confirmed = of_guesses.agree()
        unconfirmed = list(compress(live, ~is_confirmed[live]))
        rest, of_rest = self._read_rest(unconfirmed) if unconfirmed else (coupons(0), of_guesses)
        theirs, _, ours, sizes = np.where(is_confirmed, of_guesses[:4], of_rest[:4])
        ours[list(self._bumped)] = np.nan
        mismatches.warn_of_other_values(self._ids, theirs, ours, sizes, self._conversions, self._linker)
        for warning in mismatches.lookalikes("some trades", self._linker):
            warn(warning)
        if not unconfirmed:
            return guessed
        if self._bumped:
            from qlaift._objects.trades.bumping import given_curves

            given_curves(self._market_reader, [self._held_instruments[k] for k in self._bumped])
            self._warn_of_hidden_curves()
        rest = cross_currency.with_engine_spot_lags(
            rest, self._conversions, self._fit.model, self._fit.model.currency or ""
        )
        return joined([_without(guessed, set(unconfirmed)), rest, self._placeholders()])

    def read(self) -> ResolvedTrades:
        table = self._coupons()
        links = self._linker.links
        self._context.watch.follow(links)
        reported = npv_checks.reported_curves(table, self._conversions, len(self._ids)).tolist()
        origins = tuple(
            held.as_read(k in self._bumped, reported[k], links) for k, held in enumerate(self._held_instruments)
        )
        return ResolvedTrades.of(
            tuple(self._ids),
            ("",) * len(origins),
            origins,
            CompactCoupons.of(table),
            self._context.index_registry.underlyings,
        )
