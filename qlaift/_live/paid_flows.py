"""The cash that a live book has paid and received. It is kept by coupon, as a fixing may be corrected afterwards."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qlaift._api.book import Book, pricing_inputs
from qlaift._base.types import Floats, Records
from qlaift._measures.theta.exercise import paid_amounts
from qlaift._measures.trade_details import coupon_values
from qlaift._rates.cashflows.coupons import coupons, joined
from qlaift._rates.cashflows.options import SWAPTIONS
from qlaift._rates.cashflows.underlyings import in_use


@dataclass(frozen=True)
class PaidFlows:
    """The netted coupons that have been paid since the start."""

    table: Records = field(default_factory=lambda: coupons(0))
    underlyings: Mapping[int, Records] = field(default_factory=dict)
    amounts: Floats = field(default_factory=lambda: np.empty(0))  # each in its own currency
    fx_rates: Floats = field(default_factory=lambda: np.empty(0))  # at which each was booked
    total: float = 0.0  # in the reporting currency

    @staticmethod
    def of(table: Records, underlyings: Mapping[int, Records], amounts: Floats, fx_rates: Floats) -> "PaidFlows":
        return PaidFlows(table, underlyings, amounts, fx_rates, float(amounts @ fx_rates))

    def plus(self, earlier: Book, later: Book, sign: int) -> "PaidFlows":
        """With the flows between the dates of two versions of one book; or for a sign of −1, without them."""
        position = pricing_inputs(earlier).position
        fit = pricing_inputs(later).fit
        table = position.ledger.trades().netted().coupons
        table = np.compress(table["pay"] <= fit.model.asof, table)
        table["nominal"] *= sign
        underlyings = in_use(position.fixing_context.underlyings, table)
        fixing_context = fit.model.fixing_context.with_underlyings(underlyings)
        amounts = paid_amounts(fit, fixing_context, table, ["the flows that are paid in between"])
        return PaidFlows.of(
            joined([self.table, table]),
            {**self.underlyings, **underlyings},
            np.append(self.amounts, amounts),
            np.append(self.fx_rates, fit.fx_rates(table["discount"], position.currency)),
        )

    def corrected(self, book: Book) -> "PaidFlows":
        """The same flows at the book's fixings.

        One that was paid at a forecast, and has no fixing, stays as it is. So does a swaption's value at its expiry.
        """
        if not len(self.table):
            return self
        fit = pricing_inputs(book).fit
        fixing_context = fit.model.fixing_context.with_underlyings(self.underlyings)
        is_coupon = ~np.isin(self.table["kind"], SWAPTIONS)
        amounts = self.amounts.copy()
        amounts[is_coupon] = coupon_values(fit, fixing_context, np.compress(is_coupon, self.table), discounted=False)
        amounts = np.where(np.isnan(amounts), self.amounts, amounts)
        return PaidFlows.of(self.table, self.underlyings, amounts, self.fx_rates)
