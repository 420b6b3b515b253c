"""A market of QuantLib objects on a later date.

Only QuantLib knows how its helpers roll. So its evaluation date is moved while they are read, and then restored.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError, UnsupportedError, listing
from qlaift._base.types import Floats, Records
from qlaift._dates.time import Calendar, date
from qlaift._measures.theta.forecasts import Histories, forecast_fixings, histories_of, merged, with_histories
from qlaift._measures.theta.horizon import Horizon, business_calendar, split_coupons
from qlaift._measures.trade_details import bears_interest
from qlaift._objects.links.fixings import quantlib_index
from qlaift._objects.links.freezing import bootstraps_frozen, moving_ones_thawed
from qlaift._objects.native.settings import restored_settings
from qlaift._objects.source import ObjectSource
from qlaift._objects.trades.instruments import legs_of
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import NO_INDEX, CouponKind, joined
from qlaift._rates.curves.fitted_bonds import FittedBonds
from qlaift._rates.curves.layers import BaseCurve, FittedNodes, GivenZeros, Layer, Turns
from qlaift._rates.curves.rate_layers import CompoundedRates, FlatRate, QuotedRates
from qlaift._rates.market.model import CurveModel, MarketModel
from qlaift._rates.volatility.surfaces import VolatilityModel


def _on_any_day(index: Any) -> Any:
    """An index with the same name, and so the same fixings, that takes one on any date."""
    terms = index.familyName(), index.tenor(), index.fixingDays(), index.currency()
    return ql.IborIndex(*terms, ql.NullCalendar(), ql.Unadjusted, False, index.dayCounter())


def _restore_fixings(index: Any, dates: Any, rates: Any) -> None:
    index.clearFixings()
    index.addFixings(dates, rates)


@contextmanager
def _quantlib_on(day: int, fixings: Histories, curves: Iterable[Any]) -> Iterator[None]:
    """Sets QuantLib's evaluation date and adds these indexes' fixings, and afterwards undoes both."""
    with bootstraps_frozen(curves) as frozen, restored_settings() as settings, ExitStack() as undo:
        for name, history in fixings.items():
            index = _on_any_day(quantlib_index(name))
            series = index.timeSeries()
            undo.callback(_restore_fixings, index, series.dates(), series.values())
            index.addFixings(list(map(date, history)), list(history.values()), True)
        settings.enforcesTodaysHistoricFixings = False
        settings.evaluationDate = date(day)
        # A cap surface dates its tenors from the last reference date that it was asked for, so this one is not asked.
        undo.callback(setattr, settings, "evaluationDate", date(day + 1))
        with moving_ones_thawed(frozen):
            yield


def _needed_by_helpers(model: MarketModel, forecasts: Histories, day: int) -> Histories:
    """The forecasts of the indexes on which a helper could begin to accrue before `day`."""
    table = model.quotes.coupons
    begins = np.minimum(table["start"], table["fixing"])
    numbers = np.unique(table["index"][(begins < day) & (table["index"] != NO_INDEX)])
    names = {model.fixing_context.indexes[number].name for number in numbers}
    return {name: history for name, history in forecasts.items() if name in names and history}


def _layer_from(layer: Layer, reference: int) -> Layer | None:
    """The layer with the same quotes from a later reference date; None if it has no such meaning."""
    match layer:
        case GivenZeros() if layer.pillars[-1] > reference:
            is_kept = layer.pillars > reference
            return replace(layer, reference=reference, pillars=layer.pillars[is_kept], quotes=layer.quotes[is_kept])
        case FittedNodes() if layer.pillars[-1] > reference:
            return replace(layer, reference=reference, pillars=layer.pillars[layer.pillars > reference])
        case FlatRate() | FittedBonds() | QuotedRates(are_forwards=False):
            return replace(layer, reference=reference)
        case CompoundedRates() if isinstance(rates := _layer_from(layer.rates, reference), FlatRate | QuotedRates):
            return replace(layer, rates=rates)
        case Turns():
            return replace(layer, fractions=np.where(layer.days > reference, layer.fractions, 0.0))
        case BaseCurve(since=None):
            return layer
    return None


def _rolled_reference(reference: int, asof: int, day: int, calendar: Calendar) -> int:
    """A fixed reference date, moved as a floating one would be."""
    lag = np.diff(np.searchsorted(calendar.business_days([asof, reference]), [asof, reference])).item()
    return int(calendar.advance([day], lag)[0])


def _rolled_volatilities(
    later: MarketModel, today: MarketModel, day: int, calendar: Calendar
) -> tuple[VolatilityModel, ...]:
    """The structures as read on `day`. One with a fixed reference date takes its times to expiry along to a new one."""
    if [each.name for each in later.volatilities] != [each.name for each in today.volatilities]:
        names = listing(list(dict.fromkeys(each.name for each in today.volatilities)))
        raise UnsupportedError(
            f"volatilities {names} cannot be moved to a later date, as one quote serves structures with fixed and with "
            "moving reference dates. Build them all with settlement days."
        )
    return tuple(
        replace(moved, reference=_rolled_reference(own.reference, today.asof, day, calendar))
        if moved.reference == own.reference
        else moved
        for moved, own in zip(later.volatilities, today.volatilities, strict=True)
    )


def _refuse_annuities_from_today(kept: Records, position: Position, later: MarketModel) -> None:
    references = np.array([curve.reference for curve in later.curves])[kept["discount"]]
    owners = kept["owner"][(kept["kind"] == CouponKind.PAR_YIELD_SWAPTION) & (kept["first"] < references)]
    if len(owners):
        raise UnsupportedError(
            f"{listing([position.ids[owner] for owner in owners])} cannot be moved to a later date, as the SwapRate "
            "model discounts an annuity from today. Use the engine's DiscountCurve model."
        )


def _rolled_curve(curve: CurveModel, today: CurveModel, asof: int, day: int, calendar: Calendar) -> CurveModel:
    """The curve as read on `day`. If its reference date is fixed, that is moved as a floating one would be."""
    if curve.reference != today.reference:
        return curve
    reference = _rolled_reference(today.reference, asof, day, calendar)
    layers = [_layer_from(layer, reference) for layer in curve.layers]
    if None in layers:
        raise UnsupportedError(
            f"curve {curve.name} cannot be moved to a later date, as it is given by forwards, is implied from another "
            "or ends before then. Give it as zero rates or discount factors, or by its helpers."
        )
    return replace(curve, reference=reference, layers=tuple(filter(None, layers)))


def _accrued_fractions(instrument: Any, day: int) -> Iterator[tuple[tuple[int, int, float], float]]:
    """For each coupon that accrues on `day`: its start, end and year fraction, and the part of that before `day`."""
    until = date(day)
    for leg in legs_of(instrument):
        for coupon in filter(None, map(ql.as_coupon, leg)):
            start, end = coupon.accrualStartDate().serialNumber(), coupon.accrualEndDate().serialNumber()
            if start >= day:
                break
            if end <= day:
                continue
            accrual = coupon.accrualPeriod()
            reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
            fraction = coupon.dayCounter().yearFraction(date(start), until, *reference)
            if (fixed := ql.as_fixed_rate_coupon(coupon)) is not None and fixed.amount():  # it need not be simple
                fraction = accrual * fixed.accruedAmount(until) / fixed.amount()
            # Once a coupon has gone ex, QuantLib counts back from its end, but its holder is still paid all of it.
            yield (start, end, round(accrual, 10)), fraction + accrual * (fraction < 0)


def _elapsed_pro_rata(table: Records, asof: int, day: int) -> Floats:
    """Each coupon's `elapsed` on `day`, if the rest of its accrual is spread evenly over its days."""
    since = np.maximum(table["start"], asof)
    share = np.clip((day - since) / np.maximum(table["end"] - since, 1), 0, 1)
    return np.asarray(table["elapsed"] + share * (table["accrual"] - table["elapsed"]))


def _accrued_until(table: Records, position: Position, day: int) -> Records:
    """The coupons with their `elapsed` on `day`, by their own day counters."""
    table = joined([table])
    table["elapsed"] = _elapsed_pro_rata(table, position.fixing_context.asof, day)
    is_accruing = (table["start"] < day) & (day < table["end"]) & bears_interest(table)
    rows = np.flatnonzero(is_accruing)
    origins = position.trades.origins
    fractions = {
        owner: dict(_accrued_fractions(origins[owner].instrument, day)) for owner in set(table["owner"][rows].tolist())
    }
    for row, (owner, start, end, accrual) in zip(
        rows, table[rows][["owner", "start", "end", "accrual"]].tolist(), strict=True
    ):
        table["elapsed"][row] = fractions[owner].get((start, end, round(accrual, 10)), table["elapsed"][row])
    return table


def objects_horizon(fit: Fit, position: Position, day: int, source: ObjectSource) -> Horizon:
    """The market as the user's objects would give it on `day`."""
    model = fit.model
    forecasts = forecast_fixings(fit, position, day, None)
    with _quantlib_on(day, _needed_by_helpers(model, forecasts, day), source.market_reader.term_structures().values()):
        later = source.read_apart()
    if later.quotes.kinds != model.quotes.kinds:
        raise InputError("its curves have other quotes on that date. Choose a shorter horizon.")
    calendar = business_calendar(position)
    pairs = zip(later.curves, model.curves, strict=True)
    curves = tuple(_rolled_curve(*pair, model.asof, day, calendar) for pair in pairs)
    later = replace(later, curves=curves, volatilities=_rolled_volatilities(later, model, day, calendar))
    context = with_histories(position.fixing_context, day, merged(histories_of(position.fixing_context), forecasts))
    underlyings = {key: joined([periods]) for key, periods in context.underlyings.items()}
    for periods in underlyings.values():
        periods["elapsed"] = _elapsed_pro_rata(periods, model.asof, day)
    kept, paid = split_coupons(position.coupons, model.asof, later)
    _refuse_annuities_from_today(kept, position, later)
    later_fit = Fit.of(Calibration(later), fit.values)
    return Horizon(later_fit, context.with_underlyings(underlyings), _accrued_until(kept, position, day), paid)
