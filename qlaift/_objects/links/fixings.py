"""The indexes that coupons use, with the fixings that QuantLib holds for them and for currency pairs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import warn
from qlaift._base.types import Records
from qlaift._dates.time import Calendar, DayCount, date, serials
from qlaift._objects.native.direct_calls import native
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.indexes import Fixings, Index
from qlaift._rates.cashflows.underlyings import underlying_key

NO_FIXINGS = Fixings(np.empty(0, np.int64), np.empty(0))
_NULL = 1e30  # QuantLib's null is 3.4e38
_indexes_met: dict[str, Any] = {}  # by name, unlinked: QuantLib gives fixings only through an index


def quantlib_index(name: str) -> Any:
    """An unlinked QuantLib index of this name, if this process has met one; otherwise None."""
    return _indexes_met.get(name)


def currency_of(index: Any) -> str:
    """An index's currency code; empty if it has none."""
    currency = index.currency()
    return "" if currency.empty() else str(currency.code())


class _FixingHistory:
    """One index's past fixings, and whether QuantLib's have changed since they were read.

    The values are compared too, because a fixing may be corrected while notifications are off.
    """

    def __init__(self, index: Any, asof: int) -> None:
        # An unlinked clone hears of fixings, but not of every move in the forecast curve.
        self._index = index.clone(ql.YieldTermStructureHandle())
        self._asof = asof
        _indexes_met[index.name()] = self._index
        self._notices = notices = set[None]()
        self._observer = ql.Observer(lambda: notices.add(None))
        self._observer.registerWith(self._index)
        self.read()

    def read(self) -> None:
        self._notices.clear()
        series = self._index.timeSeries()
        self._values = series.values()
        dates = serials(series.dates())
        rates = np.array(self._values, np.float64)
        if len(dates) != len(rates):  # another thread has just added one
            return self.read()
        is_fixed = (dates <= self._asof) & (abs(rates) < _NULL)
        self.fixings = Fixings(dates[is_fixed], rates[is_fixed])

    def has_changed(self) -> bool:
        series = native(ql.Index, "timeSeries")(self._index.this)
        values = native(series.__class__, "values")(series.this)
        if values != self._values and _without_nulls(values) == _without_nulls(self._values):
            self._values = values  # QuantLib may store a null when it looks for a fixing in vain
        return bool(self._notices) or values != self._values


def _without_nulls(values: Sequence[float]) -> list[float]:
    return [value for value in values if abs(value) < _NULL]


class _PairFixings:
    """A currency pair's fixings on the days that coupons need."""

    def __init__(self, source: Any, target: Any) -> None:
        self._pair = ql.ExchangeRate(source, target, 1.0)  # it copies the currencies, which a swap has only lent
        self.rates: dict[int, float | None] = {}  # by day

    def stored(self, day: int) -> float | None:
        """QuantLib's stored rate for a day, never triangulated; None if it has none."""
        source, target = self._pair.source(), self._pair.target()
        try:
            rate = ql.ExchangeRateManager.instance().lookup(source, target, date(day), ql.ExchangeRate.Direct)
        except RuntimeError:
            return None
        return float(rate.rate() if rate.source() == source else 1 / rate.rate())

    def read(self, days: Iterable[int]) -> None:
        self.rates |= {day: self.stored(day) for day in days}

    def has_changed(self) -> bool:
        return any(self.stored(day) != rate for day, rate in self.rates.items())


class IndexRegistry:
    """Numbers the indexes that coupons use, and holds their fixings, reset periods and past exchange rates.

    It only grows, so the numbers and positions in a coupon stay valid.
    """

    def __init__(self, asof: int) -> None:
        self._asof = asof
        self._calendars = dict[str, Calendar]()
        self._fixing_histories: dict[str, _FixingHistory] = {}
        self._numbers: dict[tuple[Any, ...], int] = {}
        self.indexes: list[Index] = []
        self.underlyings: dict[int, Records] = {}
        self._pairs: dict[str, _PairFixings] = {}

    def calendar(self, calendar: Any) -> Calendar:
        """A QuantLib calendar as ours. Those of one name share their table of holidays, unless the user made them."""
        name = "" if calendar.empty() else calendar.name()
        if not name or name not in self._calendars:
            self._calendars[name] = Calendar(calendar)
        return self._calendars[name]

    def _numbered(self, key: tuple[Any, ...], index: Index) -> int:
        self._numbers[key] = len(self.indexes)
        self.indexes.append(index)
        return self._numbers[key]

    def number(self, index: Any, curve: int, fixing_days: int | None = None) -> int:
        """The number of a QuantLib index as `curve` forecasts it. A new one is registered."""
        name = index.name()
        lag = index.fixingDays() if fixing_days is None else fixing_days
        key = name.upper(), curve, lag, index.fixingCalendar().name()
        if (number := self._numbers.get(key)) is not None:
            return number
        if name.upper() not in self._fixing_histories:
            self._fixing_histories[name.upper()] = _FixingHistory(index, self._asof)
        terms = currency_of(index), self.calendar(index.fixingCalendar()), DayCount(index.dayCounter())
        return self._numbered(key, Index(name, *terms, self._fixing_histories[name.upper()].fixings, curve, lag))

    def recall(self, name: str) -> None:
        """Takes up the fixings of an index that another market has met."""
        if name in _indexes_met:
            self.number(_indexes_met[name], NO_CURVE)

    def plain(self, curve: int, name: str) -> int:
        """The number of a curve's index without fixings, for deposits and futures, whose helpers show no index."""
        if (number := self._numbers.get((curve,))) is not None:
            return number
        terms = self.calendar(ql.NullCalendar()), DayCount(ql.Actual360())
        return self._numbered((curve,), Index(f"the rates of {name}", "", *terms, NO_FIXINGS, curve))

    def underlying(self, periods: Records) -> int:
        """Registers a coupon's reset periods, and returns their key."""
        key = underlying_key(periods)
        self.underlyings[key] = periods
        return key

    def need_exchange_rates(self, source: Any, target: Any, days: Sequence[int]) -> None:
        """Reads a pair's fixings for those of `days` that are not in the future, and watches them from now on."""
        if (pair := source.code() + target.code()) not in self._pairs:
            self._pairs[pair] = _PairFixings(source, target)
            if self._pairs[pair].stored(ql.Date.minDate().serialNumber()) is not None:
                warn(
                    f"ExchangeRateManager has a {pair} rate without dates, which stands for every missing fixing. Add "
                    "each with add(rate, day, day)."
                )
        fixings = self._pairs[pair]
        fixings.read(day for day in days if day <= self._asof and day not in fixings.rates)

    def exchange_rates(self) -> dict[str, Fixings]:
        return {
            pair: Fixings.of({day: rate for day, rate in fixings.rates.items() if rate is not None}, self._asof)
            for pair, fixings in self._pairs.items()
        }

    def have_fixings_changed(self) -> bool:
        if any(map(_FixingHistory.has_changed, self._fixing_histories.values())):
            return True
        return any(map(_PairFixings.has_changed, self._pairs.values()))

    def read_again(self) -> None:
        """Takes up QuantLib's present fixings and exchange rates."""
        for history in self._fixing_histories.values():
            history.read()
        for number, index in enumerate(self.indexes):
            if (name := index.name.upper()) in self._fixing_histories:
                self.indexes[number] = replace(index, fixings=self._fixing_histories[name].fixings)
        for fixings in self._pairs.values():
            fixings.read(fixings.rates)
