"""The dates of a swapStream: its calculation periods and its payment periods."""

from typing import NamedTuple

import numpy as np

from qlaift._base.errors import InputError
from qlaift._base.words import TERM
from qlaift._dates.months import day_in_month, month_and_day, third_wednesday
from qlaift._files.fpml import values
from qlaift._files.fpml.elements import Element
from qlaift._files.trades.leg_terms import divides
from qlaift._rates.dates import as_date, iso
from qlaift._trades.coupons.schedules import LEEWAY
from qlaift._trades.terms import END_OF_MONTH, Adjustment, BespokeTerms, RollDay, Schedule

_stub = values.code(
    {"ShortInitial": "front", "ShortFinal": "back", "LongInitial": "long_front", "LongFinal": "long_back"}
)
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


class StreamDates(NamedTuple):
    start: int
    end: int
    schedule: Schedule
    bespoke: BespokeTerms  # with its regular dates
    payment_adjustment: Adjustment
    payment_lag: int

    @property
    def calculation_frequency(self) -> str:
        return self.schedule.reset_frequency or self.schedule.frequency

    @property
    def joins_periods(self) -> bool:
        """Whether some payment is for several calculation periods."""
        schedule, stated = self.schedule, self.bespoke
        if schedule.reset_frequency or schedule.frequency == TERM:
            return bool(schedule.reset_frequency)
        last = stated.last_regular or self.end
        regular = regular_dates(stated.first_regular or self.start, schedule.frequency, schedule.roll_day, last)
        inner = [day for day in (*regular, last) if self.start + LEEWAY < day < self.end - LEEWAY]
        # Each inner date ends a payment period, unless it lies before the first payment or after the last regular one.
        earliest, latest = stated.first_payment, stated.last_regular_payment or self.end
        return any(not earliest - LEEWAY <= day <= latest + LEEWAY for day in inner)


def regular_dates(anchor: int, tenor: str, roll_day: RollDay | None, until: int) -> list[int]:
    """The unadjusted dates a tenor apart from `anchor` towards `until`, both included if they are regular."""
    direction = 1 if until >= anchor else -1
    size = int(tenor[:-1])
    if tenor.endswith("W"):
        return list(range(anchor, until + direction, 7 * size * direction))
    (first, last), (day, _) = month_and_day(np.array([anchor, until]))
    months = np.arange(first, last + direction, size * direction)
    if roll_day == "IMM":
        dates = third_wednesday(months)
    else:
        dates = day_in_month(months, np.array(roll_day if isinstance(roll_day, int) else day))
    return [anchor, *(day for day in dates[1:].tolist() if direction * (until - day) >= 0)]


def _roll_day(text: str, tenor: str, first_regular: int) -> RollDay | None:
    day = as_date(first_regular)
    if tenor.endswith("W"):
        values.only("NONE", _WEEKDAYS[day.weekday()])(text)
        return None
    if text.isascii() and text.isdigit() and 1 <= int(text) <= END_OF_MONTH:
        return int(text)
    words: dict[str, RollDay] = {"NONE": day.day, "EOM": END_OF_MONTH, "IMM": "IMM"}
    if text not in words:
        raise InputError(f"{text!r} cannot be priced, only a day of the month, EOM, IMM or NONE.")
    return words[text]


def _other_regular_date(stated: int, limit: int, tenor: str, roll_day: RollDay | None, is_long: bool) -> int:
    """Where the regular periods from a stated date give way to a stub before `limit`; zero if there is none."""
    dates = regular_dates(stated, tenor, roll_day, limit)
    if dates[-1] == limit:
        return 0
    return dates[-2] if is_long and len(dates) > 1 else dates[-1]


def _calculation_periods(periods: Element, references: values.References) -> tuple[int, int, Schedule, int, int]:
    """The start and end, the schedule, and the first and last regular date."""
    start, start_adjustment = references.adjustable_date(periods.child("effectiveDate"))
    if earlier := periods.find("firstPeriodStartDate"):
        start, start_adjustment = references.adjustable_date(earlier)
    end, end_adjustment = references.adjustable_date(periods.child("terminationDate"))
    first = periods.optional("firstRegularPeriodStartDate", values.date, 0)
    last = periods.optional("lastRegularPeriodEndDate", values.date, 0)
    if not (start < end and start - LEEWAY <= (first or start) <= (last or end) <= end + LEEWAY):
        periods.refuse(f"its dates from {iso(start)} to {iso(end)} are not in order. Correct them.")
    stub = periods.optional("stubPeriodType", _stub, "none")
    frequency = periods.child("calculationPeriodFrequency")
    tenor = values.frequency(frequency)
    roll_day = None
    if tenor == TERM:
        frequency.ignore("rollConvention")
    else:
        anchor = first or (last or end if stub.endswith("front") else start)
        roll_day = frequency.value("rollConvention", lambda text: _roll_day(text, tenor, anchor))
        if first and not last and stub.endswith("back"):
            last = _other_regular_date(first, end, tenor, roll_day, stub.startswith("long"))
        elif last and not first and stub.endswith("front"):
            first = _other_regular_date(last, start, tenor, roll_day, stub.startswith("long"))
    adjustment = references.adjustment(periods.child("calculationPeriodDatesAdjustments"))
    schedule = Schedule(tenor, adjustment, stub, False, roll_day, None, start_adjustment, end_adjustment)
    return start, end, schedule, first, last


def stream_dates(stream: Element, references: values.References) -> StreamDates:
    start, end, schedule, first, last = _calculation_periods(stream.child("calculationPeriodDates"), references)
    payments = stream.child("paymentDates")
    frequency = values.frequency(payments.child("paymentFrequency"))
    if frequency != schedule.frequency:
        if not divides(schedule.frequency, frequency):
            payments.child("paymentFrequency").refuse(
                f"{frequency} is no multiple of calculationPeriodFrequency, {schedule.frequency}. Correct one."
            )
        schedule = schedule._replace(frequency=frequency, reset_frequency=schedule.frequency)
    payments.optional("payRelativeTo", values.only("CalculationPeriodEndDate"), "")
    offset = payments.find("paymentDaysOffset")
    lag = values.business_days(offset) if offset else 0
    bespoke = BespokeTerms(
        first_regular=first,
        last_regular=last,
        first_payment=payments.optional("firstPaymentDate", values.date, 0),
        last_regular_payment=payments.optional("lastRegularPaymentDate", values.date, 0),
    )
    adjustment = references.adjustment(payments.child("paymentDatesAdjustments"), counts_days=lag != 0)
    return StreamDates(start, end, schedule, bespoke, adjustment, lag)
