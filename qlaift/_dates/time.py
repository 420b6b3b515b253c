"""QuantLib's calendars and day counts over arrays of serial numbers. Where no array formula is here, QuantLib
is asked once for each distinct date.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np
import QuantLib as ql
from QuantLib import _QuantLib

from qlaift._base import versions
from qlaift._base.arrays import distinct_rows
from qlaift._base.errors import InputError
from qlaift._base.types import Bools, Floats, Ints
from qlaift._dates.months import month_and_day, month_of
from qlaift._dates.plain import BusinessDays, counter_from, counter_recipe
from qlaift._rates.dates import EARLIEST, LATEST, iso, serial

date: Callable[[int], Any] = cache(ql.Date)
# QuantLib's compiled functions are ten times faster on what its proxies wrap than on the proxies.
bare_date: Callable[[int], Any] = cache(_QuantLib.new_Date)
# Whether each roll looks ahead first, and whether it stays within the month.
_ROLLS = {
    ql.Following: (True, False),
    ql.ModifiedFollowing: (True, True),
    ql.Preceding: (False, False),
    ql.ModifiedPreceding: (False, True),
}
_BOND_BASIS, _EUROBOND_BASIS = "30/360 (Bond Basis)", "30E/360 (Eurobond Basis)"
_US = "30/360 (US)"
_SAMPLE_YEAR = 45658, 46022  # 2025
_SPARE_DAYS = 400  # by which a table grows beyond need: enough to go from the end of a year's period to its fixing


def serials(dates: Any) -> Ints:
    return np.fromiter(map(_QuantLib.Date_serialNumber, map(attrgetter("this"), dates)), np.int64)


def plain_date(value: Any) -> Any:
    """A QuantLib date or period as a market file would give it; anything else as it is."""
    if isinstance(value, ql.Date):
        return value.to_date()
    return str(value) if isinstance(value, ql.Period) else value


def each_date(function: Callable[[Any], Any], dates: Any) -> Ints:
    """A QuantLib function from date to date, over an array."""
    unique, place = np.unique(dates, return_inverse=True)
    return serials(map(function, map(date, unique.tolist())))[place]


def are_business_days(calendar: Any, dates: Ints) -> Bools:
    return np.fromiter(
        map(_QuantLib.Calendar_isBusinessDay, repeat(calendar.this), map(bare_date, dates.tolist())), bool
    )


def _ends_february(dates: Ints) -> Bools:
    months, days = month_and_day(dates + 1)
    return np.asarray((months % 12 == 2) & (days == 1))


class DayCount:
    def __init__(self, counter: Any) -> None:
        self.counter = counter
        self._name = counter.name()
        self._year = {"Actual/360": 360.0, "Actual/365 (Fixed)": 365.0}.get(self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _day_count_from, (counter_recipe(self.counter),)

    def __call__(self, start: Any, end: Any) -> Floats:
        if self._year:
            return np.asarray(np.subtract(end, start) / self._year)
        start, end = np.broadcast_arrays(start, end)
        if self._name in (_BOND_BASIS, _EUROBOND_BASIS, _US):
            (first_month, first), (last_month, last) = month_and_day(start), month_and_day(end)
            if self._name == _US:
                last = np.where(_ends_february(start) & _ends_february(end), 30, last)
                first = np.where(_ends_february(start), 30, first)
            last = last - ((last == 31) & ((first >= 30) | (self._name == _EUROBOND_BASIS)))
            return np.asarray((30 * (last_month - first_month) + last - np.minimum(first, 30)) / 360)
        examples, place = distinct_rows(start.ravel(), end.ravel())
        starts, ends = (map(bare_date, side.ravel()[examples].tolist()) for side in (start, end))
        fractions = map(_QuantLib.DayCounter_yearFraction, repeat(self.counter.this), starts, ends)
        return np.fromiter(fractions, np.float64)[place].reshape(start.shape)


def _day_count_from(recipe: str | Ints) -> DayCount:
    return DayCount(counter_from(recipe))


def _open_days(calendar: Any, low: int, high: int) -> Ints:
    closed = calendar.holidayList(date(low), date(high), True)
    return np.delete(np.arange(low, high + 1), serials(closed) - low)


def _own_holidays(calendar: Any) -> tuple[bytes, ...] | None:
    """What sets a calendar apart from others of its name; None if that is hidden, as within a joint calendar.

    That is the holidays added and removed, and one year's closed days, which tell a bespoke calendar from QuantLib's.
    """
    if not versions.ADDED_HOLIDAYS or calendar.name().startswith("Join"):
        return None
    sample = calendar.holidayList(*map(date, _SAMPLE_YEAR), True)
    return tuple(serials(days).tobytes() for days in (calendar.addedHolidays(), calendar.removedHolidays(), sample))


@lru_cache(maxsize=32)
def _remembered_open_days(calendar: Any, low: int, high: int, holidays: tuple[bytes, ...]) -> Ints:
    """QuantLib looks at each day, which is a tenth of reading a market. Its calendars are equal if their names are."""
    return _open_days(calendar, low, high)


def _owned(calendar: Any) -> Any:
    """The calendar, or a copy if it lies within a swap or a schedule and would be freed with that."""
    return calendar if calendar.thisown else ql.CalendarVector([calendar]).pop()


class Calendar:
    """A table of QuantLib's business days, which grows as dates need it."""

    def __init__(self, calendar: Any) -> None:
        self.calendar = _owned(calendar)
        self._counts = np.empty(0, np.int64)
        self._days, self._low, self._high = np.empty(0, np.int64), serial(LATEST), serial(EARLIEST)

    def __reduce__(self) -> tuple[Any, ...]:
        """The days in its table stay as they are. Some calendars refuse years that they have no holidays for."""
        days = known = self._days
        with suppress(RuntimeError):
            days = self._between(serial(EARLIEST), serial(LATEST) - 1)
            days = np.concatenate([days[days < known[0]], known, days[days > known[-1]]]) if len(known) else days
        return BusinessDays, (days,)

    def business_days(self, dates: Any, margin: int = 0) -> Ints:
        if not np.size(dates):
            return self._days
        reach = 3 * margin + 20
        dates = np.asarray(dates)
        low, high = int(dates.min()) - reach, int(dates.max()) + reach
        if self._low <= low and high <= self._high:
            return self._days
        if low < serial(EARLIEST) or high >= serial(LATEST):
            raise InputError(
                f"{iso(np.min(dates) if low < serial(EARLIEST) else np.max(dates))} is too near the end of "
                f"QuantLib's dates, which run from {EARLIEST} to {LATEST}."
            )
        low = self._low if low >= self._low else max(low - _SPARE_DAYS, serial(EARLIEST))
        high = self._high if high <= self._high else min(high + _SPARE_DAYS, serial(LATEST) - 1)
        parts = [(low, high)] if self._low > self._high else [(low, self._low - 1), (self._high + 1, high)]
        before, *after = (self._between(*part) for part in parts)
        self._days, self._low, self._high = np.concatenate([before, self._days, *after]), low, high
        self._counts = np.cumsum(np.bincount(self._days - low + 1, minlength=high - low + 2))
        return self._days

    def _between(self, low: int, high: int) -> Ints:
        if low > high:
            return np.empty(0, np.int64)
        if (holidays := _own_holidays(self.calendar)) is None:
            return _open_days(self.calendar, low, high)
        return _remembered_open_days(self.calendar, low, high, holidays)

    def _earlier(self, dates: Any) -> Any:
        """How many business days of the table lie before each date."""
        return self._counts.take(dates - self._low)

    def _nearest(self, dates: Ints, is_following: bool) -> Ints:
        """The first business day from each date on, or else the last one up to it."""
        return np.asarray(self._days.take(self._earlier(dates) if is_following else self._earlier(dates + 1) - 1))

    def adjust(self, dates: Any, roll: int) -> Ints:
        dates = np.asarray(dates, np.int64)
        self.business_days(dates)
        if roll == ql.Unadjusted:
            return np.array(dates)
        if roll not in _ROLLS:
            return each_date(lambda day: self.calendar.adjust(day, roll), dates)
        is_following, is_modified = _ROLLS[roll]
        moved = self._nearest(dates, is_following)
        if is_modified:
            leaves_month = month_of(moved) != month_of(dates)
            moved[leaves_month] = self._nearest(dates[leaves_month], not is_following)
        return moved

    def advance(self, dates: Any, count: int, roll: int = ql.Following) -> Ints:
        """By business days. As in QuantLib, `roll` matters only for a count of zero."""
        if count == 0:
            return self.adjust(dates, roll)
        dates = np.asarray(dates, np.int64)
        days = self.business_days(dates, abs(count))
        return np.asarray(days[count + (self._earlier(dates + 1) - 1 if count > 0 else self._earlier(dates))])
