"""The rates that curves imply for quotes."""

from typing import Any

import numpy as np

from qlaift._base.types import Ints
from qlaift._rates.market.pricer import Pricer
from qlaift._rates.market.quote_flows import QuoteFlows
from qlaift._rates.market.quotes import Quotes
from qlaift._rates.market.state import CurveSet
from qlaift._rates.matrices import product
from qlaift.ad._functions import running_sums
from qlaift.ad._sparse import Sparse


class ImpliedRates:
    """The rates that the curves imply for the quotes `chosen`, as a function of the plain or taped state."""

    def __init__(self, quotes: Quotes, flows: QuoteFlows, curves: CurveSet, chosen: Ints) -> None:
        self._pricer = Pricer(flows.distinct, curves)
        self._count = len(chosen)
        quote_count = len(quotes.ids)
        # The gap between two par rates has legs 2 and 3 too, whose ratio is taken off.
        has_leg = np.diff(quotes.leg_sums.starts) > 0
        gaps = np.flatnonzero(has_leg[2 * quote_count + chosen])
        self._gaps = Sparse.of(gaps, np.arange(len(gaps)), np.ones(len(gaps)), (len(chosen), len(gaps)))
        rows = [chosen, quote_count + chosen, 2 * quote_count + chosen[gaps], 3 * quote_count + chosen[gaps]]
        distinct = quotes.leg_sums.width
        legs = quotes.leg_sums.take(np.concatenate(rows)).times(self._pricer.weights(np.arange(distinct), distinct))
        # A swap's flows are mostly those of the next shorter one, so legs are running sums of what each adds.
        self._steps, self._edges = legs.differenced()

    def legs(self, state: Any) -> tuple[Any, Any]:
        """The numerator and the denominator of each implied rate: the values of the quote's legs 0 and 1."""
        values = running_sums(product(self._steps, self._pricer.terms(state)), self._edges)
        count = self._count
        balance, annuity = values[:count], values[count : 2 * count]
        gaps = (len(values) - 2 * count) // 2
        if gaps:
            balance = balance - annuity * product(self._gaps, values[2 * count : -gaps] / values[-gaps:])
        return balance, annuity

    def __call__(self, state: Any) -> Any:
        balance, annuity = self.legs(state)
        return balance / annuity
