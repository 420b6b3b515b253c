"""Our coupons valued on QuantLib's curves, by the pricer that values them on ours."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._objects.links.context import Context
from qlaift._objects.links.volatilities import Coefficients
from qlaift._objects.native.direct_calls import LazyCalls, discounts, together
from qlaift._rates.cashflows.coupons import NO_CURVE, NO_VOLATILITY
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.resolve import numbered, resolve, split_points
from qlaift._rates.market.pricer import Pricer
from qlaift._rates.matrices import runs
from qlaift.ad._sparse import Sparse

if TYPE_CHECKING:
    from qlaift._rates.volatility.surfaces import VolatilityModel


def log_discounts(curve: Any, dates: Any) -> Floats:
    return np.log(list(discounts(curve, np.asarray(dates))))


class _SampledCurves:
    """Curves whose state is their log discount factors at some points, then the volatilities' coefficients.

    All exchange rates are one.
    """

    def __init__(self, points: Ints, volatilities: Sequence["VolatilityModel"]) -> None:
        self._points = points
        edges = list(accumulate((model.surface.width for model in volatilities), initial=len(points)))
        self.volatilities = list(zip(volatilities, map(slice, edges, edges[1:]), strict=True))
        self.state_size = edges[-1]

    def basis(self, points: Ints) -> tuple[Sparse, list[tuple[int, Ints]]]:
        return Sparse.gather(np.searchsorted(self._points, points), len(self._points)), []

    def log_discounts(self, curve: int, state: Any, dates: Ints) -> NoReturn:
        raise AssertionError("`basis` covers every point")

    def exchange(self, conversions: Sequence[tuple[str, str]]) -> Sparse:
        return Sparse.of([], [], [], (len(conversions), len(self._points)))


class ExternalPricer:
    """Values a coupon table on QuantLib's curves, and on volatility surfaces whose coefficients it asks for."""

    def __init__(
        self,
        table: Records,
        fixing_context: FixingContext,
        volatilities: Sequence[tuple["VolatilityModel", Coefficients]] = (),
    ) -> None:
        flows = resolve(table, fixing_context)
        points, _ = numbered(*flows.all_points())
        self._curves, self._dates = split_points(points)
        sampled = _SampledCurves(points, [model for model, _ in volatilities])
        self._pricer = Pricer(flows, sampled, is_plain=True)
        self._state_size = sampled.state_size
        used = sorted(set(table["volatility"].tolist()) - {NO_VOLATILITY}) if volatilities else []
        self._surfaces = [(sampled.volatilities[k][1], volatilities[k][1]) for k in used]
        # A nominal whose FX rate has yet to fix stays in its own currency.
        self.held_in = flows.discount.copy()
        self.held_in[flows.resets.coupon] = table["reset_curve"][flows.resets.coupon]

    def values(self, curves: Mapping[int, Any], *others: LazyCalls) -> tuple[Floats, list[list[Any]]]:
        """Each coupon's value in the currency of the curve `held_in`, and what `others` gave at the same instant."""
        parts = {curve: rows for curve, rows in runs(self._curves).items() if curve != NO_CURVE}
        results = iter(
            together(
                *(discounts(curves[curve], self._dates[rows]) for curve, rows in parts.items()),
                *(coefficients.ask() for _, coefficients in self._surfaces),
                *others,
            )
        )
        state = np.zeros(self._state_size)
        for rows in parts.values():
            state[rows] = np.log(next(results))
        for place, coefficients in self._surfaces:
            state[place] = coefficients.read(next(results))
        with np.errstate(invalid="ignore"):  # an option without a value gets NaN, which agrees with nothing
            return self._pricer.coupon_values(state), list(results)


def on_users_volatilities(table: Records, context: Context) -> ExternalPricer:
    """A pricer that takes each surface's coefficients from QuantLib's own quotes or calibration."""
    volatilities = [(each.model, each.coefficients) for each in context.volatilities.structures]
    return ExternalPricer(table, context.fixing_context(), volatilities)


def lacks_curve(table: Records, fixing_context: FixingContext, curves: Mapping[int, Any]) -> Bools:
    """The coupons that cannot be valued on `curves`."""
    forecasts = np.array([index.curve for index in fixing_context.indexes] + [NO_CURVE])[table["index"]]
    is_lacking = np.ones(len(fixing_context.currencies) + 2, bool)  # with a spare curve, and NO_CURVE
    is_lacking[[NO_CURVE, *curves]] = False
    return np.asarray(is_lacking[forecasts] | is_lacking[table["discount"]] | is_lacking[table["reset_curve"]])
