"""Payments that are more than one period on the leg's own rate: compounded ones, and those with a stub rate."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from qlaift._base.types import Ints, Records
from qlaift._rates.cashflows.coupons import NEVER, CouponKind, by_owner, joined
from qlaift._rates.cashflows.underlyings import underlying_key
from qlaift._trades.coupons.faults import LegFaults
from qlaift._trades.coupons.rates import CouponBuilder
from qlaift._trades.coupons.schedules import Periods
from qlaift._trades.terms import BespokeTerms, IborRate, LegTerms, OvernightRate, RateIndex

# What a reset period has in the place of its leg's index: an agreed rate, or one or two other indexes.
StubRate = float | tuple[RateIndex, ...]
_KINDS = {
    "straight": CouponKind.STRAIGHT_COMPOUNDING,
    "flat": CouponKind.FLAT_COMPOUNDING,
    "spread_exclusive": CouponKind.SPREAD_EXCLUSIVE_COMPOUNDING,
    "none": CouponKind.SUMMED_PERIODS,
}


def stub_rates(terms: LegTerms, bespoke: Mapping[int, BespokeTerms], resets: Periods) -> dict[int, StubRate]:
    """The reset periods that are not on their leg's index, by their position in `resets`."""
    rate = terms.rate
    if not isinstance(rate, IborRate):
        return {}
    legs = range(len(resets.has_front_stub)) if rate.front_stub or rate.back_stub else bespoke
    rates: dict[int, StubRate] = {}
    faults = {}
    for leg in legs:
        agreed = bespoke.get(leg, BespokeTerms())
        first, stop = np.searchsorted(resets.owner, [leg, leg + 1]).tolist()
        front = rate.front_stub or agreed.front_stub_rate
        skips = front is not None or (rate.first_fixing_skips_stub and bool(resets.has_front_stub[leg]))
        places = (
            (first, front),
            (first + skips, agreed.first_fixing),
            (stop - 1, rate.back_stub or agreed.back_stub_rate),
        )
        for period, value in places:
            if value is None:
                continue
            if period in rates or period == stop:
                faults[leg] = "it has more stub rates and first fixings than reset periods. Remove one."
            else:
                rates[period] = value
    if faults:
        raise LegFaults(faults)
    return rates


def _reset_coupons(
    terms: LegTerms, resets: Periods, chosen: Ints, pay: Ints, stubs: Mapping[int, StubRate], builder: CouponBuilder
) -> Records:
    """The coupons of the `chosen` reset periods, in order. Each is owned by its period's position in `chosen`."""
    table = builder.on_leg_rate(terms._replace(is_fra=False), resets.start[chosen], resets.end[chosen], pay)
    table["owner"] = np.arange(len(chosen))
    table["pay"] = 0  # they are not discounted, and so are equal whenever they are paid
    if not stubs:
        return table
    assert isinstance(terms.rate, IborRate)
    agreed: dict[int, float] = {}
    on_indexes = defaultdict(list)
    is_stub = np.isin(chosen, list(stubs))
    for row in np.flatnonzero(is_stub).tolist():
        if isinstance(stub := stubs[int(chosen[row])], tuple):
            on_indexes[stub].append(row)
        else:
            agreed[row] = stub
    parts = [table[~is_stub], builder.on_agreed_rates(table[list(agreed)], list(agreed.values()), terms.rate.gearing)]
    for indexes, rows in on_indexes.items():
        parts += builder.on_stub_indexes(table[rows], terms.rate, indexes)
    return by_owner(joined(parts))


def on_reset_periods(
    terms: LegTerms,
    resets: Periods,
    first: Ints,
    counts: Ints,
    pay: Ints,
    stubs: Mapping[int, StubRate],
    builder: CouponBuilder,
) -> tuple[Records, dict[int, Records]]:
    """A coupon for each payment of `counts` reset periods from `first`; and the coupons' underlyings."""
    payment = np.repeat(np.arange(len(first)), counts)
    offsets = np.cumsum(counts) - counts
    within = np.arange(len(payment)) - offsets[payment]
    inner = _reset_coupons(terms, resets, first[payment] + within, pay[payment], stubs, builder)
    starts = np.searchsorted(inner["owner"], offsets)
    inner["owner"] = within[inner["owner"]]

    table = builder.accruals(terms.day_count, resets.start[first], resets.end[first + counts - 1], pay)
    # Year fractions in 30/360 do not add up exactly, and the spread accrues over each reset period.
    for name in ("accrual", "elapsed"):
        table[name] = np.where(counts > 1, np.add.reduceat(inner["nominal"] * inner[name], starts), table[name])
    last_fixing = np.maximum.reduceat(np.where(inner["fixing"] == NEVER, 0, inner["fixing"]), starts)
    table["fixing"] = np.where(last_fixing, last_fixing, NEVER)
    if isinstance(terms.rate, IborRate | OvernightRate):
        table["index"] = builder.index_numbers[terms.rate.index.name]
    table["kind"] = np.where(counts > 1, _KINDS[terms.compounding], CouponKind.SUMMED_PERIODS)
    if terms.is_fra:
        table["kind"] = CouponKind.STUB_FRA

    underlyings: dict[int, Records] = {}
    parts = np.split(inner, starts[1:])
    table["underlying"] = keys = list(map(underlying_key, parts))
    for key, part in zip(keys, parts, strict=True):
        if key not in underlyings:
            underlyings[key] = joined([part])  # a copy, which does not keep the whole table alive
    return table, underlyings
