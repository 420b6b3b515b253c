"""Plain swaps, read by their schedules and built many at once. This is a guess, which their NPVs must confirm."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.types import Floats, Ints, Records
from qlaift._dates.schedules import forecast_periods
from qlaift._dates.time import DayCount, each_date, serials
from qlaift._objects.links.context import Context
from qlaift._objects.native import private_fields
from qlaift._objects.native.direct_calls import native
from qlaift._rates.cashflows.coupons import CouponKind, coupons
from qlaift.ad._sparse import ranges

_SWAP = ql.FixedVsFloatingSwap
_OIS = ql.OvernightIndexedSwap
_averaging_method = native(_OIS, "averagingMethod")
_ibor_index = native(_SWAP, "iborIndex")


class VanillaSwap(NamedTuple):
    """A swap of fixed against IBOR or compounded overnight rates, with its numbers in the book and the market."""

    swap: Any
    owner: int
    index_number: int
    discount: int


def is_vanilla(swap: Any) -> bool:
    return isinstance(swap, ql.VanillaSwap) or (
        isinstance(swap, _OIS) and _averaging_method(swap.this) == ql.RateAveraging.Compound
    )


def index_of(swap: Any) -> Any:
    """The index of a swap's floating leg."""
    return _ibor_index(swap.this)


def _call_on_all(kind: type, method: str, objects: Iterable[Any]) -> Iterator[Any]:
    """Lazily calls one method of the class `kind` on each object."""
    return map(native(kind, method), map(attrgetter("this"), objects))


def _or_else(kind: type, given: list[Any], default: Callable[[int], Any]) -> list[Any]:
    """Calendars or day counters. Each that is empty is replaced by the default for its position."""
    are_empty = _call_on_all(kind, "empty", given)
    return [default(k) if is_empty else given[k] for k, is_empty in enumerate(are_empty)]


def _ibor_fields(index: Any, start: Ints, end: Ints, context: Context) -> dict[str, Any]:
    calendar = context.index_registry.calendar(index.fixingCalendar())
    fixing, first, last = forecast_periods(calendar, start, end, index.fixingDays())
    last = last if ql.IborCoupon.usingAtParCoupons() else each_date(index.maturityDate, first)
    span = DayCount(index.dayCounter())(first, last)
    return {"kind": CouponKind.IBOR, "fixing": fixing, "first": first, "last": last, "span": span}


def plain_ibor_legs(legs: Sequence[Any], index: Any, context: Context, /, **by_leg: Any) -> Records:
    """Guesses IBOR legs that lie ahead from their paydays: on a nominal of one, at the index's day count."""
    counts = np.array(list(map(len, legs)))
    end = serials(_call_on_all(ql.CashFlow, "date", chain.from_iterable(legs)))
    start = np.roll(end, 1)
    start[np.cumsum(counts) - counts] = serials(ql.as_coupon(flows[0]).accrualStartDate() for flows in legs)
    dates = {"start": start, "end": end, "pay": end, "accrual": DayCount(index.dayCounter())(start, end)}
    columns = {name: np.repeat(values, counts) for name, values in by_leg.items()}
    return coupons(len(end), **dates, **_ibor_fields(index, start, end, context), **columns)


class _Legs:
    """The legs of some swaps, each fixed one before its floating one, with a row for each period."""

    def __init__(self, vanilla_swaps: Sequence[VanillaSwap], context: Context) -> None:
        self._swaps, self._owners, self._indexes, self._discounts = zip(*vanilla_swaps, strict=True)
        self._context = context
        self._schedules = self._of_both("fixedSchedule", "floatingSchedule")
        sizes, days = private_fields.schedule_dates(self._schedules)
        self._leg = np.repeat(np.arange(len(sizes)), sizes - 1)  # of each row
        self._period = ranges(np.zeros_like(sizes), sizes - 1)
        starts = np.arange(len(self._leg)) + self._leg
        self._start = days[starts]
        self._end = days[starts + 1]
        self._pay = self._paydays()
        self._drop_paid()

    def _of_swaps(self, method: str) -> Iterator[Any]:
        return _call_on_all(_SWAP, method, self._swaps)

    def _of_both(self, fixed: str, floating: str) -> list[Any]:
        """For each leg, what its swap's method of that side gives."""
        return list(chain.from_iterable(zip(self._of_swaps(fixed), self._of_swaps(floating), strict=True)))

    def _by_swap(self, values: Sequence[Any]) -> Any:
        """For each row, the value of its swap."""
        return np.repeat(values, 2)[self._leg]

    def _groups(self, keys: Iterable[Any]) -> list[tuple[int, Ints]]:
        """For each distinct key but None, the first leg that has it and the rows of all that do."""
        firsts: dict[Any, int] = {}
        first_of = np.array([firsts.setdefault(key, k) for k, key in enumerate(keys)])[self._leg]
        return [(k, np.flatnonzero(first_of == k)) for key, k in firsts.items() if key is not None]

    def _paydays(self) -> Ints:
        if not versions.PAYMENT_GETTERS:
            return serials(_call_on_all(ql.CashFlow, "date", chain(*self._of_both("fixedLeg", "floatingLeg"))))
        lags = self._of_both("paymentLag", "paymentLag")
        rolls = self._of_both("paymentConvention", "paymentConvention")
        given = [calendar for calendar in self._of_swaps("paymentCalendar") for _ in range(2)]
        own = native(ql.Schedule, "calendar")
        calendars = _or_else(ql.Calendar, given, lambda k: own(self._schedules[k].this))
        pay = np.empty_like(self._end)
        for k, rows in self._groups(zip(_call_on_all(ql.Calendar, "name", calendars), lags, rolls, strict=True)):
            calendar = self._context.index_registry.calendar(calendars[k])
            pay[rows] = calendar.advance(self._end[rows], lags[k], rolls[k])
        return pay

    def _drop_paid(self) -> None:
        context = self._context
        paydays = np.array([context.first_payday(curve) for curve in range(len(context.user_curves))])
        is_due = self._pay >= self._by_swap(paydays[list(self._discounts)].tolist())
        columns = self._leg, self._period, self._start, self._end, self._pay
        self._leg, self._period, self._start, self._end, self._pay = (column[is_due] for column in columns)

    def _nominals(self, are_signed: bool) -> Floats:
        """The nominal of each row. A leg's last nominal holds for its remaining periods."""
        given = self._of_both("fixedNominals", "floatingNominals")
        sizes = np.fromiter(map(len, given), np.int64)
        nominals = np.fromiter(chain.from_iterable(given), np.float64)
        if are_signed:
            is_payer = np.fromiter(self._of_swaps("type"), np.int64) == ql.Swap.Payer
            nominals *= np.repeat(np.where(is_payer[:, None], [-1.0, 1.0], [1.0, -1.0]), sizes)
        places: Ints = (np.cumsum(sizes) - sizes)[self._leg] + np.minimum(self._period, sizes[self._leg] - 1)
        return nominals[places]

    def _fractions(self) -> tuple[Floats, Floats]:
        """Each row's year fraction, and the part of it that lies before the valuation date."""
        given = self._of_both("fixedDayCount", "floatingDayCount")
        indexes = self._context.index_registry.indexes
        counters = _or_else(ql.DayCounter, given, lambda k: indexes[self._indexes[k // 2]].day_count.counter)
        start, end, asof = self._start, self._end, self._context.asof
        accrual, elapsed = np.zeros((2, len(start)))
        for k, rows in self._groups(_call_on_all(ql.DayCounter, "name", counters)):
            fraction = DayCount(counters[k])
            begun = rows[start[rows] < asof]
            accrual[rows] = fraction(start[rows], end[rows])
            elapsed[begun] = fraction(start[begun], np.minimum(end[begun], asof))
        return accrual, elapsed

    def _set_floating(self, table: Records) -> None:
        methods = "lookbackDays", "lockoutDays", "applyObservationShift"
        overnight = [swap for swap in self._swaps if isinstance(swap, _OIS)]
        observations = zip(*(_call_on_all(_OIS, method, overnight) for method in methods), strict=True)
        keys: list[Any] = [None] * len(self._schedules)
        keys[1::2] = [
            (number, next(observations) if isinstance(swap, _OIS) else None)
            for swap, number in zip(self._swaps, self._indexes, strict=True)
        ]
        for k, rows in self._groups(keys):
            number, observation = keys[k]
            index = self._swaps[k // 2].iborIndex()
            start = self._start[rows]
            end = self._end[rows]
            if observation:
                lookback, lockout, is_shifted = observation
                lookback = index.fixingDays() if lookback >= ql.nullInt() else lookback
                fields = {"kind": CouponKind.COMPOUNDED, "first": start, "last": end}
                fields |= {"lookback": lookback, "lockout": lockout, "shifted": is_shifted}
            else:
                fields = _ibor_fields(index, start, end, self._context)
            for name, values in (fields | {"index": number}).items():
                table[name][rows] = values

    def table(self, are_signed: bool) -> Records:
        accrual, elapsed = self._fractions()
        table = coupons(
            len(self._leg),
            kind=CouponKind.FIXED,
            nominal=self._nominals(are_signed),
            rate=np.array(self._of_both("fixedRate", "spread"))[self._leg],
            owner=self._by_swap(self._owners),
            leg=self._leg & 1,
            accrual=accrual,
            elapsed=elapsed,
            pay=self._pay,
            start=self._start,
            end=self._end,
            discount=self._by_swap(self._discounts),
        )
        self._set_floating(table)
        return table


def vanilla_coupons(vanilla_swaps: Sequence[VanillaSwap], context: Context, are_signed: bool = True) -> Records:
    """The unpaid coupons of all the swaps, in their order. Unless `are_signed`, both legs are received."""
    return _Legs(vanilla_swaps, context).table(are_signed) if vanilla_swaps else coupons(0)
