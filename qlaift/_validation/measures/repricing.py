"""Prices a sample of trades on QuantLib's curves, at any nodes and quotes and with any zero spreads over them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.arrays import totals
from qlaift._base.types import Floats, Ints, Records
from qlaift._objects.export import construct, native_curve
from qlaift._objects.legs.repricing import ExternalPricer
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.resolve import resolve, split_points
from qlaift._rates.curves.layers import BaseCurve
from qlaift._rates.market.quotes import BASIS_POINT, NO_QUOTE
from qlaift._validation import stock
from qlaift._validation.files import StockBook
from qlaift._validation.reference import cross_rate
from qlaift._validation.refit import Refit
from qlaift._validation.stock.curves import Nodes, ZeroSpreads, spreaded
from qlaift._validation.stock.names import CURVE_DAY_COUNT

_as_bounded_overnight = versions.cast("as_capped_floored_overnight_indexed_coupon")

Spreads = Mapping[int, ZeroSpreads]  # by curve number
SignedFlows = list[tuple[float, Any]]  # QuantLib's cash flows, each with −1 if it is paid


class Repricer:
    """Prices our coupons on the exported curves. It serves markets of the user's objects."""

    method = "QuantLib's curves, on which the cash flows as read are valued"

    def __init__(self, fit: Fit, position: Position) -> None:
        self.fit = fit
        self.position = position
        self._refit: Refit | None = None
        self._at = fit
        self._spreads: Spreads = {}
        self._exported: dict[int, Any] = {}

    def move(self, fit: Fit, spreads: Spreads | None = None) -> None:
        """Moves to the nodes and quotes of `fit`."""
        if fit is not self._at:
            self._exported = {}
        self._at = fit
        self._spreads = spreads or {}

    def refitted(self, moves: Floats) -> Fit:
        """The reference's own fit, after the quotes move by so many bp or pips."""
        self._refit = self._refit or Refit(self.fit)
        return self._refit.at(self.fit.rates + moves * BASIS_POINT)

    def can_shift(self, curve: int) -> bool:
        """Whether every curve that is built on this one simply adds to its zero rates."""
        layers = (layer for other in self.fit.model.curves for layer in other.layers)
        return all(type(layer) is BaseCurve and layer.since is None for layer in layers if curve in layer.base_curves)

    def _with_bases(self, number: int) -> list[int]:
        bases = self.fit.model.curves[number].base_curves
        return [number, *(further for base in bases for further in self._with_bases(base))]

    def curve(self, number: int, dates: Ints) -> Any:
        """A QuantLib curve that is right on the ascending `dates`."""
        if number not in self._exported:
            self._exported[number] = native_curve(self._at, number)
        curve = self._exported[number]
        spreads = [self._spreads[k] for k in self._with_bases(number) if k in self._spreads]
        if not spreads:
            return curve
        # The spreads are Act/365F whatever the curve's own day counter, so their factors are applied date by date.
        reference = curve.referenceDate()
        days = [reference, *(ql.Date(day) for day in dates.tolist() if day > reference.serialNumber())]
        days.append(days[-1] + 1)
        parts = [curve, *(spreaded(ql.FlatForward(reference, 0.0, CURVE_DAY_COUNT), each) for each in spreads)]
        factors = np.prod([[part.discount(day) for day in days] for part in parts], axis=0)
        return construct("DiscountCurve", days, factors.tolist(), CURVE_DAY_COUNT)

    def discounts(self, number: int, dates: Sequence[int]) -> Floats:
        curve = self.curve(number, np.unique(dates))
        return np.array([curve.discount(max(ql.Date(int(day)), curve.referenceDate())) for day in dates])

    def fx_rates(self, curves: Ints) -> Floats:
        """Today's price of each curve's currency in the reporting currency."""
        model = self.fit.model
        todays = {}
        for pair in model.pairs:
            todays[pair.name] = pair.spot if pair.quote == NO_QUOTE else self._at.values[pair.quote]
            if pair.link:
                in_a, in_b = (self.discounts(k, [pair.link.spot_date]).item() for k in pair.link.curves)
                todays[pair.name] *= in_b / in_a
        worth = {k: cross_rate(todays, model.curves[k].currency, self.position.currency) for k in set(curves.tolist())}
        return np.array([worth[k] for k in curves.tolist()])

    def values(self, table: Records, is_converted: bool = True) -> Floats:
        """The coupons' present values, in the reporting currency or else in their own."""
        pricer = ExternalPricer(table, self.position.fixing_context)
        flows = resolve(table, self.position.fixing_context)
        periods: list[Any] = [flows.terms, flows.steps, flows.resets]
        points = np.concatenate([flows.pay, *(each.start for each in periods), *(each.end for each in periods)])
        numbers, dates = split_points(np.unique(points))
        curves = {k: self.curve(k, dates[numbers == k]) for k in set(numbers.tolist()) - {NO_CURVE}}
        values = pricer.values(curves)[0]
        return values * self.fx_rates(pricer.held_in) if is_converted else values

    def npvs(self) -> Floats:
        """Each trade's NPV in the reporting currency."""
        table = self.position.coupons
        return totals(table["owner"], self.values(table), len(self.position))

    def flows(self, trade: int) -> SignedFlows | None:
        """A trade's cash flows, if QuantLib has built them apart from ours and in one currency."""
        return None


class StockRepricer(Repricer):
    """Prices the trades as stock QuantLib builds them from their files."""

    method = "stock QuantLib's curves and trades"

    def __init__(self, fit: Fit, position: Position, market: stock.StockMarket) -> None:
        super().__init__(fit, position)
        self.market = market
        self._book = StockBook(fit, position, market)
        self.move(fit)

    def move(self, fit: Fit, spreads: Spreads | None = None) -> None:
        super().move(fit, spreads)
        self.market.move(self._book.values(fit.rates), nodes_of(fit), spreads)
        self.market.refresh_volatilities()

    def can_shift(self, curve: int) -> bool:
        return True

    def curve(self, number: int, dates: Ints) -> Any:
        return self.market.handles[number].currentLink()

    def npvs(self) -> Floats:
        return self._book.npvs()

    def flows(self, trade: int) -> SignedFlows | None:
        swap = self._book.trades[trade]
        table = self.position.coupons
        if not isinstance(swap, ql.Swap) or table["underlying"][table["owner"] == trade].any():
            return None
        quantity = self.position.quantities[trade]
        legs = range(swap.numberOfLegs())
        return [(-quantity if swap.payer(leg) else quantity, flow) for leg in legs for flow in swap.leg(leg)]

    def fx_rate(self, trade: int) -> float:
        """Today's price in the reporting currency of the one that a trade's `flows` are in."""
        return float(self._book.fx_rates()[trade])


def nodes_of(fit: Fit) -> dict[int, Nodes]:
    return {
        block.curve: Nodes(tuple(block.layer.pillars.tolist()), tuple(fit.parameters[block.parameters]))
        for block in fit.curves.fitted
    }


def accrued_interest(flows: SignedFlows, day: Any) -> float:
    """NaN for an overnight leg with bounds, which QuantLib accrues at its whole period's rate, not the rate to date."""
    if any(_as_bounded_overnight(flow) is not None for _, flow in flows):
        return np.nan
    coupons = [(sign, ql.as_coupon(flow)) for sign, flow in flows if flow.date() > day]
    return float(sum(sign * coupon.accruedAmount(day) for sign, coupon in coupons if coupon is not None))
