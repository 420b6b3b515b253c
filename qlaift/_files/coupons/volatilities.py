"""A market file's volatility tables as structures, with the dates of their QuantLib counterparts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError
from qlaift._base.types import Floats, Ints, Records
from qlaift._base.words import tenor_days
from qlaift._dates import names
from qlaift._dates.time import date, serials
from qlaift._files.terms.conventions import tenor_end
from qlaift._files.terms.legs import OVERNIGHT_CAP_FREQUENCY, fixed_leg, floating_leg
from qlaift._files.terms.specs import MarketSpec, VolatilitySpec
from qlaift._rates.book.netting import distinct_shapes
from qlaift._rates.cashflows.coupons import par_quote
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.options import fixing_dates
from qlaift._rates.volatility.formulas import Dynamics
from qlaift._rates.volatility.grids import ONE_NODE, Grid
from qlaift._rates.volatility.sabr import SabrCube
from qlaift._rates.volatility.stripping import StrippedCaplets, forward_periods, last_periods
from qlaift._rates.volatility.surfaces import GivenVolatilities, Surface, VolatilityModel
from qlaift._trades.coupons.legs import LegBuilder

DAY_COUNT = "Act/365F"


def _ascending(tenors: Any) -> list[str]:
    return sorted(set(tenors), key=tenor_days)


class VolatilityBuilder:
    """Builds the structure of one table."""

    def __init__(self, spec: VolatilitySpec, market: MarketSpec, builder: LegBuilder, context: FixingContext) -> None:
        self._spec, self._market, self._builder, self._context = spec, market, builder, context
        self._index = market.indexes[spec.index]
        self._discount = market.curves[market.curve_of(spec.index)].discount
        self._calendar = market.calendars[self._index.fixing_calendar].calendar
        self._reference = int(self._calendar.adjust(date(market.asof)).serialNumber())
        self._day_count = names.day_count(DAY_COUNT)
        self._numbers = {
            quote.point[1:]: number
            for number, quote in enumerate(market.quotes)
            if quote.point and quote.curve == spec.name
        }

    def _dates(self, tenors: Sequence[str]) -> Ints:
        reference = date(self._reference)
        return serials(self._calendar.advance(reference, names.period(each), ql.ModifiedFollowing) for each in tenors)

    def _times(self, tenors: Sequence[str]) -> Floats:
        times = self._day_count(self._reference, self._dates(tenors))
        if len(same := np.flatnonzero(np.diff(times, prepend=0.0) <= 0)):
            raise InputError(f"{tenors[same[0]]} ends no later than today or the tenor before it. Remove its quotes.")
        return times

    def _quotes(self, *axes: Sequence[Any]) -> Ints:
        """The quotes' numbers, by expiry, swap tenor and strike."""
        expiries, tenors, strikes = axes
        return np.array([[[self._numbers[a, b, c] for c in strikes] for b in tenors] for a in expiries])

    def _swaps(self, expiries: Sequence[str], tenors: Sequence[str]) -> Records:
        """The swap of each point of a cube. It has no payment lag, as QuantLib's swap indexes have none."""
        terms = replace(self._index, payment_lag=0)
        starts = self._market.calendars[terms.calendar].advance(self._dates(expiries), terms.spot_lag).tolist()
        ends = [tenor_end(start, tenor, terms, self._market.calendars) for start in starts for tenor in tenors]
        dates = np.repeat(starts, len(tenors)), np.array(ends)
        legs = floating_leg(terms, self._discount), fixed_leg(terms, terms.currency, self._discount)
        return par_quote(*(self._builder.unit_legs(leg, *dates).table() for leg in legs))

    def _for_swaptions(self, expiries: Sequence[str], tenors: Sequence[str], offsets: Sequence[float]) -> Surface:
        grid = Grid(self._times(expiries), np.array([int(tenor[:-1]) / 12 for tenor in tenors]), True)
        at_the_money = self._quotes(expiries, tenors, [None]).ravel()
        if not offsets:
            return GivenVolatilities(grid, at_the_money)
        spreads = self._quotes(expiries, tenors, offsets).reshape(grid.size, -1)
        return SabrCube(grid, at_the_money, spreads, np.array(offsets), self._spec.beta, self._swaps(expiries, tenors))

    def _caps(self, longest: str) -> tuple[list[str], Records]:
        """The lengths of the caps, a period apart; and their periods, which they own."""
        index = self._index
        frequency = OVERNIGHT_CAP_FREQUENCY if index.is_overnight else index.tenor
        step = int(frequency[:-1])
        shortest = step if index.is_overnight else 2 * step
        if frequency[-1] != longest[-1] or int(longest[:-1]) < shortest + step:
            raise InputError(f"its longest cap, {longest}, leaves fewer than two caplets of {frequency}. Add a longer.")
        lengths = [f"{count}{frequency[-1]}" for count in range(shortest, int(longest[:-1]) + 1, step)]
        terms = replace(
            index,
            calendar=index.fixing_calendar,
            payment_calendar=index.fixing_calendar,
            float_frequency=frequency,
            roll="ModifiedFollowing" if index.is_overnight else index.index_roll,
            end_of_month=False,
            stub="back" if index.is_overnight else "front",
        )
        start = self._calendar.advance(date(self._reference), 0 if index.is_overnight else index.fixing_days, ql.Days)
        ends = serials(start + names.period(length) for length in lengths)
        starts = np.full(len(ends), start.serialNumber())
        periods = self._builder.unit_legs(floating_leg(terms, self._discount), starts, ends).table()
        return lengths, periods if index.is_overnight else periods[np.diff(periods["owner"], prepend=-1) == 0]

    def _stripped(self, tenors: Sequence[str], strikes: Sequence[float]) -> Surface:
        lengths, periods = self._caps(tenors[-1])
        distinct, period = distinct_shapes(periods)
        fixings = fixing_dates(distinct, self._context)[1]
        cap = periods["owner"].astype(np.int64)
        last = last_periods(cap, period)
        # On a holiday, QuantLib still prices an IBOR cap with the time from that day.
        today = self._reference if self._index.is_overnight else self._market.asof
        return StrippedCaplets(
            Grid(self._day_count(self._reference, fixings[last]), np.array(strikes), False),
            self._quotes(tenors, [""], strikes)[:, 0],
            self._times(tenors),
            self._times(lengths),
            forward_periods(distinct),
            self._day_count(today, fixings),
            cap,
            period,
        )

    def _surface(self) -> Surface:
        if ("", "", None) in self._numbers:
            return GivenVolatilities(ONE_NODE, np.array(list(self._numbers.values())))
        expiries = _ascending(expiry for expiry, _, _ in self._numbers)
        strikes = sorted({strike for _, _, strike in self._numbers if strike is not None})
        if self._spec.is_for_swaptions:
            return self._for_swaptions(expiries, _ascending(tenor for _, tenor, _ in self._numbers), strikes)
        if self._spec.type == "cap_vol":
            return self._stripped(expiries, strikes)
        grid = Grid(self._times(expiries), np.array(strikes), False)
        return GivenVolatilities(grid, self._quotes(expiries, [""], strikes).ravel())

    def model(self) -> VolatilityModel:
        spec = self._spec
        dynamics = Dynamics(spec.is_normal, spec.shift)
        currency = self._index.currency
        return VolatilityModel(spec.name, currency, dynamics, self._reference, self._day_count, self._surface())
