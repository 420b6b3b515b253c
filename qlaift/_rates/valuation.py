"""Coupons on tapes that take the state to present values, in one currency."""

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError
from qlaift._base.types import Floats, Ints
from qlaift._rates.compact import Entries
from qlaift._rates.coupons import Kind, as_annuity, joined
from qlaift._rates.curves import CurveSet
from qlaift._rates.flows import Flows, resolve
from qlaift._rates.gaps import describe_gaps
from qlaift._rates.indexes import Setting
from qlaift._rates.lots import Lot
from qlaift._rates.matrices import product, stacked
from qlaift._rates.pricing import Pricer
from qlaift._rates.quotes import BASIS_POINT
from qlaift.ad._sparse import Sparse
from qlaift.ad._transforms import trace

TRADES_AT_ONCE = 5000  # bounds the memory that a product of sparse matrices needs on the way


def _tape_of(weights: Sparse, pricer: Pricer, curves: CurveSet) -> _tape.Tape:
    return trace(lambda state: product(weights, pricer.terms(state)), np.zeros(curves.state_size))[0]


def total_tape(flows: Flows, curves: CurveSet, currency: str) -> _tape.Tape:
    """The sum of all the flows. Equal terms net, so it grows with the distinct dates, not with the trades."""
    pricer = Pricer(flows, curves, currency)
    return _tape_of(pricer.weights(np.zeros(len(flows.pay), np.int64), 1), pricer, curves)


def trade_tape(lot: Lot, setting: Setting, curves: CurveSet, currency: str, groups: Ints | None = None) -> _tape.Tape:
    """The value of each trade, or with each trade's number in `groups`, of each group."""
    # A coupon is nominal · rate of its shape's first unit, and if it floats, nominal · gearing of its second.
    floats, is_fra = lot.shapes["kind"] > Kind.FIXED, lot.shapes["kind"] == Kind.FRA
    fixed, floating = as_annuity(lot.shapes), np.compress(floats, lot.shapes)
    fixed[is_fra] = lot.shapes[is_fra]  # an FRA's strike is discounted at its fixing
    fixed["rate"], fixed["gearing"], floating["rate"], floating["gearing"] = 1.0, 0.0, 0.0, 1.0
    units = joined([fixed, floating])
    units["nominal"] = 1.0
    if len((flows := resolve(units, setting)).gaps.date):
        raise InputError(f"fixings are missing: {describe_gaps(flows.gaps, setting)}. {setting.fixings_remedy}")
    pricer, second = Pricer(flows, curves, currency), len(fixed) + np.cumsum(floats) - 1
    unit_weights, parts = pricer.weights(np.arange(len(units)), len(units)), []
    for first in range(0, max(len(lot), 1), TRADES_AT_ONCE):
        starts = lot.starts[first : first + TRADES_AT_ONCE + 1]
        shape, _, nominal, rate, gearing = Entries(*(column[starts[0] : starts[-1]] for column in lot.entries))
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
