"""Many legs of one convention at once, as coupon tables. No global state of QuantLib is read or changed."""

import datetime
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._arrays import distinct
from qlaift._conventions import Conventions
from qlaift._quantlib import names
from qlaift._quantlib.time import Calendar, date, each_date, serials
from qlaift._rates.coupons import Kind, coupons, fra_coupons
from qlaift._rates.dates import serial
from qlaift._types import Ints, Records
from qlaift.ad._sparse import ranges


def _schedule(start: int, end: int, tenor: str, calendar: Any, terms: Conventions, roll: int) -> Ints:
    rule = names.rule(terms)
    return serials(
        ql.Schedule(date(start), date(end), names.period(tenor), calendar, roll, roll, rule, terms.end_of_month).dates()
    )


@cache
def _monthly_schedules(decade: int) -> Ints:
    """QuantLib's unadjusted backward monthly schedules of ten years, one for each day of the month."""
    first, last = ql.Date(1, 1, max(10 * decade, 1901)), 10 * decade + 9
    rules = ql.Period("1M"), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    rows = [serials(ql.Schedule(first, ql.Date(day, 12, last), *rules).dates())[-120:] for day in range(1, 32)]
    return np.array([np.pad(row, (120 - len(row), 0), "edge") for row in rows])  # QuantLib has no year 1900


def _shared_schedules(start: Ints, end: Ints, months: int) -> tuple[Ints, Ints]:
    """Unadjusted backward schedules, as (leg, date). Each is a stride through one of the monthly ones."""
    days = (np.array([start, end]) - serial(datetime.date(1970, 1, 1))).astype("M8[D]")
    first, last = days.astype("M8[M]").astype(np.int64) + 12 * 1970
    decades = range(int(first.min()) // 120, int(last.max()) // 120 + 1)
    table = np.concatenate([_monthly_schedules(decade) for decade in decades], axis=1)
    counts = (last - first) // months + 2  # reaching back to before the start
    legs = np.repeat(np.arange(len(start)), counts)
    month = (last - 120 * decades[0])[legs] + months * ranges(1 - counts, counts)
    dates = table[(days[1] - days[1].astype("M8[M]")).astype(np.int64)[legs], np.maximum(month, 0)]
    return legs, np.where(month < 0, start[legs], np.maximum(dates, start[legs]))


def periods(start: Ints, end: Ints, tenor: str, terms: Conventions, calendar: Calendar) -> tuple[Ints, Ints, Ints]:
    """Each accrual period's leg, start and end."""
    roll = names.roll(terms.roll)
    if tenor.endswith("M") and terms.stub == "front" and not terms.end_of_month:
        legs, dates = _shared_schedules(start, end, int(tenor[:-1]))
        dates = calendar.adjust(dates, roll)
    else:
        examples, place = distinct(start, end)
        schedules = [_schedule(int(start[k]), int(end[k]), tenor, calendar.calendar, terms, roll) for k in examples]
        legs = np.repeat(np.arange(len(start)), [len(schedules[k]) for k in place])
        dates = np.concatenate([schedules[k] for k in place])
    is_period = (legs[1:] == legs[:-1]) & (dates[1:] > dates[:-1])
    return legs[1:][is_period], dates[:-1][is_period], dates[1:][is_period]


@dataclass(frozen=True)
class LegBuilder:
    """Builds unit legs. A coupon's owner is its leg's position in `start` and `end`."""

    asof: int
    calendars: names.Calendars

    def _coupons(self, start: Ints, end: Ints, tenor: str, day_count: str, terms: Conventions) -> Records:
        owner, start, end = periods(start, end, tenor, terms, self.calendars[terms.calendar])
        roll = names.payment_roll(terms)
        pay = self.calendars[terms.payment_calendar].advance(end, terms.payment_lag, roll)
        owner, start, end, pay = (column[pay > self.asof] for column in (owner, start, end, pay))
        fraction, begun = names.day_count(day_count), start < self.asof
        table = coupons(len(pay), owner=owner, start=start, end=end, pay=pay, accrual=fraction(start, end))
        table["elapsed"][begun] = fraction(start[begun], np.minimum(end[begun], self.asof))
        return table

    def fixed(self, start: Ints, end: Ints, terms: Conventions) -> Records:
        table = self._coupons(start, end, terms.fixed_frequency, terms.fixed_day_count, terms)
        table["kind"] = Kind.FIXED
        return table

    def floating(self, start: Ints, end: Ints, terms: Conventions, curve: int) -> Records:
        table = self._coupons(start, end, terms.float_frequency, terms.day_count, terms)
        table["curve"] = curve
        if terms.is_overnight:
            table["kind"] = Kind.COMPOUNDED if terms.averaging == "compounded" else Kind.AVERAGED
            table["first"], table["last"], table["shifted"] = table["start"], table["end"], terms.observation_shift
            table["lookback"], table["lockout"] = terms.lookback, terms.lockout
            return table
        calendar, lag = self.calendars[terms.fixing_calendar], terms.fixing_days
        table["kind"], table["fixing"] = Kind.IBOR, calendar.advance(table["start"], -lag, ql.Preceding)
        table["first"] = first = calendar.advance(table["fixing"], lag)
        if terms.indexed_coupons:
            table["last"] = self.index_advance(first, terms.tenor, terms)
        else:
            table["last"] = np.maximum(calendar.advance(calendar.advance(table["end"], -lag), lag), first + 1)
        table["span"] = names.day_count(terms.day_count)(first, table["last"])
        return table

    def index_advance(self, dates: Any, tenor: str, terms: Conventions) -> Ints:
        """By the index's own calendar, roll and end-of-month rule."""
        calendar, step = self.calendars[terms.fixing_calendar].calendar, names.period(tenor)
        roll = names.roll(terms.index_roll)
        return each_date(lambda day: calendar.advance(day, step, roll, terms.index_end_of_month), dates)

    def fras(self, start: Ints, end: Ints, terms: Conventions, curve: int) -> Records:
        calendar = self.calendars[terms.fixing_calendar]
        start, end = (calendar.adjust(dates, names.roll(terms.index_roll)) for dates in (start, end))
        fixing, accrual = calendar.advance(start, -terms.fixing_days), names.day_count(terms.day_count)(start, end)
        table = fra_coupons(curve, start, end, owner=np.arange(len(start)), fixing=fixing, accrual=accrual)
        return np.compress(start > self.asof, table)
