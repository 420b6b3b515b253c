"""What files say, as plain data. Dates are serial numbers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import InputError
from qlaift._dates.names import Calendars
from qlaift._dates.time import date
from qlaift._files.terms.conventions import Conventions
from qlaift._rates.market import fx
from qlaift._rates.market.model import collateral_root

TWO_SWAPS = "fixed"  # as `spread_on`: the basis is the gap between two swaps' par rates
US_CALENDAR = "UnitedStates.FederalReserve"


@dataclass(frozen=True)
class CurveSpec:
    name: str
    indexes: tuple[str, ...]  # those that it forecasts
    currency: str
    discount: str
    base: str | None
    collateral: str | None
    interpolation: str
    pillars: tuple[str | int, ...] | None  # tenors and dates
    smoothing: float
    place: str
    linear_until: str | int | None = None  # a tenor or a date


@dataclass(frozen=True)
class VolatilitySpec:
    name: str
    index: str
    is_normal: bool
    shift: float
    beta: float
    place: str
    type: str = ""  # of its quotes, as the quotes file writes it

    @property
    def is_for_swaptions(self) -> bool:
        return self.type == "swaption_vol"


class VolatilityPoint(NamedTuple):
    """Where a volatility quote stands in its table. A constant has no tenors and no strike."""

    type: str  # swaption_vol, cap_vol or caplet_vol
    expiry: str  # or a cap's tenor
    swap_tenor: str
    strike: float | None  # for a swaption, the offset from the forward


@dataclass(frozen=True)
class QuoteSpec:
    id: str
    curve: str  # empty for a spot, and its table for a volatility
    kind: str
    index: str | None  # the one of its curve's that it is on
    # A tenor; a date; the months of an FRA; a future's year and month; two dates; or a spot's pair.
    tenor: str | int | tuple[int, int]
    value: float
    other_index: str | None
    spread_on: str | None
    reset: str | None
    weight: float
    convexity: float
    place: str
    point: VolatilityPoint | None = None


@dataclass(frozen=True)
class PairSpec:
    name: str  # as its spot is written, if it has one
    calendar: str
    spot_lag: int
    payment_lag: int
    pip: float
    # By the market's rule, the calendar on which the lag is counted. None if the file states a calendar or a lag.
    lag_calendar: str | None = None

    def spot_date(self, asof: int, calendars: Calendars) -> int:
        """The day on which a spot trade of `asof` delivers."""
        counted = calendars[self.lag_calendar or self.calendar].calendar
        day = counted.advance(counted.adjust(date(asof)), self.spot_lag, ql.Days)
        if self.lag_calendar:
            day = ql.JointCalendar(calendars[self.calendar].calendar, calendars[US_CALENDAR].calendar).adjust(day)
        return int(day.serialNumber())

    def conventions(self, index: Conventions) -> Conventions:
        """Of a cross-currency swap's leg on `index`, and of a fixed leg against it."""
        return replace(
            index,
            calendar=self.calendar,
            payment_calendar=self.calendar,
            payment_lag=self.payment_lag,
            fixed_frequency="12M",
            float_frequency="3M" if index.is_overnight else index.tenor,
        )


@dataclass(frozen=True)
class MarketSpec:
    path: str
    asof: int
    indexes: dict[str, Conventions]
    curves: tuple[CurveSpec, ...]
    quotes: tuple[QuoteSpec, ...]
    fixings: dict[str, dict[int, float]]  # by index or pair
    fixings_path: str | None  # for messages; it may name several
    currency: str | None
    fx: dict[str, float]
    pair_terms: Mapping[str, Mapping[str, Any]]  # as the market file states them
    allow_large_rates: bool
    files: tuple[str, ...]
    calendars: Calendars = field(compare=False)
    quote_files: tuple[tuple[str, str | None], ...] = ()  # each with its curve, if it is one curve's
    volatilities: tuple[VolatilitySpec, ...] = ()

    @property
    def forecast_indexes(self) -> list[str]:
        return [index for curve in self.curves for index in curve.indexes]

    def with_fixings(self, fixings: Mapping[str, Mapping[int, float]]) -> "MarketSpec":
        """With these fixings added, or in the place of those of the same name and date."""
        histories = {name: {**self.fixings.get(name, {}), **new} for name, new in fixings.items()}
        return replace(self, fixings=self.fixings | histories)

    def curve_of(self, index: str) -> int:
        return next(number for number, curve in enumerate(self.curves) if index in curve.indexes)

    def curve_named(self, name: str) -> int:
        return [curve.name for curve in self.curves].index(name)

    def discount_of(self, curve: int) -> int:
        return self.curve_named(self.curves[curve].discount)

    def conventions_of(self, quote: QuoteSpec) -> Conventions:
        terms = self.indexes[quote.index or ""]
        if quote.kind == "ois" and terms.has_month_end_quotes:
            with suppress(RuntimeError):  # beyond QuantLib's dates, which building the quote reports
                if self.calendars[terms.calendar].calendar.isEndOfMonth(date(self.start_of(quote, terms))):
                    return replace(terms, end_of_month=True)
        return terms

    def start_of(self, swap: QuoteSpec, terms: Conventions) -> int:
        if isinstance(swap.tenor, tuple):
            return swap.tenor[0]
        calendar = self.calendars[terms.calendar].calendar
        return int(calendar.advance(date(self.asof), terms.spot_lag, ql.Days).serialNumber())

    def conventions_in_use(self) -> object:
        indexes = {index: self.indexes[index] for index in self.forecast_indexes}
        volatilities = {volatility.name: replace(volatility, place="") for volatility in self.volatilities}
        return indexes, self.pair_terms, self.calendars.changes, volatilities

    def first_index(self, currency: str) -> Conventions | None:
        return next((own for name in self.forecast_indexes if (own := self.indexes[name]).currency == currency), None)

    @property
    def spots(self) -> dict[str, float]:
        """Quoted or constant, by pair as written."""
        return {str(quote.tenor): quote.value for quote in self.quotes if quote.kind == "fx_spot"} | self.fx

    @property
    def fixing_currencies(self) -> set[str]:
        """Those between which FX fixings count: none if every rate is a constant, as nothing can then reset."""
        if self.spots == self.fx and not any(curve.collateral for curve in self.curves):
            return set()
        paired = {code for pair in self.spots for code in (pair[:3], pair[3:])}
        return paired | {curve.currency for curve in self.curves}

    def pair(self, one: str, other: str) -> PairSpec:
        """The terms of two currencies, in either order."""
        name = other + one if other + one in self.spots else one + other
        currencies = name[:3], name[3:]
        stated = self.pair_terms.get(name, self.pair_terms.get(fx.inverse(name), {}))
        terms = PairSpec(name, self._joined_calendars(currencies), 2, 2, fx.default_pip(name))
        if not stated.keys() & {"calendar", "spot_lag"}:
            # A US holiday moves the spot date only by falling on it.
            counted = self._joined_calendars([code for code in currencies if code != "USD"])
            terms = replace(terms, lag_calendar=counted, spot_lag=1 if name in ("USDCAD", "CADUSD") else 2)
        return replace(terms, **stated)

    def _joined_calendars(self, currencies: Sequence[str]) -> str:
        calendars = [index.fixing_calendar for code in currencies if (index := self.first_index(code))]
        return "+".join(dict.fromkeys(calendars)) or "WeekendsOnly"

    def linked_curves(self, link: CurveSpec) -> dict[str, int]:
        """A curve and its collateral, by currency."""
        numbers = self.curve_named(link.name), self.curve_named(link.collateral or "")
        return {self.curves[number].currency: number for number in numbers}

    def agreement(self, curve: int) -> dict[str, int]:
        """By currency, the curves whose chains of collateral end where this one's does."""
        collateral = {k: self.curve_named(each.collateral) for k, each in enumerate(self.curves) if each.collateral}
        root = collateral_root(curve, collateral)
        return {each.currency: k for k, each in enumerate(self.curves) if collateral_root(k, collateral) == root}

    def discount_curves(self, named: str | None, currencies: tuple[str, ...]) -> tuple[str, ...]:
        """A curve for each currency, under the agreement of the curve `named` or else the only one with them all."""
        numbers = [self.curve_named(named)] if named else range(len(self.curves))
        agreements = [each for number in numbers if set(currencies) <= (each := self.agreement(number)).keys()]
        if agreements:  # pairs form no loop, so at most one agreement has two given currencies
            return tuple(self.curves[agreements[0][currency]].name for currency in currencies)
        if named:
            absent = " or ".join(sorted(set(currencies) - self.agreement(numbers[0]).keys()))
            raise InputError(
                f"discount: no {absent} curve has the collateral of {named}. Name another curve, or add one in "
                f"{absent} whose collateral leads there."
            )
        links = [f"{curve.name} has {curve.collateral}" for curve in self.curves if curve.collateral]
        raise InputError(
            f"its collateral is ambiguous: no {' and '.join(currencies)} curves share theirs"
            + (f" ({', '.join(links)})" if links else "")
            + ". Add a curve in one currency whose collateral is a curve in the other, or give both one collateral."
        )
