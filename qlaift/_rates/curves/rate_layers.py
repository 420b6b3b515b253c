"""Layers whose quotes are rates: flat curves, forward curves, and spreads over another curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlaift._base.types import Floats, Ints
from qlaift._rates.curves.interpolation import integral_entries
from qlaift._rates.curves.interpolators import Interpolator, area, locate, matrix, scaled
from qlaift._rates.curves.layers import Layer, OtherCurves
from qlaift._rates.dates import DayCount
from qlaift._rates.matrices import product
from qlaift.ad._sparse import Sparse


@dataclass(frozen=True, eq=False)
class FlatRate(Layer):
    """One continuously compounded rate."""

    reference: int
    day_count: DayCount
    quote: int

    def coefficients(self, rates: Any) -> Any:
        return rates[self.quote : self.quote + 1]

    def basis(self, dates: Ints, width: int) -> Sparse:
        return Sparse.from_dense(-self.day_count(self.reference, dates)[:, None])


@dataclass(frozen=True, eq=False)
class QuotedRates(Layer):
    """Zero rates or instantaneous forwards on some dates, flat after the last; zero rates before the first too.

    Forwards are integrated from the first date, as in QuantLib, even where that is not the reference date.
    """

    reference: int
    day_count: DayCount
    dates: Ints
    quotes: Ints
    interpolator: Interpolator
    are_forwards: bool

    @cached_property
    def _nodes(self) -> Floats:
        return self.day_count(self.reference, self.dates)

    def coefficients(self, rates: Any) -> Any:
        values = rates[self.quotes]
        joined = np.concatenate([values, *self.interpolator.slopes(self._nodes, values)])
        if not self.are_forwards:
            return joined
        intervals = np.arange(len(self.dates) - 1)
        weights = area(self.interpolator, self._nodes, intervals, np.ones(len(intervals)))
        areas = product(matrix(weights, len(joined)), joined)
        return np.concatenate([[0.0], -np.cumsum(areas), joined])

    def basis(self, dates: Ints, width: int) -> Sparse:
        times = self.day_count(self.reference, dates)
        if self.are_forwards:
            return matrix(scaled(integral_entries(self.interpolator, self._nodes, times), times != 0), width)
        interval, fraction, _ = locate(self._nodes, np.maximum(times, self._nodes[0]))
        return matrix(scaled(self.interpolator.weights(self._nodes, interval, fraction), -times), width)


@dataclass(frozen=True, eq=False)
class CompoundedRates(Layer):
    """Rates that are added to another curve's zero rates, or to none, as simple or compounded ones."""

    base: int | None
    rates: FlatRate | QuotedRates
    frequency: int | None  # None if they are simple

    @property
    def base_curves(self) -> tuple[int, ...]:
        return () if self.base is None else (self.base,)

    def coefficients(self, rates: Any) -> Any:
        return self.rates.coefficients(rates)

    def log_discounts(self, coefficients: Any, dates: Ints, others: OtherCurves) -> Any:
        times = self.rates.day_count(self.rates.reference, dates)
        periods = 1.0 if self.frequency is None else np.where(times > 0, self.frequency * times, 1.0)
        growth = 1.0 if self.base is None else np.exp(-others(self.base, dates) / periods)
        return -periods * np.log(growth - self.rates.log_discounts(coefficients, dates, others) / periods)
