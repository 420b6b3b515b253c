"""A calendar's business days are remembered between markets, and must never outlive a change to its holidays."""

import numpy as np
import pytest
import QuantLib as ql

from qlaift._dates.time import Calendar

DAYS = np.arange(47_000, 47_400)


def assert_as_quantlib(calendar):
    want = [calendar.adjust(ql.Date(day)).serialNumber() for day in DAYS.tolist()]
    assert Calendar(calendar).adjust(DAYS, ql.Following).tolist() == want


@pytest.mark.parametrize("calendar", [ql.TARGET(), ql.JointCalendar(ql.TARGET(), ql.Japan())], ids=str)
def test_a_new_table_has_the_holidays_added_and_removed_since_the_last(calendar):
    target = ql.TARGET()
    tuesday, sunday = ql.Date(13, 3, 2029), ql.Date(18, 3, 2029)
    assert_as_quantlib(calendar)
    try:
        target.addHoliday(tuesday)
        assert_as_quantlib(calendar)
        target.removeHoliday(sunday)
        assert_as_quantlib(calendar)
    finally:
        target.removeHoliday(tuesday)
        target.addHoliday(sunday)
    assert_as_quantlib(calendar)


def test_a_bespoke_calendar_is_not_taken_for_another_of_its_name():
    assert_as_quantlib(ql.TARGET())
    bespoke = ql.BespokeCalendar("TARGET")
    for weekday in (ql.Sunday, ql.Saturday):
        bespoke.addWeekend(weekday)
        assert_as_quantlib(bespoke)


def test_quantlibs_calendars_of_one_name_have_the_same_days():
    by_name = {}
    for kind in ql.Calendar.__subclasses__():
        markets = [(value,) for name, value in vars(kind).items() if type(value) is int and name[0] != "_"]
        for arguments in () if kind in (ql.JointCalendar, ql.BespokeCalendar) else markets or [()]:
            calendar = kind(*arguments)
            days = calendar.businessDaysBetween(ql.Date(1, 1, 2013), ql.Date(1, 1, 2060))
            assert by_name.setdefault(calendar.name(), days) == days
    assert len(by_name) > 40


def test_a_table_outlives_the_object_that_lent_its_calendar():
    # A swap lends its calendars in the same way, but freeing one would crash only now and then.
    lender = ql.CalendarVector([ql.TARGET()])
    table = Calendar(lender.front())
    lender[0] = ql.UnitedKingdom()
    boxing_day = ql.Date(26, 12, 2026)
    expected = ql.TARGET().adjust(boxing_day)
    assert expected != ql.UnitedKingdom().adjust(boxing_day)
    assert table.adjust([boxing_day.serialNumber()], ql.Following) == [expected.serialNumber()]
