"""The coupons of quotes, resolved. A swap has most of the coupons of the next shorter one, so few are distinct."""

from typing import NamedTuple

import numpy as np

from qlaift import _tape
from qlaift._base.types import Bools, Ints, Records
from qlaift._rates.cashflows.coupons import as_words, joined
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.resolve import ResolvedFlows, resolve


class DistinctCoupons(NamedTuple):
    """The coupons of a table, without their owners and legs, and with each stated once."""

    table: Records
    place: Ints  # of each original row in that table

    @staticmethod
    def of(table: Records) -> "DistinctCoupons":
        unowned = joined([table])
        unowned["owner"] = unowned["leg"] = 0
        firsts, place = _tape.number_rows(as_words(unowned))
        return DistinctCoupons(np.take(unowned, firsts), place)

    def resolved(self, fixing_context: FixingContext) -> "QuoteFlows":
        return QuoteFlows(resolve(self.table, fixing_context), self.place)


class QuoteFlows(NamedTuple):
    """The flows of the distinct coupons, and the place among those of each of the quotes' coupons."""

    distinct: ResolvedFlows
    place: Ints

    def are_forecast(self) -> Bools:
        """Which of the quotes' coupons have a rate that has yet to fix."""
        terms = self.distinct.terms
        is_forecast = np.zeros(len(self.distinct.pay), bool)
        is_forecast[terms.coupon[(terms.start != terms.end) | (terms.window >= 0)]] = True
        return is_forecast[self.place]
