"""Caplet volatilities from flat cap volatilities, as QuantLib's OptionletStripper1 finds them.

For each strike, the price of a cap less that of the next shorter one gives the volatility of its last period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlaift import ad
from qlaift._base.errors import QlaiftError
from qlaift._base.types import Floats, Ints, Records
from qlaift._rates.cashflows.coupons import as_annuity, joined
from qlaift._rates.matrices import product
from qlaift._rates.volatility.grids import Grid, natural_spline
from qlaift._rates.volatility.surfaces import Surface, SurfaceInputs
from qlaift.ad._sparse import Sparse

# Some 25 deviations from the money a price nears underflow and tells nothing, so the caplet keeps the flat volatility.
WORTHLESS = 1e-140


def forward_periods(periods: Records) -> Records:
    """Distinct floating coupons on a notional of one as a surface's `coupons`, each its own owner."""
    periods["owner"] = np.arange(len(periods))
    annuities = as_annuity(periods)
    annuities["leg"] = 1
    return joined([periods, annuities])


def last_periods(cap: Ints, period: Ints) -> Ints:
    """Each cap's last period. The arguments are those of `StrippedCaplets`."""
    return period[np.diff(cap, append=cap[-1] + 1) > 0]


@dataclass(frozen=True)
class StrippedCaplets(Surface):
    """The grid has a row for the last period of each cap, from the shortest to the longest, one period apart."""

    grid: Grid
    quotes: Ints  # the flat volatilities, tenors × strikes
    tenor_times: Floats
    cap_times: Floats  # where each cap reads the spline through the tenors
    periods: Records  # the caps' distinct periods, as `coupons`
    period_times: Floats  # to each one's fixing, as a flat volatility counts it
    # For each period of each cap, in order: the number of the cap, and that of the period.
    cap: Ints
    period: Ints

    @property
    def coupons(self) -> Records:
        return self.periods

    @property
    def solves(self) -> int:
        return len(self.grid.columns)

    @cached_property
    def _last(self) -> Ints:
        return last_periods(self.cap, self.period)

    @cached_property
    def _spline(self) -> Sparse:
        return Sparse.from_dense(natural_spline(self.tenor_times, self.cap_times))

    def _less_shorter(self, columns: Ints, width: int) -> Sparse:
        """The sum over a cap less that over the one before, of values at `columns`: one for each of their periods."""
        count = len(self.cap_times)
        rows = np.array([self.cap, np.minimum(self.cap + 1, count - 1)])
        signs = np.array([np.ones(len(self.cap)), np.where(self.cap + 1 < count, -1.0, 0.0)])
        return Sparse.of(rows, columns, signs, (count, width))

    @cached_property
    def _differences(self) -> Sparse:
        return self._less_shorter(np.arange(len(self.cap)), len(self.cap))

    @cached_property
    def _mismatches(self) -> Sparse:
        """The periods by which a cap differs from the one before, apart from its last. None if the schedules nest."""
        added = self._less_shorter(self.period, len(self.period_times))
        dense = np.zeros((added.height, added.width))
        dense[added.rows, added.columns] = added.weights
        dense[np.arange(added.height), self._last] -= 1
        return Sparse.from_dense(dense)

    def _time_values(self, inputs: SurfaceInputs, flat: Any, strike: float) -> Any:
        """What each last period must be worth beyond its intrinsic value, which would swamp it in the money."""
        dynamics, _, forwards, annuities = inputs
        deviations = flat[self.cap] * np.sqrt(self.period_times[self.period])
        values = annuities[self.period] * dynamics.time_value(forwards[self.period], strike, deviations)
        added = product(self._differences, values)
        if len(self._mismatches.weights):
            sign = 1.0 - 2.0 * (forwards[self._last].mean() > strike)  # floors are stripped below the mean forward
            added = added + product(self._mismatches, annuities * np.maximum(sign * (forwards - strike), 0.0))
        return added / annuities[self._last]

    def _flat(self, inputs: SurfaceInputs, column: int) -> Any:
        return product(self._spline, inputs.quotes[self.quotes[:, column]])

    def _stripped(self, inputs: SurfaceInputs, column: int) -> Any:
        strike = float(self.grid.columns[column])
        flat = self._flat(inputs, column)
        # Far from the money, prices span many magnitudes.
        targets = np.log(self._time_values(inputs, flat, strike) + WORTHLESS)
        forwards = inputs.forwards[self._last]
        flat_deviations = flat * np.sqrt(self.grid.times)

        def misses(ratios: Any) -> Any:
            values = inputs.dynamics.time_value(forwards, strike, ratios * flat_deviations)
            return np.log(values + WORTHLESS * ratios) - targets

        return flat * ad.root(misses, np.ones(len(self.cap_times)))

    def coefficients(self, inputs: SurfaceInputs) -> Any:
        return np.column_stack([self._stripped(inputs, column) for column in range(self.solves)]).ravel()

    def fault(self, inputs: SurfaceInputs, ids: Sequence[str]) -> str | None:
        shift = inputs.dynamics.shift
        if not inputs.dynamics.is_normal and min(inputs.forwards.min(), self.grid.columns[0]) <= -shift:
            return (
                f"its lowest strike is {self.grid.columns[0]:.3%} and its lowest forward {inputs.forwards.min():.3%}, "
                f"and a lognormal cap needs both above the negative of the shift, {shift:.3%}. Raise the shift."
            )
        for column, strike in enumerate(self.grid.columns.tolist()):
            try:
                self._stripped(inputs, column)
            except QlaiftError:
                flat = self._flat(inputs, column)
                values = self._time_values(inputs, abs(flat), strike)
                is_impossible = (flat <= 0) | (values < 0)
                cap = is_impossible.argmax() if is_impossible.any() else values.argmax()
                tenor = min(int(np.searchsorted(self.tenor_times, self.cap_times[cap])), len(self.tenor_times) - 1)
                return (
                    f"quote {ids[self.quotes[tenor, column]]} cannot be stripped: no volatility of the caplet that "
                    f"fixes in {self.grid.times[cap]:.2f} years gives its cap's price. Check that quote against the "
                    "other tenors of its strike."
                )
        return None
