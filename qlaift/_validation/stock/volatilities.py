"""A market file's volatility tables as QuantLib's structures, which follow its quotes and curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from qlaift._files.terms.specs import MarketSpec, VolatilitySpec
from qlaift._validation.stock import names

STRIPPING_ACCURACY = 1e-14
OVERNIGHT_CAPLET = "3M"


def _ascending(tenors: Sequence[str]) -> list[str]:
    return sorted(set(tenors), key=lambda tenor: ql.Date(1, 1, 2000) + names.period(tenor))


class VolatilityTable:
    """One table's terms, and its quotes by their place in the grid."""

    def __init__(
        self,
        spec: VolatilitySpec,
        market: MarketSpec,
        quotes: Sequence[Any],
        indexes: Mapping[str, Any],
        handles: Sequence[Any],
    ) -> None:
        self.spec = spec
        self.terms = market.indexes[spec.index]
        self.index = indexes[spec.index]
        self.discount = handles[market.discount_of(market.curve_of(spec.index))]
        self.type = ql.Normal if spec.is_normal else ql.ShiftedLognormal
        self.calendar = names.calendar(self.terms.fixing_calendar)
        points = {k: row.point for k, row in enumerate(market.quotes) if row.point and row.curve == spec.name}
        self.numbers = {(point.expiry, point.swap_tenor, point.strike): k for k, point in points.items()}
        self.expiries = _ascending([point.expiry for point in points.values() if point.expiry])
        self.tenors = _ascending([point.swap_tenor for point in points.values() if point.swap_tenor])
        self.strikes = sorted({point.strike for point in points.values() if point.strike is not None})
        self._quotes = quotes

    def quote(self, expiry: str = "", tenor: str = "", strike: float | None = None) -> Any:
        return ql.QuoteHandle(self._quotes[self.numbers[expiry, tenor, strike]])

    def matrix(self, quotes: Sequence[Sequence[Any]]) -> Any:
        """A `SwaptionVolatilityMatrix` on the table's grid."""
        axes = (list(map(names.period, axis)) for axis in (self.expiries, self.tenors))
        shifts = [[self.spec.shift] * len(self.tenors)] * len(self.expiries)
        matrix = ql.SwaptionVolatilityMatrix(
            self.calendar, ql.ModifiedFollowing, *axes, quotes, names.CURVE_DAY_COUNT, True, self.type, shifts
        )
        matrix.enableExtrapolation()
        return matrix


class StockVolatility:
    """A structure that QuantLib's engines and pricers read through `handle`."""

    def __init__(self, table: VolatilityTable, structure: Any) -> None:
        self.table = table
        self.is_for_engines = True  # or else only `swaption_volatility` has the right values
        if table.spec.is_for_swaptions:
            self.handle = ql.RelinkableSwaptionVolatilityStructureHandle()
        else:
            self.handle = ql.RelinkableOptionletVolatilityStructureHandle()
        self._link(structure)

    def _link(self, structure: Any) -> None:
        self.structure = structure
        structure.enableExtrapolation()
        self.handle.linkTo(structure)

    def reset(self) -> None:
        """Forgets whatever it has kept from earlier quotes."""

    def refresh(self) -> None:
        """Catches up with the quotes and curves, where QuantLib's notifications are not enough."""

    def swaption_volatility(self, time: float, length: float, strike: float) -> float:
        return float(self.structure.volatility(time, length, strike))

    def fitted(self) -> dict[int, float]:
        """By number, its own values of the quotes that it does not match exactly."""
        return {}


def _usual_terms(table: VolatilityTable) -> tuple[Any, ...]:
    return 0, table.calendar, ql.ModifiedFollowing


def _shift(table: VolatilityTable) -> float:
    return 0.0 if table.spec.is_normal else table.spec.shift


def _by_strike(table: VolatilityTable) -> list[list[Any]]:
    return [[table.quote(expiry, "", strike) for strike in table.strikes] for expiry in table.expiries]


class StrippedCaps(StockVolatility):
    def __init__(self, table: VolatilityTable) -> None:
        super().__init__(table, self._stripped(table))

    def reset(self) -> None:
        self._link(self._stripped(self.table))

    def _stripped(self, table: VolatilityTable) -> Any:
        tenors = list(map(names.period, table.expiries))
        flat = ql.CapFloorTermVolSurface(*_usual_terms(table), tenors, table.strikes, _by_strike(table))
        flat.enableExtrapolation()
        self._stripper = ql.OptionletStripper1(
            flat,
            table.index,
            accuracy=STRIPPING_ACCURACY,
            discount=table.discount,
            type=table.type,
            displacement=_shift(table),
            optionletFrequency=names.period(OVERNIGHT_CAPLET) if table.terms.is_overnight else ql.Period(),
            paymentLag=table.terms.payment_lag,
        )
        return ql.StrippedOptionletAdapter(self._stripper)

    def refresh(self) -> None:
        """Only a global setting tells the stripper how its coupons forecast."""
        were_at_par = ql.IborCoupon.usingAtParCoupons()
        try:
            _use_par_coupons(not self.table.terms.indexed_coupons)
            self._stripper.optionletVolatilities(0)
        finally:
            _use_par_coupons(were_at_par)


def _use_par_coupons(at_par: bool) -> None:
    (ql.IborCoupon.createAtParCoupons if at_par else ql.IborCoupon.createIndexedCoupons)()


def at_the_money(table: VolatilityTable) -> Any:
    return table.matrix([[table.quote(expiry, tenor) for tenor in table.tenors] for expiry in table.expiries])


def given_volatility(table: VolatilityTable) -> StockVolatility:
    """A constant, a swaption matrix or a grid of caplets."""
    dynamics = names.CURVE_DAY_COUNT, table.type, _shift(table)
    if not table.expiries:
        constant = ql.ConstantSwaptionVolatility if table.spec.is_for_swaptions else ql.ConstantOptionletVolatility
        return StockVolatility(table, constant(*_usual_terms(table), table.quote(), *dynamics))
    if table.spec.is_for_swaptions:
        return StockVolatility(table, at_the_money(table))
    any_structure = ql.ConstantSwaptionVolatility(*_usual_terms(table), 0.0, *dynamics)
    dates = [any_structure.optionDateFromTenor(names.period(expiry)) for expiry in table.expiries]
    grid = ql.StrippedOptionlet(*_usual_terms(table), table.index, dates, table.strikes, _by_strike(table), *dynamics)
    return StockVolatility(table, ql.StrippedOptionletAdapter(grid))
