"""Plain swaps and helpers are guessed all at once. A wrong guess costs only time, so no other test would notice it."""

import pytest
import QuantLib as ql
from user_desks import ACT360, BOND_BASIS, CALENDAR, MF, TODAY, Quotes, handle_of, priced, schedule, user_desk

import qlaift
from qlaift._objects.legs.coupons import CouponReader
from qlaift._objects.native import private_fields


def test_the_dates_read_from_schedules_are_those_of_their_getter():
    schedules = [schedule(TODAY - 9 * k, TODAY + 400 * k, tenor) for k, tenor in enumerate(("1Y", "1W", "6M"), 1)]
    sizes, days = private_fields.schedule_dates(schedules)
    assert sizes.tolist() == list(map(len, schedules))
    assert days.tolist() == [day.serialNumber() for each in schedules for day in each.dates()]


def test_no_plain_swap_or_helper_is_read_coupon_by_coupon(monkeypatch):
    desk, quotes = user_desk(), Quotes()
    basis = [
        ql.IborIborBasisSwapRateHelper(
            quotes(0.001), ql.Period(tenor), 2, CALENDAR, MF, False, ql.Euribor3M(), desk.six, desk.ois_handle, True
        )
        for tenor in ("1Y", "5Y", "10Y")
    ]
    three = ql.Euribor3M(handle_of(ql.PiecewiseLogLinearDiscount(TODAY, basis, ACT360)))
    seasoned, forward = schedule(TODAY - 400, TODAY + 1500, "1Y"), schedule(TODAY + 90, TODAY + 2000, "3M")
    swaps = [
        *desk.swaps,
        priced(desk, ql.VanillaSwap(ql.Swap.Receiver, 2e7, seasoned, 0.02, BOND_BASIS, forward, three, 0.001, ACT360)),
        priced(
            desk, ql.OvernightIndexedSwap(ql.Swap.Payer, [3e7, 2e7], seasoned, 0.03, BOND_BASIS, desk.estr, 0.002, 2)
        ),
        ql.MakeOIS(ql.Period("7Y"), desk.estr, 0.026, nominal=1e8),
    ]
    monkeypatch.delattr(CouponReader, "read")
    npvs = qlaift.from_quantlib(swaps).risk("trade").trade_npv
    assert npvs == pytest.approx([swap.NPV() for swap in swaps], abs=0.05)
