"""The surface of a `StrippedOptionletAdapter`: caplets that are given, or stripped from flat cap volatilities."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Floats, Ints, Records
from qlaift._dates.time import DayCount, date, serials
from qlaift._objects.legs.coupons import CouponReader, Leg
from qlaift._objects.links.context import Linker
from qlaift._objects.links.tenors import MONTH
from qlaift._objects.market.surfaces import ReadSurface, VolatilityQuotes, asking, discount_curve, percent, quoted
from qlaift._objects.native import option_fields
from qlaift._objects.native.direct_calls import bound
from qlaift._objects.native.option_fields import StripperTerms
from qlaift._rates.cashflows.options import fixing_dates
from qlaift._rates.dates import iso
from qlaift._rates.volatility.grids import Grid
from qlaift._rates.volatility.stripping import StrippedCaplets, forward_periods, last_periods
from qlaift._rates.volatility.surfaces import GivenVolatilities

_Period = tuple[int, int]  # its start and end


def _labels(rows: Sequence[str], strikes: Sequence[float]) -> list[str]:
    return [f"{row} {percent(strike)}" for row in rows for strike in strikes]


def _given(optionlets: Any, quotes: VolatilityQuotes) -> ReadSurface:
    strikes = optionlets.optionletStrikes(0)
    labels = _labels(list(map(iso, serials(optionlets.optionletFixingDates()).tolist())), strikes)
    numbers = quotes.add_grid(optionlets, labels, optionlets.volatilityType() == ql.Normal, is_lazy=False)
    grid = Grid(np.array(optionlets.optionletFixingTimes()), np.array(strikes), False)
    handles = [handle for row in option_fields.quote_rows(optionlets) for handle in row]
    return ReadSurface(GivenVolatilities(grid, numbers.ravel()), quoted(handles))


class _Caps:
    """The caps that a stripper prices, each one period longer than the last."""

    def __init__(self, stripper: Any, terms: StripperTerms, asof: int) -> None:
        self._terms, self._asof = terms, asof
        self._overnight = option_fields.as_overnight_index(terms.ibor_index)
        self.is_overnight = self._overnight is not None
        self.last_fixings = serials(stripper.optionletFixingDates())
        if len(self.last_fixings) < 2:
            raise UnsupportedError("its longest cap leaves fewer than two caplets. Add a longer one.")
        self._step = terms.ibor_index.tenor()
        if self.is_overnight:  # the frequency has no getter
            self._step = ql.Period(max(round(np.diff(self.last_fixings).mean() / MONTH), 1), ql.Months)
        shortest = 1 if self.is_overnight else 2
        self.lengths = [self._step * (shortest + k) for k in range(len(self.last_fixings))]

    def _schedule(self, length: Any) -> Any:
        surface, index = self._terms.term_vol_surface, self._terms.ibor_index
        if self.is_overnight:
            calendar, roll, start = surface.calendar(), surface.businessDayConvention(), surface.referenceDate()
            end = calendar.advance(start, length, roll)
            return ql.Schedule(start, end, self._step, calendar, roll, roll, ql.DateGeneration.Forward, False)
        calendar, roll = index.fixingCalendar(), index.businessDayConvention()
        start = index.valueDate(calendar.adjust(date(self._asof)))
        return ql.Schedule(start, start + length, self._step, calendar, roll, roll, ql.DateGeneration.Backward, False)

    def _leg(self, schedule: Any) -> Any:
        index, lag = self._terms.ibor_index, self._terms.payment_lag
        roll = schedule.businessDayConvention()
        if self.is_overnight:
            return ql.OvernightLeg([1.0], schedule, self._overnight, index.dayCounter(), roll, paymentLag=lag)
        return ql.IborLeg([1.0], schedule, index, index.dayCounter(), roll, paymentLag=lag)

    def periods(self) -> Iterator[tuple[list[_Period], Any]]:
        """From the longest cap down: its periods, and a function that builds their coupons.

        An IBOR cap omits its first period, and an overnight cap is a part of the longest.
        """
        longest = self._schedule(self.lengths[-1])
        for cap in reversed(range(len(self.lengths))):
            schedule = longest if self.is_overnight else self._schedule(self.lengths[cap])
            kept = slice(cap + 1) if self.is_overnight else slice(1, None)
            yield list(pairwise(serials(schedule.dates()).tolist()))[kept], partial(self._coupons, schedule, kept)

    def _coupons(self, schedule: Any, kept: slice) -> list[Any]:
        return list(self._leg(schedule))[kept]


def _distinct_periods(caps: _Caps, discount: int, linker: Linker) -> tuple[Records, Ints, Ints]:
    """The caps' distinct periods as coupons; and for each period of each cap, the cap's number and the period's."""
    numbers: dict[_Period, int] = {}
    flows: list[Any] = []
    by_cap = []
    for periods, build in caps.periods():
        if not numbers.keys() >= set(periods):
            new = {period: flow for period, flow in zip(periods, build(), strict=True) if period not in numbers}
            numbers |= {period: len(numbers) + k for k, period in enumerate(new)}
            flows += new.values()
        by_cap.append([numbers[period] for period in periods])
    by_cap.reverse()
    table = CouponReader(linker).table_of([Leg(flows, 1.0, discount, linker.index)], 0)
    return table, np.repeat(np.arange(len(by_cap)), list(map(len, by_cap))), np.concatenate(by_cap)


def _above_zero(rows: list[Any]) -> Floats:
    """QuantLib strips a volatility of zero from a price that is lost in rounding, and our formulas divide by it."""
    return np.maximum(np.ravel(rows), 1e-30)


def _stripped(stripper: Any, quotes: VolatilityQuotes, linker: Linker) -> ReadSurface:
    context = linker.context
    terms = option_fields.stripper_terms(stripper)
    surface = terms.term_vol_surface
    tenors, strikes = surface.optionTenors(), surface.strikes()
    numbers = quotes.add_grid(surface, _labels(list(map(str, tenors)), strikes), stripper.volatilityType() == ql.Normal)
    discount = discount_curve(terms.ibor_index, terms.discount_curve, linker)
    caps = _Caps(stripper, terms, context.asof)
    periods, cap, period = _distinct_periods(caps, discount, linker)
    fixings = fixing_dates(periods, context.fixing_context())[1]
    if not np.array_equal(fixings[last_periods(cap, period)], caps.last_fixings):
        raise UnsupportedError("its caplets are not one period of its index apart, or a whole number of months.")
    day_count, reference = DayCount(surface.dayCounter()), surface.referenceDate()
    ends = (surface.calendar().advance(reference, length, surface.businessDayConvention()) for length in caps.lengths)
    # Once the evaluation date has moved, a surface may keep the times that its tenors had on the date before.
    linker.links.follow_value(bound(surface, "optionTimes"), surface)
    caplets = StrippedCaplets(
        Grid(day_count(reference.serialNumber(), caps.last_fixings), np.array(strikes), False),
        numbers,
        np.array(surface.optionTimes()),
        day_count(reference.serialNumber(), serials(ends)),
        forward_periods(periods),
        # QuantLib prices an IBOR cap with the time from today, whatever the surface's reference date.
        day_count(reference.serialNumber() if caps.is_overnight else context.asof, fixings),
        cap,
        period,
    )
    rows = [bound(stripper, "optionletVolatilities", row) for row in range(len(caps.lengths))]
    return ReadSurface(caplets, asking(rows, _above_zero))


def read_caplets(adapter: Any, quotes: VolatilityQuotes, linker: Linker) -> ReadSurface:
    optionlets = option_fields.optionlets_of(adapter)
    if optionlets is None:
        raise UnsupportedError("its caplets come from neither an OptionletStripper1 nor a StrippedOptionlet.")
    if isinstance(optionlets, ql.StrippedOptionlet):
        return _given(optionlets, quotes)
    return _stripped(optionlets, quotes, linker)
