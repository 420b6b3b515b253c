"""Coupons on tapes that take the state to present values, in one currency."""

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.book.compact import CouponAmounts
from qlaift._rates.book.trades import ResolvedTrades
from qlaift._rates.cashflows.coupons import FRAS, NO_INDEX, CouponKind
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.missing_fixings import describe_missing
from qlaift._rates.cashflows.resolve import ResolvedFlows, resolve
from qlaift._rates.market.pricer import Pricer
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._rates.market.state import CurveSet
from qlaift._rates.matrices import product, stacked
from qlaift.ad._sparse import Sparse
from qlaift.ad._transforms import trace

TRADES_AT_ONCE = 5000  # bounds the memory that a product of sparse matrices needs on the way


def _tape_of(weights: Sparse, pricer: Pricer, curves: CurveSet) -> _tape.Tape:
    return trace(lambda state: product(weights, pricer.terms(state)), np.zeros(curves.state_size))[0]


def total_tape(flows: ResolvedFlows, curves: CurveSet, currency: str) -> _tape.Tape:
    """The sum of all the flows. Equal terms net, so it grows with the distinct dates, not with the trades."""
    pricer = Pricer(flows, curves, currency)
    return _tape_of(pricer.weights(np.zeros(len(flows.pay), np.int64), 1), pricer, curves)


def _units(shapes: Records, floats: Bools) -> Records:
    """Each shape at a fixed rate of one, followed by each that `floats` on its index alone."""
    units = np.take(shapes, np.append(np.arange(len(shapes)), np.flatnonzero(floats)))
    fixed, floating = np.split(units, [len(shapes)])
    # An FRA's strike is discounted at its fixing, and a flat spread compounds, so neither is an annuity.
    is_annuity = ~np.isin(fixed["kind"], (*FRAS, CouponKind.FLAT_COMPOUNDING))
    fixed["kind"][is_annuity] = CouponKind.FIXED
    fixed["index"][is_annuity] = NO_INDEX
    fixed["rate"], fixed["gearing"] = 1.0, 0.0
    floating["rate"], floating["gearing"] = 0.0, 1.0
    units["nominal"] = 1.0
    return units


def trade_tape(
    trades: ResolvedTrades, fixing_context: FixingContext, curves: CurveSet, currency: str, groups: Ints | None = None
) -> _tape.Tape:
    """The value of each trade, or with each trade's number in `groups`, of each group."""
    # A coupon is nominal · rate of its shape's first unit, and if it floats, nominal · gearing of its second.
    floats = trades.shapes["kind"] > CouponKind.FIXED
    units = _units(trades.shapes, floats)
    flows = resolve(units, fixing_context.with_underlyings(trades.underlyings))
    if len(flows.missing.date):
        missing = describe_missing(flows.missing, fixing_context)
        raise InputError(f"fixings are missing: {missing}. {fixing_context.fixings_remedy}")
    pricer = Pricer(flows, curves, currency)
    second = len(floats) + np.cumsum(floats) - 1
    unit_weights = pricer.weights(np.arange(len(units)), len(units))
    parts = []
    for first in range(0, max(len(trades), 1), TRADES_AT_ONCE):
        starts = trades.starts[first : first + TRADES_AT_ONCE + 1]
        shape, _, nominal, rate, gearing = CouponAmounts(*(column[starts[0] : starts[-1]] for column in trades.amounts))
        used = np.column_stack([shape, second[shape]]).ravel()
        amounts = np.column_stack([nominal * rate, nominal * gearing * floats[shape]]).ravel()
        parts.append(unit_weights.combined(2 * (starts - starts[0]), used, amounts))
    weights = stacked(parts)
    if groups is not None:
        size = int(groups.max(initial=-1)) + 1, weights.width
        weights = Sparse.of(groups[weights.rows], weights.columns, weights.weights, size)
    return _tape_of(weights, pricer, curves)


def ladders(tape: _tape.Tape, state: Floats, state_jacobian: Floats) -> tuple[Floats, Floats]:
    """Each row's value and ladder: a sparse Jacobian times a dense one, so linear in the number of rows."""
    return tape.replay(state), tape.jacobian(state_jacobian * BASIS_POINT)
