"""One table for every cash flow, of trades and of quotes. Its dates are resolved; its fixings are not."""

from bisect import bisect_left, bisect_right
from enum import IntEnum
from typing import Any

import numpy as np

from qlaift._base.types import Ints, Records


class CouponKind(IntEnum):
    """How a coupon's index rate is found. resolve.py has the terms of each."""

    PAYMENT = 0  # the nominal itself
    FIXED = 1
    IBOR = 2
    FRA = 3  # settled at the start, discounted at its own fixing
    COMPOUNDED = 4
    AVERAGED = 5
    AVERAGED_BY_LOG = 6  # QuantLib's approximation of the forecast part by ln(P(start) / P(end))
    COMPOUNDED_FUTURE = 7
    # These are functions of their underlying reset periods, whose interest is vᵢ and year fraction τᵢ.
    SUMMED_PERIODS = 9  # Σ v
    STRAIGHT_COMPOUNDING = 10  # ∏ (1 + v) − 1, where v includes `inner_rate`
    SPREAD_EXCLUSIVE_COMPOUNDING = 11  # ∏ (1 + v) − 1, and `rate` is simple interest
    FLAT_COMPOUNDING = 12  # ∏ (1 + v) − 1, and each period's `rate` · τ grows by the later periods' v
    STUB_FRA = 13  # an FRA on an agreed, interpolated or other index rate
    # See options.py.
    IBOR_OPTION = 14
    COMPOUNDED_OPTION = 15
    SWAPTION = 16
    PAR_YIELD_SWAPTION = 17


AVERAGES = (CouponKind.AVERAGED, CouponKind.AVERAGED_BY_LOG)
FRAS = (CouponKind.FRA, CouponKind.STUB_FRA)
NO_CURVE = NO_INDEX = NO_VOLATILITY = -1
NEVER = 2**30  # the fixing date of a rate that is always forecast
OVER_TODAYS = NEVER + 1  # that of an FX reset that is forecast, and divided by today's rate
# With that, and its own discount curve as `reset_curve`, a coupon is valued as of the date `reset`.

# A row pays nominal · accrual · (gearing · index rate + rate), in the currency of its discount curve.
COUPON = np.dtype(
    [
        ("nominal", "f8"),  # negative if paid
        ("rate", "f8"),  # the fixed rate, or the spread
        ("gearing", "f8"),
        ("owner", "i4"),  # the trade or quote
        ("leg", "i4"),
        # The rest is the coupon's shape. It is compared and hashed as raw bytes, so the row must leave no padding.
        ("accrual", "f8"),
        ("elapsed", "f8"),  # the part of the accrual that lies before the valuation date
        ("span", "f8"),  # an IBOR forecast's year fraction
        ("inner_rate", "f8"),  # a fixed rate or spread that compounds, and so is no part of `rate`; or a strike
        ("underlying", "i8"),  # see underlyings.py
        ("pay", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("fixing", "i4"),  # of an IBOR rate; the last one, if there are several
        ("first", "i4"),  # the period over which the rate is forecast or compounded
        ("last", "i4"),
        ("reset", "i4"),  # the value date of the FX rate that converts the nominal
        ("reset_fixing", "i4"),
        ("index", "i4"),
        ("discount", "i4"),
        ("reset_curve", "i4"),  # if it resets: the discount curve in the currency of the nominal
        ("volatility", "i4"),  # the structure of an option
        ("swap_months", "i2"),  # of a swaption's swap
        ("call_or_put", "i1"),
        ("decays", "?"),  # whether an overnight option's variance dies away within its period
        ("lookback", "i1"),
        ("lockout", "i1"),
        ("kind", "i1"),
        ("shifted", "?"),
    ],
    align=True,
)
SHAPE_OFFSET = 32

_DEFAULTS = {"nominal": 1.0, "accrual": 1.0, "gearing": 1.0, "fixing": NEVER, "reset_fixing": NEVER}
_DEFAULTS |= {"index": NO_INDEX, "discount": NO_CURVE, "reset_curve": NO_CURVE, "volatility": NO_VOLATILITY}
_BLANK = dict.fromkeys(COUPON.names or (), 0) | _DEFAULTS
_RAW = np.dtype((np.void, COUPON.itemsize))  # NumPy copies raw bytes many times faster than field by field
_BLANK_ROW = np.array([tuple(_BLANK.values())], COUPON).view(_RAW)


def coupons(count: int, **columns: Any) -> Records:
    table = np.repeat(_BLANK_ROW, count).view(COUPON)
    for name, values in columns.items():
        table[name] = values
    return table


def simple_rate(kind: CouponKind, index: int, start: int, end: int, span: float, convexity: float) -> Records:
    """One undiscounted coupon that is worth the rate from `start` to `end`: a deposit's, FRA's or future's quote."""
    dates = {"start": start, "end": end, "first": start, "last": end}
    return coupons(1, kind=kind, index=index, span=span, accrual=span, nominal=1 / span, rate=convexity, **dates)


def fra_coupons(index: int, start: Any, end: Any, **columns: Any) -> Records:
    """One for each start, on which it also settles. By default it is forecast over its own period."""
    period = {"pay": start, "start": start, "end": end, "first": start, "last": end, "span": columns["accrual"]}
    return coupons(np.size(start), **{"kind": CouponKind.FRA, "index": index} | period | columns)


def coupon_row(**fields: Any) -> tuple[Any, ...]:
    """One row, for a table that is built with np.array(rows, COUPON)."""
    return tuple((_BLANK | fields).values())


def joined(tables: list[Records]) -> Records:
    return np.concatenate([_BLANK_ROW[:0], *(table.view(_RAW) for table in tables)]).view(COUPON)


def as_words(table: Records) -> Any:
    """The table as a matrix of 64-bit words, in which equal coupons have equal rows."""
    return table.view(np.uint64).reshape(len(table), COUPON.itemsize // 8)


def by_owner(table: Records) -> Records:
    """The rows in the order of their owners, and otherwise as they stand."""
    return np.take(table, np.argsort(table["owner"], kind="stable"))


def rows_of(owner: int, owners: Ints) -> slice:
    """In a table whose owners ascend."""
    return slice(bisect_left(owners, owner), bisect_right(owners, owner))


def as_annuity(table: Records) -> Records:
    """The same periods at a fixed rate of one."""
    annuity = joined([table])
    annuity["kind"] = CouponKind.FIXED
    annuity["rate"] = 1.0
    annuity["index"] = NO_INDEX
    return annuity


def rate_quote(rate: Records) -> Records:
    """A quote's flows are leg 0 over leg 1. For one that is simply a rate, the divisor is one."""
    return joined([rate, coupons(1, kind=CouponKind.PAYMENT, rate=1.0, leg=1)])


def par_quote(other_leg: Records, quoted_leg: Records) -> Records:
    """The rate or spread on `quoted_leg` that makes it worth as much as `other_leg`. Both are received."""
    rest = np.compress(quoted_leg["kind"] != CouponKind.FIXED, quoted_leg)
    rest["nominal"] *= -1
    flows = joined([other_leg, rest, as_annuity(np.compress(quoted_leg["kind"] != CouponKind.PAYMENT, quoted_leg))])
    flows["leg"] = np.arange(len(flows)) >= len(other_leg) + len(rest)
    return flows
