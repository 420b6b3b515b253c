"""Curves that are a formula fitted to bonds' prices, as QuantLib's `FittedBondDiscountCurve` is."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qlaift import ad
from qlaift._base.types import Floats, Ints
from qlaift._rates.curves.bond_yields import BondYields
from qlaift._rates.curves.layers import Layer, OtherCurves
from qlaift._rates.dates import DayCount
from qlaift._rates.matrices import product
from qlaift.ad._sparse import Sparse

HUMP_RADIUS = 1e-3
HUMP_ANGLE = 100.0  # in radians, for a hump of size one
FORWARD_STEP = 1e-4  # years over which QuantLib takes the forward that it holds beyond a cutoff


class DiscountFunction(Protocol):
    """Discount factors at some times, from parameters in QuantLib's order. At time zero they are one."""

    def __call__(self, parameters: Any, times: Floats) -> Any: ...


def nelson_siegel(parameters: Any, times: Floats) -> Any:
    """With four parameters Nelson and Siegel's curve, and with six Svensson's."""
    humps = (len(parameters) - 2) // 2
    exponent = parameters[0] * times
    for hump in range(humps):
        size, decay = parameters[2 + hump], parameters[2 + humps + hump]
        slope = size if hump else size + parameters[1]
        exponent = exponent - slope * np.expm1(-decay * times) / decay - size * times * np.exp(-decay * times)
    return np.exp(-exponent)


def polynomial(parameters: Any, times: Floats) -> Any:
    return 1 + times[:, None] ** (1 + np.arange(len(parameters))) @ parameters


@dataclass(frozen=True, eq=False)
class ExponentialSplines:
    """A polynomial in exp(−κ t). Unless κ is fixed, it is the last parameter."""

    fixed_decay: float | None

    def __call__(self, parameters: Any, times: Floats) -> Any:
        sizes, decay = (parameters[:-1], parameters[-1]) if self.fixed_decay is None else (parameters, self.fixed_decay)
        sizes = np.concatenate([(1 - sizes.sum()).reshape(1), sizes])
        return np.exp(-decay * np.outer(times, 1.0 + np.arange(len(sizes)))) @ sizes


@dataclass(frozen=True, eq=False)
class CubicBSplines:
    """A sum of cubic B-splines. The second one's size follows from the others."""

    knots: Floats

    def _basis(self, times: Floats) -> Floats:
        """Each spline at each time, by the recursion of Cox and de Boor."""
        gaps = times[:, None] - self.knots
        splines = ((gaps[:, :-1] >= 0) & (gaps[:, 1:] < 0)).astype(float)
        for degree in (1, 2, 3):
            rising = gaps[:, :-degree] / (self.knots[degree:] - self.knots[:-degree])
            splines = rising[:, :-1] * splines[:, :-1] + (1 - rising[:, 1:]) * splines[:, 1:]
        return splines

    def __call__(self, parameters: Any, times: Floats) -> Any:
        splines = self._basis(times)
        at_zero = self._basis(np.zeros(1))[0]
        second = splines[:, 1] / at_zero[1]
        return np.delete(splines - np.outer(second, at_zero), 1, axis=1) @ parameters + second


@dataclass(frozen=True, eq=False)
class BondPrices:
    """Bonds' prices for a face value of one, as matrices on the discount factors at `dates`."""

    dates: Ints
    flows: Sparse  # less the accrued interest of a clean price, paid at settlement
    settlements: Sparse

    def __call__(self, discounts: Any) -> Any:
        return product(self.flows, discounts) / product(self.settlements, discounts)


@dataclass(frozen=True, eq=False)
class FittedBonds(Layer):
    """A formula whose parameters minimise the weighted misses of some bonds' prices.

    They are its coefficients, and a solve of their own on the tape. Weights that depend on the quotes are hidden inputs
    of that solve, which the implicit function theorem differentiates like any other.
    """

    fits_itself = True

    reference: int
    day_count: DayCount
    function: DiscountFunction
    cutoffs: tuple[float, float]  # in years; outside them the forward is flat
    start: Floats
    quotes: Ints
    prices: BondPrices
    weights: Floats | BondYields  # as given, or else the inverse durations at these yields
    may_lack_hump: bool = False  # a Nelson-Siegel or Svensson minimum often has a first hump of exactly zero
    is_solved: bool = True  # if not, the parameters stay at `start`

    def width(self, rates: Floats) -> int:
        return len(self.start)

    def weights_at(self, quoted: Any) -> Any:
        if not isinstance(self.weights, BondYields):
            return self.weights
        return 1 / self.weights.durations(self.weights.yields(quoted))

    def misses(self, parameters: Any, quoted: Any) -> Any:
        """The bonds' fitted rates less the `quoted` ones."""
        return 1 - self.prices(np.exp(self._logs(parameters, self.prices.dates))) - quoted

    def coefficients(self, rates: Any) -> Any:
        if not self.is_solved:
            return self.start
        quoted = rates[self.quotes]
        weights = self.weights_at(quoted)

        def residuals(trial: Any) -> Any:
            misses = weights * self.misses(trial, quoted)
            if not self.may_lack_hump:
                return misses
            # At a hump of zero the Jacobian is singular, though the Hessian is not.
            # These two residuals mend that, and their squares add up to a constant.
            angle = HUMP_ANGLE * trial[2:3]
            return np.concatenate([misses, HUMP_RADIUS * np.sin(angle), HUMP_RADIUS * np.cos(angle)])

        # A taped guess makes every solve start from it, so that no result depends on an earlier one.
        return ad.least_squares(residuals, self.start + 0 * quoted[0])

    def _logs(self, parameters: Any, dates: Ints) -> Any:
        times = self.day_count(self.reference, dates)
        first, last = self.cutoffs
        logs = np.log(self.function(parameters, np.clip(times, first, last)))
        if first > 0:
            logs = logs * np.minimum(times / first, 1.0)
        if times.max(initial=0.0) > last:
            ends = np.log(self.function(parameters, np.array([last, last + FORWARD_STEP])))
            logs = logs + (ends[1] - ends[0]) * (np.maximum(times - last, 0.0) / FORWARD_STEP)
        return logs

    def log_discounts(self, coefficients: Any, dates: Ints, others: OtherCurves) -> Any:
        return self._logs(coefficients, dates)
