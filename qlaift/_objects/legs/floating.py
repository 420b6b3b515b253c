"""The rate of one floating coupon, as the fields of one row of the coupon table or of several."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import UnsupportedError, warn
from qlaift._dates.time import date, serials
from qlaift._objects.links.context import Linker
from qlaift._objects.links.volatilities import NO_PRICER, NoModelError
from qlaift._objects.native import private_fields
from qlaift._objects.native.helper_classes import as_stub
from qlaift._objects.native.probe_pricers import PricerProbe
from qlaift._rates.cashflows.coupons import COUPON, CouponKind, coupon_row

Fields = dict[str, Any]
IndexNumbers = Callable[[Any], int]  # from a QuantLib index to its number in the FixingContext


class FloatingRates:
    """Reads the rate terms of IBOR, overnight, stub and multiple-resets coupons."""

    def __init__(self, linker: Linker) -> None:
        self._linker = linker
        self._context = context = linker.context
        self._probe = PricerProbe(context.asof)
        self._indexes: dict[int, Any] = {}
        self._period = cache(self._forecast_period)
        self.is_out_of_date = False  # whether QuantLib's amount for the last coupon read is stale

    def read(self, flow: Any, coupon: Any, shared: Fields, numbers: IndexNumbers) -> list[Fields]:
        """The fields of a flow's rows. `coupon` is the flow as a floating-rate coupon, and `shared` has its dates."""
        self._numbers = numbers
        self.is_out_of_date = False
        if private_fields.is_plain_ibor(coupon):
            return [self._ibor(coupon, shared["end"])]
        if (overnight := ql.as_overnight_indexed_coupon(flow)) is not None:
            return [self._overnight(overnight, shared)]
        if (stub := as_stub(flow)) is not None:
            return self._stub(stub, shared["end"])
        if (several := ql.as_multiple_resets_coupon(flow)) is not None:
            return self._multiple_resets(several, shared)
        if ql.as_iborindex(coupon.index()) is None:
            raise UnsupportedError(f"it has a CMS or other coupon on {coupon.index().name()}, which is not supported.")
        if rows := self._bounded(flow, coupon, shared):
            return rows
        if coupon.fixingDate().serialNumber() >= self._context.asof:
            raise UnsupportedError("a coupon has a cap or floor on a rate that is neither plain IBOR nor overnight.")
        return [self._ibor(coupon, shared["end"])]  # the check of its amount shows whether the option was exercised

    def _bounded(self, flow: Any, coupon: Any, shared: Fields) -> list[Fields]:
        """The rows of a capped or floored IBOR or overnight coupon; none for any other."""
        from qlaift._objects.legs.bounds import BoundedCoupon, with_bounds

        if not (bounded := BoundedCoupon.of(flow, coupon)):
            return []
        if private_fields.pricer_of(bounded.priced) is None:
            raise NoModelError(NO_PRICER)
        underlying = bounded.underlying
        plain = self._overnight(underlying, shared) if bounded.is_overnight else self._ibor(underlying, shared["end"])
        return with_bounds(bounded, plain, shared["nominal"], self._linker)

    def _number(self, index: Any) -> int:
        if (number := self._numbers(index)) not in self._indexes:
            self._indexes[number] = ql.as_iborindex(index)
        return number

    def _forecast_period(
        self, number: int, fixing: int, par_end: int | None = None, fixing_days: int = 0, is_fixing: bool = False
    ) -> tuple[int, int, float]:
        """The start, end and year fraction of a forecast: the index's tenor, or for a par coupon up to `par_end`."""
        index = self._indexes[number]
        calendar = index.fixingCalendar()
        lag = index.fixingDays()
        # Libor's own value date avoids a second calendar's holidays; an ordinary coupon's does not.
        first = index.valueDate(date(fixing)) if is_fixing else calendar.advance(date(fixing), lag, ql.Days)
        if par_end is None:
            last = index.maturityDate(first)
        else:
            last = calendar.advance(calendar.advance(date(par_end), -fixing_days, ql.Days), lag, ql.Days)
            last = max(last, first + 1)
        return first.serialNumber(), last.serialNumber(), index.dayCounter().yearFraction(first, last)

    def fixing(self, index: Any, day: int, numbers: IndexNumbers) -> Fields:
        """The fields of an index's own rate for a fixing date."""
        self._numbers = numbers
        number = self._number(index)
        return _ibor_fields(number, day, self._period(number, day, is_fixing=True))

    def _ibor(self, coupon: Any, end: int) -> Fields:
        number = self._number(coupon.index())
        pricer = private_fields.pricer_of(coupon)
        fixing = coupon.fixingDate().serialNumber()
        is_in_arrears = coupon.isInArrears()
        if is_in_arrears and self._probe.adjusts_in_arrears(pricer) and fixing > self._context.asof:
            raise UnsupportedError("a coupon has a convexity adjustment, as in arrears, which is not supported.")
        is_indexed = is_in_arrears or self._probe.is_indexed(pricer)
        period = self._period(number, fixing) if is_indexed else self._period(number, fixing, end, coupon.fixingDays())
        return _ibor_fields(number, fixing, period) | {"gearing": coupon.gearing(), "rate": coupon.spread()}

    def _stub(self, coupon: Any, end: int) -> list[Fields]:
        """A stub's rows: on the nearest index, or a blend of the two around the accrual end."""
        selection = coupon.stubIndexSelection()
        fixing = coupon.fixingDate().serialNumber()
        rates = [self.fixing(index, fixing, self._numbers) for index in selection.indices()]
        by_end = {rate["last"]: rate for rate in rates}
        before = [day for day in by_end if day <= end]
        after = [day for day in by_end if day > end]
        shares = {min(sorted(by_end), key=lambda day: abs(day - end)): 1.0}
        if selection.convention() == selection.Interpolated and before and after and end not in by_end:
            low = max(before)
            high = min(after)
            shares = {low: (high - end) / (high - low), high: (end - low) / (high - low)}
        return [
            by_end[day] | {"gearing": share * coupon.gearing(), "rate": 0.0 if count else coupon.spread()}
            for count, (day, share) in enumerate(shares.items())
        ]

    def _multiple_resets(self, coupon: Any, shared: Fields) -> list[Fields]:
        """A multiple-resets coupon's rows: an IBOR row for each reset if averaged, and one row if compounded."""
        index = coupon.index()
        gearing = coupon.gearing()
        extra = coupon.rateSpread()
        fractions = coupon.dt()
        rates = [self.fixing(index, day, self._numbers) for day in serials(coupon.fixingDates()).tolist()]
        edges = serials(coupon.valueDates()).tolist()
        asof = self._context.asof
        periods = [
            rate
            | {"start": start, "end": end, "accrual": fraction}
            | {"elapsed": fraction * min(max(asof - start, 0) / (end - start), 1.0)}
            for rate, start, end, fraction in zip(rates, edges, edges[1:], fractions, strict=False)
        ]
        if not self._probe.compounds_resets(private_fields.pricer_of(coupon)):
            spread = gearing * extra + coupon.spread() * shared["accrual"] / sum(fractions)
            return [period | {"gearing": gearing, "rate": spread} for period in periods]
        rows = [coupon_row(**period, owner=number, rate=extra) for number, period in enumerate(periods)]
        key = self._context.index_registry.underlying(np.array(rows, COUPON))
        compounded = {"kind": CouponKind.SPREAD_EXCLUSIVE_COMPOUNDING, "underlying": key, "index": rates[0]["index"]}
        return [compounded | {"gearing": gearing, "rate": coupon.spread()}]

    def _overnight(self, coupon: Any, shared: Fields) -> Fields:
        first = shared["start"]
        last = shared["end"]
        if versions.OVERNIGHT_COUPON_OPTIONS:
            if coupon.compoundSpreadDaily() and coupon.spread():
                raise UnsupportedError("it compounds its spread daily, which is not supported.")
            first = coupon.rateComputationStartDate().serialNumber() or first
            last = coupon.rateComputationEndDate().serialNumber() or last
        is_averaged = coupon.averagingMethod() == ql.RateAveraging.Simple
        number = self._number(coupon.index())
        if first < self._context.asof < last:
            self.is_out_of_date = self._has_skipped_days(coupon, number)
        return {
            "kind": self._probe.average_kind(private_fields.pricer_of(coupon))
            if is_averaged
            else CouponKind.COMPOUNDED,
            "index": number,
            "first": first,
            "last": last,
            "lookback": coupon.fixingDays(),
            "lockout": coupon.lockoutDays(),
            "shifted": coupon.applyObservationShift(),
            "gearing": coupon.gearing(),
            "rate": coupon.spread(),
        }

    def _has_skipped_days(self, coupon: Any, number: int) -> bool:
        """Whether a coupon's telescopic value dates skip days that are now past, which makes its amount stale."""
        dates = serials(coupon.valueDates())
        calendar = self._context.index_registry.indexes[number].calendar
        positions = np.searchsorted(calendar.business_days(dates), dates)
        if not (np.diff(positions)[dates[:-1] <= self._context.asof] > 1).any():
            return False
        warn(
            "coupons with telescopic value dates were built for an earlier evaluation date, so QuantLib's own "
            "amounts for them are out of date. These results use every daily fixing."
        )
        return True


def _ibor_fields(number: int, fixing: int, period: tuple[int, int, float]) -> Fields:
    first, last, span = period
    return {"kind": CouponKind.IBOR, "index": number, "fixing": fixing, "first": first, "last": last, "span": span}
