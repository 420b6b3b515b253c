"""The days of one overnight period: which are fixed, and how the rest is forecast."""

from typing import NamedTuple

import numpy as np

from qlaift._base.arrays import sorted_unique
from qlaift._base.errors import InputError
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.cashflows.coupons import AVERAGES, CouponKind
from qlaift._rates.cashflows.indexes import FixingContext, Index
from qlaift._rates.dates import iso


class OvernightPeriod(NamedTuple):
    kind: int
    first: int
    last: int
    until: int  # accrue to here: the period's end, or the valuation date for accrued interest
    lookback: int
    lockout: int
    shifted: bool


class ObservedDays(NamedTuple):
    """Each forecast step earns ratio · (P(start) / P(end) − 1)."""

    known: float  # the fixed days' growth factor, or their sum if averaged
    length: float  # the year fraction that turns interest into a rate
    starts: Ints
    ends: Ints
    ratios: Floats
    missing: Ints


def _fixed_logs(days: Ints, index: Index, fixing_context: FixingContext) -> Floats:
    """ln of the growth at each fixing that is due among some business days; NaN where it is missing.

    The days run on to the end of the last fixing's period.
    """
    asof, lag = fixing_context.asof, index.fixing_days
    due = min(len(days) - lag - 1, int(days.searchsorted(asof, "right")))
    if due <= 0:
        return np.empty(0)
    rates = index.fixings.on(days[:due])
    if np.isnan(rates[-1]) and days[due - 1] == asof and not fixing_context.needs_todays_fixing:
        due -= 1
    return np.log1p(rates[:due] * index.day_count(days[lag : lag + due], days[lag + 1 : lag + due + 1]))


def telescoping(
    table: Records, until: Ints, index: Index, fixing_context: FixingContext
) -> tuple[Bools, Floats, Floats, Ints, Ints]:
    """The coupons that grow by their fixings and then by one ratio of discount factors, P(start) / P(end).

    For each of those, its growth so far, the year fraction that turns interest into a rate, and the two dates.
    """
    lookback, lag = table["lookback"].astype(np.int64), index.fixing_days
    days = index.calendar.business_days(np.concatenate([table["first"], table["last"]]), int(lookback.max()) + lag + 1)
    low, high = np.searchsorted(days, table["first"]), np.searchsorted(days, table["last"])
    whole = (table["kind"] == CouponKind.COMPOUNDED) & (table["lockout"] == 0) & (days[low] == table["first"])
    whole &= (days[high] == until) & ((table["shifted"] & (lookback > 0)) | (lookback == lag))

    # From here on places are those of fixing dates. One table of growth serves every coupon that has begun.
    low, high = low - lookback, high - lookback
    first = int(low.min())
    logs = _fixed_logs(days[first : int(high.max()) + lag + 1], index, fixing_context)
    is_missing = np.isnan(logs)
    sums, missing = np.zeros((2, len(logs) + 1))
    sums[1:], missing[1:] = np.where(is_missing, 0.0, logs).cumsum(), is_missing.cumsum()
    since, now = (np.minimum(each - first, len(logs)) for each in (low, high))
    whole &= missing[now] == missing[since]
    low, high, since, now = low[whole] + lag, high[whole] + lag, since[whole], now[whole]
    return (
        whole,
        np.exp(sums[now] - sums[since]),
        index.day_count(days[low], days[high]),
        days[low + now - since],
        days[high],
    )


def observe(period: OvernightPeriod, index: Index, fixing_context: FixingContext) -> ObservedDays:
    days = index.calendar.business_days([period.first, period.last], period.lookback + index.fixing_days + 2)
    low, high = np.searchsorted(days, period.first, "right") - 1, np.searchsorted(days, period.last)
    positions = np.arange(low, high + 1) - period.lookback
    if period.lockout >= high - low:
        raise InputError(
            f"a lockout of {period.lockout} days covers the whole period from {iso(period.first)} to "
            f"{iso(period.last)}. Shorten the lockout."
        )
    values = days[positions + index.fixing_days]
    interest = np.clip(days[low : high + 1], period.first, min(period.last, period.until))
    count = int(np.searchsorted(interest[:-1], period.until))
    observed = np.minimum(positions[:count], positions[-2 - period.lockout])
    fixing_dates = days[observed]
    shifted = period.shifted and period.lookback > 0
    edges = (values if shifted else interest)[: count + 1]
    accruals, length = index.day_count(edges[:-1], edges[1:]), float(index.day_count(edges[0], edges[-1]))

    rates = index.fixings.on(fixing_dates)
    is_past = fixing_dates < fixing_context.asof + (
        fixing_context.needs_todays_fixing and period.kind == CouponKind.COMPOUNDED
    )
    is_known = is_past | ((fixing_dates == fixing_context.asof) & ~np.isnan(rates))
    if period.kind == CouponKind.COMPOUNDED_FUTURE and fixing_context.asof <= period.first:
        is_known[:] = False  # QuantLib reads no fixing until a future has begun
    known = int(is_known.sum())
    earned = rates[:known] * accruals[:known]
    growth = earned.sum() if period.kind in AVERAGES else np.prod(1.0 + earned)

    starts, ends = (days[observed[known:] + index.fixing_days + step] for step in (0, 1))
    ratios = accruals[known:] / index.day_count(starts, ends)
    if known < count and period.kind == CouponKind.COMPOUNDED_FUTURE:
        starts, ends, ratios = interest[known : known + 1], interest[-1:], np.ones(1)
    elif known < count and period.kind == CouponKind.AVERAGED_BY_LOG:
        starts, ends, ratios = values[known : known + 1], values[count : count + 1], np.ones(1)
    elif known < count and period.kind == CouponKind.COMPOUNDED:
        starts, ends, ratios = _telescoped(starts, ends, ratios)
    return ObservedDays(
        float(growth), length, starts, ends, ratios, sorted_unique(fixing_dates[:known][np.isnan(earned)])
    )


def _telescoped(starts: Ints, ends: Ints, ratios: Floats) -> tuple[Ints, Ints, Floats]:
    """Neighbouring days that each earn their whole forward multiply to one ratio of discount factors."""
    joins = (ratios[1:] == 1.0) & (ratios[:-1] == 1.0) & (starts[1:] == ends[:-1])
    opens, closes = np.append(True, ~joins), np.append(~joins, True)
    return starts[opens], ends[closes], ratios[opens]
