"""The payment and reset periods of many legs at once. The legs share their terms, and their `dates_stated`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.arrays import distinct_rows
from qlaift._base.types import Bools, Ints
from qlaift._base.words import TERM
from qlaift._dates import names
from qlaift._dates.months import day_in_month, month_and_day, month_of, third_wednesday
from qlaift._dates.schedules import month_end_dates
from qlaift._dates.time import each_date
from qlaift._rates.dates import iso
from qlaift._trades.coupons.faults import LegFaults, refuse_legs
from qlaift._trades.terms import END_OF_MONTH, Adjustment, BespokeTerms, Schedule
from qlaift.ad._sparse import ranges

LEEWAY = 7  # days by which a date that is written adjusted may lie off its regular date
MOST_WEEKS = 2400
_IMM = 0  # among days of the month


class LegDates(NamedTuple):
    """The unadjusted dates of some legs. A regular date is zero where none is stated."""

    start: Ints
    end: Ints
    first_regular: Ints
    last_regular: Ints

    @staticmethod
    def of(start: Ints, end: Ints, bespoke: Mapping[int, BespokeTerms]) -> "LegDates":
        regular = np.zeros((2, len(start)), np.int64)
        for leg, terms in bespoke.items():
            regular[:, leg] = terms.first_regular, terms.last_regular
        return LegDates(start, end, *regular)

    @property
    def are_dated(self) -> bool:
        """Whether the legs state regular dates."""
        return bool(self.first_regular.any() or self.last_regular.any())


class Periods(NamedTuple):
    """The periods of some legs, leg by leg, with adjusted dates."""

    owner: Ints
    start: Ints
    end: Ints
    has_front_stub: Bools  # for each leg


def dates_stated(terms: BespokeTerms) -> int:
    """A number for the way in which a leg's schedule is stated: with regular dates, payment dates, both or neither."""
    return bool(terms.first_regular or terms.last_regular) + 2 * bool(terms.first_payment or terms.last_regular_payment)


def adjust(dates: Any, adjustment: Adjustment, calendars: names.Calendars) -> Ints:
    return calendars[adjustment.calendar].adjust(dates, names.roll(adjustment.roll))


class _Months:
    """Regular dates that lie some months apart. A date's position is the number of its month."""

    def __init__(self, tenor: str, days: Ints) -> None:
        self.step = int(tenor[:-1])
        self._days = days

    def dates(self, legs: Any, positions: Ints) -> Ints:
        days = self._days[legs]
        dates = day_in_month(positions, days)
        return np.where(days == _IMM, third_wednesday(positions), dates) if not days.all() else dates

    def containing(self, dates: Ints) -> Ints:
        return month_of(dates)

    def nearest(self, dates: Ints) -> Ints:
        candidates = month_of(dates) + np.array([[0], [-1], [1]])
        distances = abs(self.dates(slice(None), candidates) - dates)
        return np.asarray(candidates[distances.argmin(axis=0), np.arange(len(dates))])


class _Weeks:
    """Regular dates that lie some weeks apart, one of them on `anchors`. A date's position is the date itself."""

    def __init__(self, tenor: str, anchors: Ints) -> None:
        self.step = 7 * int(tenor[:-1])
        self._anchors = anchors

    def dates(self, legs: Any, positions: Ints) -> Ints:
        return positions

    def containing(self, dates: Ints) -> Ints:
        return dates

    def nearest(self, dates: Ints) -> Ints:
        return np.asarray(self._anchors + self.step * np.rint((dates - self._anchors) / self.step).astype(np.int64))


def _roll_days(schedule: Schedule, legs: LegDates, anchors: Ints, calendars: names.Calendars) -> Ints:
    if schedule.roll_day == "start":
        return month_and_day(legs.start)[1]
    if schedule.roll_day:
        return np.full(len(anchors), _IMM if schedule.roll_day == "IMM" else schedule.roll_day)
    days = month_and_day(anchors)[1]
    if schedule.end_of_month:
        month_ends = each_date(calendars[schedule.adjustment.calendar].calendar.endOfMonth, anchors)
        return np.where(anchors >= month_ends, END_OF_MONTH, days)
    return days


def _position(grid: _Months | _Weeks, dates: Ints) -> Ints:
    """The position of the regular date that each leg's date stands for."""
    positions = grid.nearest(dates)
    nearest = grid.dates(slice(None), positions)
    refuse_legs(
        abs(nearest - dates) > LEEWAY,
        lambda k: (
            f"{iso(dates[k])} is more than {LEEWAY} days from the nearest regular date, {iso(nearest[k])}. Correct it "
            "or the roll day, or state the stub."
        ),
    )
    return positions


def _regular_dates(schedule: Schedule, tenor: str, legs: LegDates, calendars: names.Calendars) -> tuple[Ints, Ints]:
    """Each regular date's leg, and the date, unadjusted. At a stub they run on to one beyond the leg's start or end."""
    is_back = schedule.stub.endswith("back")
    opening = np.where(legs.first_regular, legs.first_regular, legs.start)
    closing = np.where(legs.last_regular, legs.last_regular, legs.end)
    must_fit = legs.are_dated or schedule.stub == "none"
    anchors = opening if is_back else closing
    if legs.are_dated:
        anchors = np.where(legs.last_regular, closing, opening)
    grid: _Months | _Weeks
    if tenor.endswith("W"):
        grid = _Weeks(tenor, anchors)
    else:
        grid = _Months(tenor, _roll_days(schedule, legs, anchors, calendars))
    if must_fit:
        low, high = _position(grid, opening), _position(grid, closing)
        is_misfit = ((high - low) % grid.step != 0) | (high < low)
        if isinstance(grid, _Weeks) and not legs.are_dated:  # a week's leeway would hide most stubs of such periods
            is_misfit |= adjust(low, schedule.adjustment, calendars) != adjust(opening, schedule.adjustment, calendars)
        refuse_legs(
            is_misfit,
            lambda k: (
                f"periods of {tenor} do not fit between {iso(opening[k])} and {iso(closing[k])}. Correct the regular "
                "dates or the frequency, or state the stub."
            ),
        )
    elif is_back:
        low = _position(grid, opening)
        high = low + grid.step * np.maximum((grid.containing(legs.end) - low) // grid.step + 1, 1)
    else:
        high = _position(grid, closing)
        low = high - grid.step * np.maximum((high - grid.containing(legs.start)) // grid.step + 1, 1)
    counts = (high - low) // grid.step + 1
    owner = np.repeat(np.arange(len(low)), counts)
    dates = grid.dates(owner, low[owner] + grid.step * ranges(np.zeros_like(counts), counts))
    last = np.cumsum(counts) - 1
    if must_fit or is_back:
        dates[last - counts + 1] = opening
    if must_fit or not is_back:
        dates[last] = closing
    # Only a date near the start or end could be adjusted onto it, and one far off may be outside the calendar.
    return owner, np.clip(dates, legs.start[owner] - 2 * LEEWAY, legs.end[owner] + 2 * LEEWAY)


def _month_end_dates(schedule: Schedule, tenor: str, legs: LegDates, calendars: names.Calendars) -> tuple[Ints, Ints]:
    """As `_regular_dates`, by QuantLib's end-of-month rule. It has its own way with a stub of a few days."""
    calendar = calendars[schedule.adjustment.calendar].calendar
    roll = names.roll(schedule.adjustment.roll)
    rules = tenor, calendar, roll, names.rule(schedule.stub)
    examples, place = distinct_rows(legs.start, legs.end)
    ends = zip(legs.start[examples].tolist(), legs.end[examples].tolist(), strict=True)
    schedules = [month_end_dates(start, end, *rules) for start, end in ends]
    owner = np.repeat(np.arange(len(place)), [len(schedules[k]) for k in place])
    return owner, np.concatenate([schedules[k] for k in place])


def _unadjusted_dates(schedule: Schedule, tenor: str, legs: LegDates, calendars: names.Calendars) -> tuple[Ints, Ints]:
    if tenor == TERM:
        return np.arange(len(legs.start)), legs.start
    if tenor.endswith("W"):
        is_long = legs.end - legs.start > 7 * MOST_WEEKS
        refuse_legs(is_long, lambda k: _with_dates(f"a weekly schedule may span {MOST_WEEKS} weeks", legs, k))
    if schedule.end_of_month and not (schedule.roll_day or legs.are_dated) and schedule.stub in ("front", "back"):
        return _month_end_dates(schedule, tenor, legs, calendars)
    return _regular_dates(schedule, tenor, legs, calendars)


def _with_dates(reason: str, legs: LegDates, leg: int) -> str:
    return f"{reason} ({iso(legs.start[leg])} to {iso(legs.end[leg])}). Correct its dates."


def _is_first(owner: Ints) -> Bools:
    is_first = np.ones(len(owner), bool)
    is_first[1:] = owner[1:] != owner[:-1]
    return is_first


def periods(schedule: Schedule, tenor: str, legs: LegDates, calendars: names.Calendars) -> Periods:
    """The legs' periods of one tenor. Raises `LegFaults` for those whose dates give no schedule."""
    count = len(legs.start)
    first = adjust(legs.start, schedule.start_adjustment or schedule.adjustment, calendars)
    last = adjust(legs.end, schedule.end_adjustment or schedule.adjustment, calendars)
    refuse_legs(last <= first, lambda k: _with_dates("start and maturity roll to the same day", legs, k))
    owner, regular = _unadjusted_dates(schedule, tenor, legs, calendars)
    adjusted = adjust(regular, schedule.adjustment, calendars)
    has_front_stub, has_back_stub = np.ones((2, count), bool)
    has_front_stub[owner[(regular == legs.start[owner]) | (adjusted == first[owner])]] = False
    has_back_stub[owner[(regular == legs.end[owner]) | (adjusted == last[owner])]] = False

    is_inner = (regular > legs.start[owner]) & (regular < legs.end[owner])
    is_inner &= (adjusted > first[owner]) & (adjusted < last[owner])
    owner, inner = owner[is_inner], adjusted[is_inner]
    is_new = _is_first(owner) | (np.diff(inner, prepend=0) > 0)  # long holidays can roll two dates to one day
    owner, inner = owner[is_new], inner[is_new]
    if schedule.stub.startswith("long") and not legs.are_dated:
        if schedule.stub == "long_front":
            is_joined = _is_first(owner) & has_front_stub[owner]
        else:
            is_joined = _is_first(owner[::-1])[::-1] & has_back_stub[owner]
        owner, inner = owner[~is_joined], inner[~is_joined]

    period_owner = np.repeat(np.arange(count), np.bincount(owner, minlength=count) + 1)
    start, end = first[period_owner], last[period_owner]
    before = np.arange(len(inner)) + owner  # the period that ends on each inner date
    end[before] = start[before + 1] = inner
    return Periods(period_owner, start, end, has_front_stub)


def _periods_in(frequency: str, reset_frequency: str, count: int) -> int:
    return count if frequency == TERM else int(frequency[:-1]) // int(reset_frequency[:-1])


def _stated_payment_starts(ends: Ints, size: int, terms: BespokeTerms) -> list[int] | None:
    """Which of a leg's reset periods, with these `ends`, start a payment of `size` of them. None if they do not fit."""
    stated = [day for day in (terms.first_payment, terms.last_regular_payment) if day]
    if any(abs(ends - day).min() > LEEWAY for day in stated):
        return None
    starts = [int(abs(ends - day).argmin()) + 1 for day in stated]
    if starts[-1] < starts[0] or (starts[-1] - starts[0]) % size:
        return None
    low = starts[0] if terms.first_payment else starts[0] % size
    high = starts[-1] if terms.last_regular_payment else len(ends)
    return [0, *range(low, min(high + 1, len(ends)), size)]


def payment_starts(
    schedule: Schedule, legs: LegDates, bespoke: Mapping[int, BespokeTerms], resets: Periods, calendars: names.Calendars
) -> Bools:
    """Which of the legs' reset periods are the first of a payment period."""
    stated = {leg: terms for leg, terms in bespoke.items() if terms.first_payment or terms.last_regular_payment}
    if not schedule.reset_frequency and not stated:
        return np.ones(len(resets.owner), bool)
    is_start = np.zeros(len(resets.owner), bool)
    if not stated:
        payments = periods(schedule, schedule.frequency, legs, calendars)
        keys, wanted = (each.owner << 32 | each.start for each in (resets, payments))
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        is_off = np.bincount(payments.owner, keys[places] != wanted, len(legs.start)) > 0
        refuse_legs(is_off, lambda k: _with_dates("a payment period ends within a reset period", legs, k))
        is_start[places] = True
        return is_start
    faults = {}
    for leg, terms in stated.items():
        first, stop = np.searchsorted(resets.owner, [leg, leg + 1])
        size = _periods_in(schedule.frequency, schedule.reset_frequency or schedule.frequency, stop - first)
        if starts := _stated_payment_starts(resets.end[first:stop], size, terms):
            is_start[first + np.array(starts)] = True
        else:
            faults[leg] = "firstPaymentDate or lastRegularPaymentDate does not fit its periods. Correct them."
    if faults:
        raise LegFaults(faults)
    return is_start
