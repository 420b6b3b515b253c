"""A market file's curves as QuantLib curves: bootstrapped or through given nodes, with any turns and base curve."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.types import Floats
from qlaift._files.terms.specs import CurveSpec, MarketSpec
from qlaift._objects.export import TWINS, Twin, construct, mixed_twin
from qlaift._rates.curves.interpolation import node_values
from qlaift._validation.stock import names
from qlaift._validation.stock.pairs import first_index, link_of

ACCURACY = 1e-15
# QuantLib bootstraps these in one pass. It repeats others until no node moves, which rounding prevents at ACCURACY.
LOCAL = ("log_linear", "flat_forward", "linear_zero", "linear_forward")
ACCURACY_OF_PASSES = 1e-13
_PLAIN_DEPOSIT = 0, ql.NullCalendar(), ql.Unadjusted, False, names.CURVE_DAY_COUNT


class Nodes(NamedTuple):
    """A curve's pillars, and its log discount factors at them."""

    pillars: tuple[int, ...]
    logs: tuple[float, ...]  # of the discount factors, without turns or a base


class ZeroSpreads(NamedTuple):
    """Spreads over a curve's continuously compounded zero rates, on some dates."""

    dates: Sequence[int]
    rates: Sequence[float]


def spreaded(curve: Any, spreads: ZeroSpreads) -> Any:
    """The curve with the spreads added. QuantLib needs two at least, so the last is repeated a day later."""
    dates = [ql.Date(day) for day in (*spreads.dates, spreads.dates[-1] + 1)]
    quotes = [ql.makeQuoteHandle(float(rate)) for rate in (*spreads.rates, spreads.rates[-1])]
    curve.enableExtrapolation()
    return construct("PiecewiseZeroSpreadedTermStructure", ql.YieldTermStructureHandle(curve), quotes, dates)


def pillar(asof: int, tenor: Any) -> int:
    """The serial number of a pillar that is given as a tenor or as a date."""
    return int((ql.Date(asof) + names.period(tenor)).serialNumber() if isinstance(tenor, str) else tenor)


def years(asof: int, pillars: Sequence[int]) -> Floats:
    return np.array([names.CURVE_DAY_COUNT.yearFraction(ql.Date(asof), ql.Date(day)) for day in pillars])


def _sum(first: Any, second: Any) -> Any:
    """The curve whose log discount factors are the sum of two curves'. `first` is a handle."""
    return construct("CompositeZeroYieldStructure", first, ql.YieldTermStructureHandle(second), operator.add)


class StockCurve:
    """Builds the QuantLib curve for one curve of a market file."""

    def __init__(self, market: MarketSpec, spec: CurveSpec, quotes: Sequence[Any], handles: Sequence[Any]) -> None:
        self.spec = spec
        self._today = ql.Date(market.asof)
        self._asof = market.asof
        self._handle = handles[market.curve_named(spec.name)]
        self._base = spec.base and handles[market.curve_named(spec.base)]
        self._linked: Nodes | None = None
        rows = [(row, quote) for row, quote in zip(market.quotes, quotes, strict=True) if row.curve == spec.name]
        zeros = {pillar(market.asof, row.tenor): quote for row, quote in rows if row.kind == "zero" and row.weight}
        self._zeros = {day: zeros[day] for day in sorted(zeros) if day > market.asof}
        turns = [self._jump(market, ql.Date(row.tenor), quote) for row, quote in rows if row.kind == "turn"]
        self._jumps = [list(column) for column in zip(*turns, strict=True)]

    def _jump(self, market: MarketSpec, day: Any, rate: Any) -> tuple[Any, Any]:
        """A turn as QuantLib's jump: a discount factor's quote and its date. QuantLib ignores one not after today."""
        calendar_name = "WeekendsOnly"
        day_count = "Act/360"
        if self.spec.collateral:
            calendar_name = link_of(market, self.spec)[0].calendar
        elif index := next(iter(self.spec.indexes), None) or first_index(market, self.spec.currency):
            calendar_name = market.indexes[index].fixing_calendar
            day_count = market.indexes[index].day_count
        calendar = names.calendar(calendar_name)
        last = calendar.adjust(day, ql.Preceding)
        fraction = names.DAY_COUNTS[day_count].yearFraction(last, calendar.advance(last, 1, ql.Days))
        return ql.QuoteHandle(ql.DerivedQuote(ql.QuoteHandle(rate), lambda value: 1 / (1 + value * fraction))), last

    def given_nodes(self) -> Nodes:
        """The nodes that the curve's zero-rate quotes give now."""
        rates = np.array([quote.value() for quote in self._zeros.values()])
        return Nodes(tuple(self._zeros), tuple(-rates * years(self._asof, list(self._zeros))))

    def _twin(self, pillars: Sequence[int]) -> Twin:
        """The QuantLib classes for the curve's interpolation."""
        if not self.spec.linear_until:
            return TWINS[self.spec.interpolation]
        straight = sum(day <= pillar(self._asof, self.spec.linear_until) for day in pillars)
        name = self.spec.interpolation
        return mixed_twin(straight, is_kruger=name == "kruger_log", is_monotone=name == "monotone_log_cubic")

    def bootstrapped(self, helpers: Sequence[Any], is_global: bool, is_for_bumps: bool) -> Any:
        """QuantLib's piecewise curve on the helpers, bootstrapped globally if `is_global` or if it must be."""
        twin = self._twin([helper.pillarDate().serialNumber() for helper in helpers])
        kind = "Piecewise" + twin.bootstrapped
        arguments = (self._today, helpers, names.CURVE_DAY_COUNT)
        # The iterative bootstrap takes a spline in discount factors below zero, and with jumps it takes no accuracy.
        if is_global or self._jumps or self.spec.interpolation == "cubic_discount":
            versions.GLOBAL_BOOTSTRAP.require("a global bootstrap")
            jumps: Sequence[Any] = self._jumps or ([], [])
            return construct("Global" + kind, *arguments, ql.GlobalBootstrap(ACCURACY), *jumps, *twin.interpolator)
        if is_for_bumps and twin == TWINS["log_linear"]:
            # The same curve, solved for its forwards. After a bump QuantLib finds those in a quarter of the steps.
            kind = "Piecewise" + TWINS["flat_forward"].bootstrapped
        accuracy = ACCURACY if self.spec.interpolation in LOCAL else ACCURACY_OF_PASSES
        return construct(kind, *arguments, ql.IterativeBootstrap(accuracy), *twin.interpolator)

    def _through(self, twin: Twin, nodes: Nodes) -> Any:
        """A QuantLib curve through the nodes, with the curve's turns."""
        times = years(self._asof, nodes.pillars)
        if twin.interpolated:
            data = node_values(twin.quantity, np.append(0.0, times), np.append(0.0, nodes.logs)).tolist()
            dates = [self._today, *map(ql.Date, nodes.pillars)]
            jumps = self._jumps if versions.JUMPS_ON_GIVEN_NODES else []
            rest = ql.NullCalendar(), *jumps, *twin.interpolator
            curve = construct(twin.interpolated, dates, data, names.CURVE_DAY_COUNT, *rest)
            return curve if jumps else self._with_turns(curve)
        # This interpolation exists only in a bootstrap, so a deposit to each pillar pins it.
        deposits = [
            ql.DepositRateHelper(rate, ql.Period(day - self._asof, ql.Days), *_PLAIN_DEPOSIT)
            for day, rate in zip(nodes.pillars, (np.expm1(-np.array(nodes.logs)) / times).tolist(), strict=True)
        ]
        arguments = self._today, deposits, names.CURVE_DAY_COUNT, ql.IterativeBootstrap(ACCURACY_OF_PASSES)
        return self._with_turns(construct("Piecewise" + twin.bootstrapped, *arguments))

    def _with_turns(self, curve: Any) -> Any:
        return _sum(ql.YieldTermStructureHandle(curve), self._turns_alone()) if self._jumps else curve

    def _turns_alone(self) -> Any:
        if versions.JUMPS_ON_GIVEN_NODES:
            return self._through(TWINS["log_linear"], Nodes((self._asof + 1,), (0.0,)))
        at_zero = ql.DepositRateHelper(0.0, ql.Period("1D"), *_PLAIN_DEPOSIT)
        exact = ql.LogLinear(), ql.IterativeBootstrap(ACCURACY)
        return construct(
            "PiecewiseLogLinearDiscount", self._today, [at_zero], names.CURVE_DAY_COUNT, *self._jumps, *exact
        )

    def unlink(self) -> None:
        """Links the curve's handle to a placeholder, as pricers refuse an empty handle."""
        self._handle.linkTo(ql.FlatForward(self._today, 0.0, names.CURVE_DAY_COUNT))
        self._linked = None

    def link(self, nodes: Nodes, spreads: ZeroSpreads | None = None) -> None:
        """Links the curve's handle to a curve through `nodes`, with any `spreads` over it.

        If they have moved by rounding error alone it does nothing, so that QuantLib need not price anything again.
        """
        last = None if spreads else self._linked
        if last and last.pillars == nodes.pillars and np.allclose(last.logs, nodes.logs, rtol=1e-15, atol=1e-16):
            return
        curve = self._through(self._twin(nodes.pillars), nodes) if nodes.pillars else self._turns_alone()
        curve = _sum(self._base, curve) if self.spec.base else curve
        self._handle.linkTo(spreaded(curve, spreads) if spreads else curve)
        self._linked = None if spreads else nodes
