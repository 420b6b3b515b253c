"""A trade of the trade model as stock QuantLib legs and instruments."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError
from qlaift._files.terms.specs import MarketSpec
from qlaift._files.trades.parsed import ParsedTrades
from qlaift._trades.terms import Bounds, Exchanges, FxReset, IborRate, OvernightRate, PaymentTerms, Swaption
from qlaift._trades.trades import Leg, Payment
from qlaift._validation.stock import legs, names, options, trade_legs, trade_schedules
from qlaift._validation.stock.pairs import Exchange
from qlaift._validation.stock.trade_legs import Value
from qlaift._validation.stock.volatilities import StockVolatility


def npv_currency(parsed: ParsedTrades, trade: int) -> str:
    """The currency in which `TradeBuilder` values a trade: that of its last leg."""
    if own_legs := parsed.trades.legs_of(trade):
        return own_legs[-1].terms.payment.currency
    return parsed.trades.payments_of(trade)[-1].terms.currency


def _is_stock(leg: Leg) -> bool:
    """Whether QuantLib has classes for all the leg's flows."""
    if options.stands_alone(leg):
        return False
    has_stock_exchanges = leg.terms.exchanges == Exchanges(True, True, True) or not (
        leg.terms.exchanges or leg.terms.fx_reset
    )
    has_stock_resets = bool(versions.FX_RESETS) or not leg.terms.fx_reset
    return has_stock_exchanges and has_stock_resets and trade_legs.is_stock(leg)


def _is_stock_fra(leg: Leg) -> bool:
    """Whether it is an FRA whose terms are all those of its index."""
    terms, rate = leg.terms, leg.terms.rate
    if not (terms.is_fra and isinstance(rate, IborRate)) or rate.front_stub or leg.bespoke.front_stub_rate is not None:
        return False
    index = rate.index
    stated = terms.day_count, rate.fixing.days, terms.schedule.adjustment, terms.payment.adjustment
    return stated == (index.day_count, index.fixing_days, index.adjustment, index.adjustment)


def _product(*values: Value) -> float:
    return prod(value() for value in values)


class _Sum:
    """An instrument whose NPV is the sum of some values, each times a quote that converts its currency."""

    def __init__(self, parts: Sequence[tuple[Value, Any]]) -> None:
        self.NPV = lambda: sum(value() * rate.value() for value, rate in parts)


class TradeBuilder:
    def __init__(
        self,
        spec: MarketSpec,
        indexes: Mapping[str, Any],
        handles: Sequence[Any],
        exchange: Exchange,
        volatility: Callable[[str, bool], StockVolatility],
    ) -> None:
        self._find_volatility = volatility
        self._spec, self._indexes, self._exchange = spec, indexes, exchange
        self._curves = {curve.name: handle for curve, handle in zip(spec.curves, handles, strict=True)}
        self._today = ql.Date(spec.asof)

    def __call__(self, parsed: ParsedTrades, trade: int) -> Any:
        """An object with a method NPV: a `Swap` if QuantLib has all its coupons, and one curve discounts them."""
        own_legs, payments = parsed.trades.legs_of(trade), parsed.trades.payments_of(trade)
        if not own_legs and versions.FX_FORWARDS:
            return self._forward(*payments)
        curves = {leg.terms.payment.discount for leg in own_legs}
        if len(curves) == 1 and not payments and all(map(_is_stock, own_legs)):
            is_payer = [number == 0 for number in range(len(own_legs))]
            swap = ql.Swap(list(map(self._stock_flows, own_legs, is_payer)), is_payer)
            swap.setPricingEngine(ql.DiscountingSwapEngine(self._curves[curves.pop()]))
            ql.simplifyNotificationGraph(swap)  # it hears of a move once from each index, not from every coupon
            return swap
        # QuantLib's cross-currency swaps read FX fixings from a global store, from which none can be removed again.
        parts = [(self._value(leg), leg.terms.payment) for leg in own_legs]
        parts += [(self._payment(payment), payment.terms) for payment in payments]
        currency = npv_currency(parsed, trade)
        return _Sum([(value, self._exchange.rate(terms.currency, currency)) for value, terms in parts])

    def _discounted(self, flows: Sequence[tuple[Any, float, Value]], terms: PaymentTerms) -> Value:
        """The value of flows that each pay a size times a value on a date."""
        curve = self._curves[terms.discount]
        due = [flow for flow in flows if flow[0] > self._today]
        return lambda: float(sum(size * value() * curve.discount(day) for day, size, value in due))

    def _payment(self, payment: Payment) -> Value:
        day = names.adjusted(ql.Date(payment.date), payment.terms.adjustment)
        return self._discounted([(day, payment.notional, lambda: payment.rate)], payment.terms)

    def _volatility(self, leg: Leg) -> StockVolatility:
        assert isinstance(leg.terms.rate, IborRate | OvernightRate)
        return self._find_volatility(leg.terms.rate.index.name, isinstance(leg.terms.option, Swaption))

    def _with_option(self, leg: Leg) -> Value:
        """A cap, a floor or a swaption; or a leg with bounds, whose exchanges QuantLib has no class for."""
        if not trade_legs.is_stock(leg):
            raise InputError("QuantLib has no option on coupons with its dates. Validate the book without it.")
        terms = self._indexes, self._volatility(leg), self._curves[leg.terms.payment.discount]
        if isinstance(leg.terms.option, Swaption):
            return options.StockSwaption(leg, *terms)
        if options.stands_alone(leg):
            return options.cap_or_floor(leg, *terms)
        plain = self._discounted(self._formula_flows(leg), leg.terms.payment)
        bounds = options.bounds_value(leg, self._notionals(leg, trade_schedules.reset_dates(leg))[0], *terms)
        return lambda: plain() + bounds()

    def _value(self, leg: Leg) -> Value:
        if leg.terms.option and not _is_stock(leg):
            return self._with_option(leg)
        if _is_stock_fra(leg):
            return self._fra(leg)
        if not _is_stock(leg):
            return self._discounted(self._formula_flows(leg), leg.terms.payment)
        flows = ql.Leg([flow for flow in self._stock_flows(leg) if flow.date() > self._today])
        curve = self._curves[leg.terms.payment.discount]
        return lambda: float(ql.CashFlows.npv(flows, curve, False))

    def _known_reset(self, start: Any, reset: FxReset, currency: str) -> float | None:
        """The FX fixing for a period: None if it is forecast, and NaN if it is missing."""
        day = names.calendar(reset.calendar).advance(start, -reset.fixing_days, ql.Days, ql.Preceding)
        direct, inverse = (
            self._spec.fixings.get(name, {}).get(day.serialNumber())
            for name in (reset.currency + currency, currency + reset.currency)
        )
        if day > self._today or (day == self._today and not (direct or inverse)):
            return None
        return direct or 1 / (inverse or np.nan)

    def _notionals(self, leg: Leg, dates: list[Any]) -> tuple[list[float], list[bool]]:
        """Each period's notional, and whether that is still to be converted at a forward FX rate."""
        notionals = trade_schedules.stepped(leg, dates, leg.notional, leg.bespoke.notional_steps)
        is_forecast = [False] * len(notionals)
        if reset := leg.terms.fx_reset:
            for period in range(len(notionals)):
                if period == 0 and leg.bespoke.first_notional is not None:
                    notionals[0] = leg.bespoke.first_notional
                elif (known := self._known_reset(dates[period], reset, leg.terms.payment.currency)) is None:
                    is_forecast[period] = True
                else:
                    notionals[period] *= known
        return notionals, is_forecast

    def _stock_flows(self, leg: Leg, is_payer: bool = False) -> Any:
        """The leg's coupons and exchanges, as we get them; or negated, for a leg that a `Swap` takes as paid."""
        terms, dates = leg.terms, trade_schedules.reset_dates(leg)
        notionals, is_forecast = self._notionals(leg, dates)
        notionals = [-size if is_payer else size for size in notionals]
        if isinstance(terms.option, Bounds):
            flows = options.bounded_coupons(leg, dates, notionals, self._indexes, self._volatility(leg))
        else:
            flows = trade_legs.stock_coupons(leg, dates, notionals, self._indexes)
        if terms.exchanges:
            flows = legs.exchanged(flows, terms.payment.adjustment, is_forecast.__getitem__)
        if terms.fx_reset and any(is_forecast):
            currencies = terms.fx_reset.currency, terms.payment.currency
            curves = self._curves[terms.fx_reset.discount], self._curves[terms.payment.discount]
            legs.forecast_resets(flows, currencies, curves, self._exchange.rate(*currencies))
        return flows

    def _conversion(self, leg: Leg, start: Any, is_forecast: bool) -> Value:
        """The forward FX rate for a period's notional; one if that is known."""
        if not (is_forecast and (reset := leg.terms.fx_reset)):
            return lambda: 1.0
        rate = self._exchange.rate(reset.currency, leg.terms.payment.currency)
        source, target = self._curves[reset.discount], self._curves[leg.terms.payment.discount]
        return lambda: float(rate.value() * source.discount(start) / target.discount(start))

    def _formula_flows(self, leg: Leg) -> list[tuple[Any, float, Value]]:
        """Each flow's date, a size, and the value that multiplies that."""
        resets = trade_schedules.reset_dates(leg)
        dates = trade_schedules.payment_period_dates(leg, resets)
        notionals, is_forecast = self._notionals(leg, dates)
        spreads = trade_schedules.stepped(leg, dates, leg.rate, leg.bespoke.rate_steps)
        exchanges = leg.terms.exchanges or Exchanges()
        flows: list[tuple[Any, float, Value]] = []
        for period, (start, end) in enumerate(pairwise(dates)):
            size, conversion = notionals[period], self._conversion(leg, start, is_forecast[period])
            pay = trade_legs.payment_date(leg, start if leg.terms.is_fra else end)
            if pay > self._today:
                amount = trade_legs.unit_amount(leg, resets, start, end, spreads[period], self._indexes)
                flows.append((pay, size, partial(_product, amount, conversion)))
            if exchanges.intermediate if period else exchanges.initial:
                flows.append((names.adjusted(start, leg.terms.payment.adjustment), -size, conversion))
            if exchanges.final if end == dates[-1] else exchanges.intermediate:
                flows.append((names.adjusted(end, leg.terms.payment.adjustment), size, conversion))
        return flows

    def _fra(self, leg: Leg) -> Value:
        """QuantLib's FRA between two dates ignores fixings, so one that has fixed is settled by the formula."""
        assert isinstance(leg.terms.rate, IborRate)
        index = self._indexes[leg.terms.rate.index.name]
        start, end = trade_schedules.reset_dates(leg)
        if index.fixingDate(start) <= self._today:
            return self._discounted(self._formula_flows(leg), leg.terms.payment)
        curve = self._curves[leg.terms.payment.discount]
        unit = ql.ForwardRateAgreement(index, start, end, ql.Position.Long, leg.rate, 1.0, curve)
        return lambda: float(leg.notional * unit.NPV())

    def _forward(self, sold: Payment, bought: Payment) -> Any:
        delivery = names.adjusted(ql.Date(bought.date), bought.terms.adjustment)
        if delivery <= self._today:
            return _Sum([])
        codes = bought.terms.currency, sold.terms.currency
        curves = self._curves[bought.terms.discount], self._curves[sold.terms.discount]
        currency, other = map(names.currency, codes)
        # With no days to settlement, the engine's spot is today's rate.
        unit = ql.FxForward(1.0, currency, sold.rate, other, delivery, False, 0, ql.NullCalendar())
        unit.setPricingEngine(ql.DiscountingFxForwardEngine(*curves, ql.QuoteHandle(self._exchange.rate(*codes))))
        return _Sum([(unit.NPV, ql.SimpleQuote(bought.notional))])
