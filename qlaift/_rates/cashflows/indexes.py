"""Indexes and their fixings: all that turns coupons into cash flows, apart from the curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.types import Floats, Ints
from qlaift._rates.cashflows.underlyings import Underlyings
from qlaift._rates.dates import Calendar, DayCount


class Fixings(NamedTuple):
    """The history of an index or a currency pair."""

    dates: Ints  # ascending, none after the valuation date
    rates: Floats

    @staticmethod
    def of(history: Mapping[int, float], asof: int) -> "Fixings":
        dates = sorted(day for day in history if day <= asof)
        return Fixings(np.array(dates, np.int64), np.array([history[day] for day in dates], np.float64))

    def on(self, dates: Any) -> Floats:
        """NaN where there is none."""
        if not len(self.dates):
            return np.full(np.shape(dates), np.nan)
        at = self.dates[:-1].searchsorted(dates)
        return np.where(self.dates[at] == dates, self.rates[at], np.nan)


@dataclass(frozen=True, eq=False)
class Index:
    """An IBOR or overnight index, with its fixings."""

    name: str
    currency: str
    calendar: Calendar
    day_count: DayCount
    fixings: Fixings
    curve: int  # the one that forecasts it; with NO_CURVE only coupons that have fixed can be priced
    fixing_days: int = 0  # from a fixing to the start of the period that it is for


@dataclass(frozen=True, eq=False)
class FixingContext:
    """All that coupons need beside the curves: the date, indexes and fixings. They name those by their places here."""

    asof: int
    indexes: tuple[Index, ...]
    currencies: tuple[str, ...]  # of each curve
    fixings_remedy: str
    fx_fixings: Mapping[str, Fixings] = field(default_factory=dict)  # by pair, as written
    needs_todays_fixing: bool = False
    underlyings: Underlyings = field(default_factory=dict)

    def with_underlyings(self, more: Underlyings) -> "FixingContext":
        return replace(self, underlyings={**self.underlyings, **more}) if more else self

    def fx_rates(self, source: str, target: str, dates: Ints) -> Floats:
        """The fixings of one `source` in `target`, from either way round; NaN where there is none."""
        direct, inverse = (
            self.fx_fixings[pair].on(dates) if pair in self.fx_fixings else np.full(len(dates), np.nan)
            for pair in (source + target, target + source)
        )
        return np.where(np.isnan(direct), 1 / inverse, direct)
