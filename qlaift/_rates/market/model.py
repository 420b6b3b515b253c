"""A market as plain data, whether it came from files or from QuantLib objects."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from qlaift._base.arrays import sorted_unique
from qlaift._base.errors import InputError, suggestion
from qlaift._base.types import Floats, Ints
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.curves.interpolation import mixed_linear_cubic
from qlaift._rates.curves.layers import FittedNodes, Interpolated, Layer
from qlaift._rates.dates import DayCount, iso
from qlaift._rates.market import fx
from qlaift._rates.market.quote_flows import QuoteFlows
from qlaift._rates.market.quotes import Quotes

if TYPE_CHECKING:
    from qlaift._rates.volatility.surfaces import VolatilityModel

MOST_PILLARS = 2000
MOST_CURVES = 100
_Nodes = TypeVar("_Nodes", bound=Interpolated)


@dataclass(frozen=True, eq=False)
class CurveModel:
    """One curve of a market. Its log discount function is the sum of its layers."""

    name: str
    currency: str
    reference: int
    day_count: DayCount  # of its zero rates and forwards, where results show them
    layers: tuple[Layer, ...]
    discount: int  # the curve that discounts this one's quotes, and the trades on its indexes

    def times(self, dates: Any) -> Floats:
        return self.day_count(self.reference, dates)

    def require_dates(self, dates: Ints) -> None:
        """Raises if a date lies before the curve's reference date."""
        if len(dates) and dates.min() < self.reference:
            raise InputError(
                f"curve {self.name} starts on {iso(self.reference)}, but a cash flow needs it on "
                f"{iso(dates.min())}. Give the curve an earlier reference date, or add the fixing."
            )

    @property
    def fitted(self) -> FittedNodes | None:
        """The layer that the calibration solves for, if any."""
        return next((layer for layer in self.layers if isinstance(layer, FittedNodes)), None)

    @property
    def base_curves(self) -> list[int]:
        """The numbers of the curves that this one is built on."""
        return [curve for layer in self.layers for curve in layer.base_curves]


@dataclass(frozen=True, eq=False)
class MarketModel:
    """A market's curves, quotes, fixings, pairs and volatilities. Building one runs the checks of every source."""

    fixing_context: FixingContext
    curves: tuple[CurveModel, ...]
    quotes: Quotes
    currency: str | None
    pairs: tuple[fx.Pair, ...]
    volatilities: tuple["VolatilityModel", ...] = ()

    def __post_init__(self) -> None:
        _check_pillars(self.curves)
        _check_dependencies(self)
        fx.refuse_loops(self.pairs)

    @property
    def asof(self) -> int:
        return self.fixing_context.asof

    @cached_property
    def quote_flows(self) -> QuoteFlows:
        return self.quotes.flows(self.fixing_context)

    def with_fixings(self, fixing_context: FixingContext) -> "MarketModel | None":
        """The same curves and quotes with more fixings; None if those could change more than the quotes' flows.

        They do if a quote expires, as its pillar then goes. A volatility structure may hold forwards.
        """
        if self.volatilities:
            return None
        model = replace(self, fixing_context=fixing_context)
        return model if self.quotes.stay_live(model.quote_flows) else None

    def reporting_currency(self, held: Iterable[str]) -> str:
        """The currency in which to add up amounts in the currencies `held`."""
        held = sorted(set(held))
        if self.currency is None and len(held) > 1:
            remedy = f'Give the market a currency, such as currency = "{held[0]}"'
            if not self.pairs:
                remedy += f", and fx rates: under [fx], {held[0]}{held[1]} = its rate"
            raise InputError(f"the book holds {' and '.join(held)}, which cannot be added. {remedy}.")
        return self.currency or (held[0] if held else self.curves[0].currency)


def curve_number(name: str, names: Sequence[str]) -> int:
    if name not in names:
        raise InputError(f"unknown curve {name!r}. {suggestion(str(name), names)}")
    return names.index(name)


def smoothing(value: Any) -> float:
    """A user's smoothing weight, checked."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1e6:
        raise InputError(f"smoothing must be a number from 0 to 1e6, not {value!r}.")
    return float(value)


def fitted_pillars(name: str, number: int, quotes: Quotes, chosen: Ints | None) -> Ints:
    """A curve's pillars: those `chosen`, or else those of its fitted quotes."""
    is_on_curve = quotes.is_fitted & (quotes.curves == number)
    if not is_on_curve.any():
        raise InputError(f"curve {name} has no quote to fit. Add one that is live and has a positive weight.")
    return sorted_unique(quotes.pillars[is_on_curve]) if chosen is None else np.sort(chosen)


def checked_nodes(name: str, layer: _Nodes, linear_until: int | None) -> _Nodes:
    """The layer of curve `name`, if its pillars are sound; made log-linear up to the date `linear_until`, if any."""
    if not len(layer.pillars) or layer.pillars[0] <= layer.reference:
        raise InputError(f"curve {name} needs pillars, all after {iso(layer.reference)}.")
    steps = np.diff(layer.node_times)
    if steps.min() <= 0:
        raise InputError(f"curve {name} has the pillar {iso(layer.pillars[steps.argmin()])} twice. Remove one.")
    if linear_until is None:
        return layer
    return replace(layer, interpolation=mixed_linear_cubic(layer.scheme, linear_until, layer.pillars))


def collateral_root(curve: int, collateral: Mapping[int, int]) -> int:
    """The curve at the end of a curve's chain of collateral. Curves with the same root are under one agreement."""
    for _ in collateral:  # no chain is longer, unless it runs in a circle
        curve = collateral.get(curve, curve)
    return curve


def _check_pillars(curves: Sequence[CurveModel]) -> None:
    count = sum(len(curve.fitted.pillars) for curve in curves if curve.fitted)
    if count > MOST_PILLARS:
        raise InputError(f"the market has {count:,} pillars; the limit is {MOST_PILLARS:,}. Choose fewer.")


def _check_dependencies(model: MarketModel) -> None:
    """Raises if base curves run in a circle, or if a curve depends on one in another currency."""
    curves = model.curves
    try:
        TopologicalSorter({k: curve.base_curves for k, curve in enumerate(curves)}).prepare()
    except CycleError as error:
        names = " and ".join(curves[k].name for k in error.args[1][1:])
        raise InputError(f"the bases of {names} run in a circle. Remove one base.") from None
    needed = {(k, other) for k, curve in enumerate(curves) for other in (curve.discount, *curve.base_curves)}
    forecasts = [index.curve for index in model.fixing_context.indexes]
    needed |= {(curve, forecasts[index]) for curve, index in model.quotes.indexes_used if forecasts[index] != NO_CURVE}
    for curve, other in ((curves[a], curves[b]) for a, b in sorted(needed)):
        if curve.currency != other.currency:
            raise InputError(
                f"curve {curve.name} is in {curve.currency} but depends on {other.name}, in {other.currency}. "
                "Use a curve of the same currency; for another currency's collateral, add a curve fitted to "
                "cross-currency quotes."
            )
