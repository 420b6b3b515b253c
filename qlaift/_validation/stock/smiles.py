"""A table of smiles as QuantLib's SABR cube. Its own fit stops too early to be bumped, so SciPy fits each smile."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.types import Floats
from qlaift._validation.stock import legs, names
from qlaift._validation.stock.volatilities import StockVolatility, VolatilityTable, at_the_money

FIRST_NU = 0.3
JACOBIAN_STEP = 1e-3  # large, since rounding error in the Jacobian moves the minimum
MOST_STEPS = 30
LEAST_STEP = 1e-12
SAME_VOLATILITY = 1e-12  # relative
ANY_MISS = 1e6  # as the cube's tolerance, so that it neither refuses nor fits again


def _jacobian(misses: Callable[[Floats], Floats], at: Floats) -> Floats:
    """By central differences of the fourth order."""
    near, far = (
        np.transpose([misses(at + step) - misses(at - step) for step in size * np.eye(len(at))]) / (2 * size)
        for size in (JACOBIAN_STEP, 2 * JACOBIAN_STEP)
    )
    return np.asarray((4 * near - far) / 3)


def _minimum(misses: Callable[[Floats], Floats], start: Floats) -> Floats:
    """SciPy stops at the square root of rounding error. Gauss-Newton steps go on from there."""
    from scipy.optimize import least_squares

    found = least_squares(misses, start, method="lm", x_scale=1.0).x
    for _ in range(MOST_STEPS):
        step = np.linalg.lstsq(_jacobian(misses, found), misses(found), rcond=None)[0]
        found = found - step
        if abs(step).max() < LEAST_STEP:
            break
    return np.asarray(found)


def _swap_legs(table: VolatilityTable, expiry: Any, tenor: str) -> tuple[Any, Any]:
    """The floating leg of the index's swap from spot after `expiry`, without payment lag; and its annuity."""
    terms = replace(table.terms, payment_lag=0)
    calendar = names.calendar(terms.calendar)
    start = calendar.advance(expiry, terms.spot_lag, ql.Days)
    end = start + names.period(tenor)
    if terms.end_of_month and calendar.isEndOfMonth(start):
        end = ql.Date.endOfMonth(end)
    floating = legs.coupons(table.index, terms, legs.schedule(start, end, terms.float_frequency, terms), [1.0], 0.0)
    annuity = legs.coupons(None, terms, legs.schedule(start, end, terms.fixed_frequency, terms), [1.0], 1.0)
    return ql.Leg(floating), ql.Leg(annuity)


def swap_index(table: VolatilityTable, tenor: str) -> Any:
    """For an overnight index it has a term index on the same curve, which gives the same forwards far sooner."""
    terms, index = table.terms, table.index
    shared = terms.spot_lag, index.currency(), names.calendar(terms.calendar)
    roll = names.ROLLS[terms.roll]
    if terms.is_overnight:
        rules = roll, False, index.dayCounter(), index.forwardingTermStructure()
        index = ql.IborIndex(index.familyName(), names.period(terms.float_frequency), 0, *shared[1:], *rules)
    fixed = names.period(terms.fixed_frequency), roll, names.DAY_COUNTS[terms.fixed_day_count]
    return ql.SwapIndex(index.familyName(), names.period(tenor), *shared, *fixed, index, table.discount)


@dataclass
class _Smile:
    """One point of the grid."""

    expiry: str
    tenor: str
    day: Any  # of the expiry
    time: float
    swap: tuple[Any, Any]
    quotes: list[Any]  # at the money, and then the spreads
    # α, ν, ρ and the forward.
    parameters: list[Any] = field(default_factory=lambda: [ql.SimpleQuote(0.0) for _ in range(4)])
    fitted_to: tuple[float, ...] = ()

    def values(self) -> list[float]:
        return [parameter.value() for parameter in self.parameters]


class SabrSmiles(StockVolatility):
    """The cube has all its parameters fixed, so it only interpolates.

    It takes a β of zero as 1e-7, may round one of 1 out of range, and its swap index lacks some conventions. There,
    four of QuantLib's matrices interpolate α, ν, ρ and the forward instead.
    """

    def __init__(self, table: VolatilityTable) -> None:
        matrix = at_the_money(table)
        self._offsets = [0.0, *table.strikes]
        self._smiles = []
        for expiry, tenor in product(table.expiries, table.tenors):
            day = matrix.optionDateFromTenor(names.period(expiry))
            quotes = [table.quote(expiry, tenor, offset) for offset in (None, *table.strikes)]
            swap = _swap_legs(table, day, tenor)
            self._smiles.append(_Smile(expiry, tenor, day, matrix.timeFromReference(day), swap, quotes))
        handles = np.array([list(map(ql.QuoteHandle, smile.parameters)) for smile in self._smiles])
        self._matrices = [table.matrix(column.reshape(len(table.expiries), -1).tolist()) for column in handles.T]
        super().__init__(table, self._cube(table, matrix))
        self.reset()

    def reset(self) -> None:
        self.is_for_engines = 0 < self.table.spec.beta < 1

    def _cube(self, table: VolatilityTable, matrix: Any) -> Any:
        beta, no_spread = ql.makeQuoteHandle(table.spec.beta), ql.makeQuoteHandle(0.0)
        handles = [list(map(ql.QuoteHandle, smile.parameters)) for smile in self._smiles]
        return ql.SabrSwaptionVolatilityCube(
            ql.SwaptionVolatilityStructureHandle(matrix),
            list(map(names.period, table.expiries)),
            list(map(names.period, table.tenors)),
            sorted(self._offsets),
            [[no_spread] * len(self._offsets)] * len(self._smiles),
            swap_index(table, table.tenors[-1]),
            swap_index(table, table.tenors[0]),
            False,
            [[alpha, beta, nu, rho] for alpha, nu, rho, _ in handles],
            [True] * 4,
            False,
            maxErrorTolerance=ANY_MISS,
            errorAccept=ANY_MISS,
        )

    def _sabr(self, strike: float, time: float, alpha: float, nu: float, rho: float, forward: float) -> float:
        spec = self.table.spec
        parameters = alpha, spec.beta, nu, rho
        return float(ql.shiftedSabrVolatility(strike, forward, time, *parameters, spec.shift, self.table.type))

    def _fit(self, time: float, forward: float, level: float, *spreads: float) -> tuple[float, float, float]:
        """α, ν and ρ. They are sought as ln α, ln ν and artanh ρ, since the formula refuses values out of range."""
        spec = self.table.spec
        if min(level, forward + spec.shift) <= 0:  # as a large bump may make them
            raise RuntimeError(f"a smile of {spec.name} has a volatility or a shifted forward below zero")
        quoted = level + np.array([0.0, *spreads])

        def parameters(free: Floats) -> tuple[float, float, float]:
            return float(np.exp(free[0])), float(np.exp(free[1])), float(np.tanh(free[2]))

        def misses(free: Floats) -> Floats:
            tried = parameters(free)
            fitted = [self._sabr(forward + offset, time, *tried, forward) for offset in self._offsets]
            return np.asarray((fitted - quoted) / level)

        alpha = level * (forward + spec.shift) ** (-spec.beta if spec.is_normal else 1 - spec.beta)
        return parameters(_minimum(misses, np.array([np.log(alpha), np.log(FIRST_NU), 0.0])))

    def _cube_has(self, smile: _Smile) -> bool:
        values = smile.values()
        strike = values[-1] + self._offsets[-1]
        try:
            interpolated = self.structure.volatility(smile.day, names.period(smile.tenor), strike)
        except RuntimeError:  # as when an expiry is no business day of the swaps
            return False
        return bool(abs(interpolated / self._sabr(strike, smile.time, *values) - 1) < SAME_VOLATILITY)

    def refresh(self) -> None:
        for smile in self._smiles:
            floating, annuity = (ql.CashFlows.npv(leg, self.table.discount, False) for leg in smile.swap)
            inputs = floating / annuity, *(quote.value() for quote in smile.quotes)
            if inputs != smile.fitted_to:
                values = *self._fit(smile.time, *inputs), inputs[0]
                for parameter, value in zip(smile.parameters, values, strict=True):
                    parameter.setValue(value)
                smile.fitted_to = inputs
        self.is_for_engines = self.is_for_engines and all(map(self._cube_has, self._smiles))

    def swaption_volatility(self, time: float, length: float, strike: float) -> float:
        return self._sabr(strike, time, *(matrix.volatility(time, length, 0.0) for matrix in self._matrices))

    def fitted(self) -> dict[int, float]:
        values = {}
        for smile in self._smiles:
            parameters = smile.values()
            for offset in self._offsets:
                volatility = self._sabr(parameters[-1] + offset, smile.time, *parameters)
                number = self.table.numbers[smile.expiry, smile.tenor, offset or None]
                values[number] = volatility - smile.quotes[0].value() if offset else volatility
        return values
