"""The coupons of a helper's quote, from the terms that QuantLib shows."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base.errors import naming
from qlaift._base.types import Records
from qlaift._objects.legs.coupons import CouponReader, Leg
from qlaift._objects.legs.vanilla_swaps import plain_ibor_legs
from qlaift._objects.links.context import Linker
from qlaift._objects.native import accessors, private_fields
from qlaift._objects.native.direct_calls import bound, calls
from qlaift._objects.native.helper_classes import CURRENCY_SWAPS, fitted_leg, leg_index, quoted_leg
from qlaift._rates.cashflows.coupons import (
    NO_CURVE,
    NO_INDEX,
    OVER_TODAYS,
    CouponKind,
    by_owner,
    coupons,
    joined,
    par_quote,
    rate_quote,
    simple_rate,
)


class PlacedHelper(NamedTuple):
    """A rate helper, with the numbers of the curve that it fits and the curve that discounts it."""

    id: str
    helper: Any
    kind: str
    curve: int
    index_number: int  # the one that it fits; NO_INDEX if it shows none
    discount: int  # for a cross-currency helper, the collateral curve
    handle: Any  # its discount or collateral handle; None if it takes none


def dates_of(helper: Any) -> tuple[int, int]:
    return helper.earliestDate().serialNumber(), helper.latestRelevantDate().serialNumber()


def future_flows(placed: PlacedHelper, linker: Linker) -> Records:
    """The coupons of an overnight future's rate."""
    helper = placed.helper
    index_registry = linker.context.index_registry
    index = private_fields.overnight_index(helper)
    averaging = private_fields.averaging_method(helper)
    kind = CouponKind.AVERAGED if averaging == ql.RateAveraging.Simple else CouponKind.COMPOUNDED_FUTURE
    number = index_registry.number(index, placed.curve, fixing_days=0)
    dates = dates_of(helper)
    span = float(index_registry.indexes[number].day_count(*dates))
    return rate_quote(simple_rate(kind, number, *dates, span, helper.convexityAdjustment()))


def bond_flows(placed: PlacedHelper, linker: Linker, reader: CouponReader) -> Records:
    """The coupons of a bond's quote: one less the price for a face value of one, as of settlement."""
    bond = placed.helper.bond()
    settlement = bond.settlementDate()
    is_clean = accessors.price_type(placed.helper) == ql.BondPrice.Clean
    leg = Leg(bond.cashflows(), -1 / bond.notional(settlement), placed.curve, linker.index)
    reader.read([leg], 0, settlement.serialNumber() + 1)
    paid = coupons(
        2, kind=CouponKind.PAYMENT, rate=1.0, pay=settlement.serialNumber(), discount=placed.curve, leg=[0, 1]
    )
    if is_clean:
        paid["nominal"][0] += bond.accruedAmount(settlement) / 100
    return joined([reader.take(), paid])


def guessed_basis_legs(placed_helpers: Mapping[int, PlacedHelper], linker: Linker) -> list[Records]:
    """Both legs of each owner's IBOR basis swap, as received, guessed from their paydays.

    One with an index that no curve forecasts is left out.
    """
    context = linker.context
    registry = context.index_registry
    legs = defaultdict[tuple[int, int], list[tuple[Any, ...]]](list)  # by side and index
    for owner, placed in placed_helpers.items():
        with naming(f"quote {placed.id}"):
            flows = [placed.helper.swap().leg(leg) for leg in (0, 1)]
            indexes = list(map(leg_index, flows))
            fitted = fitted_leg(placed.helper)
            numbers = [placed.index_number if leg == fitted else linker.index(indexes[leg]) for leg in (0, 1)]
        if registry.indexes[numbers[1 - fitted]].curve != NO_CURVE:
            for leg, number in enumerate(numbers):
                legs[leg, number].append((flows[leg], indexes[leg], owner, placed.discount))
    tables = []
    for (leg, number), group in sorted(legs.items()):
        same_legs, (index, *_), owners, discounts = zip(*group, strict=True)
        tables.append(plain_ibor_legs(same_legs, index, context, owner=owners, discount=discounts))
        tables[-1]["leg"], tables[-1]["index"] = leg, number
    return tables


def swap_legs(placed: PlacedHelper, linker: Linker, reader: CouponReader) -> Records:
    """Both legs of a helper's swap, as received, read coupon by coupon."""
    swap = placed.helper.swap()
    fitted = fitted_leg(placed.helper)
    context = linker.context
    if placed.kind in CURRENCY_SWAPS:
        curves = [placed.curve if leg == fitted else placed.discount for leg in (0, 1)]
        legs = [Leg(swap.leg(leg), 1.0, curves[leg], linker.index, curves[1 - leg]) for leg in (0, 1)]
    else:
        legs = [Leg(swap.leg(leg), 1.0, placed.discount, linker.index) for leg in (0, 1)]
    if (number := placed.index_number) != NO_INDEX:
        # Its copy of the index is linked to whichever curve fitted it last. A stub may be on other indexes.
        name = context.index_registry.indexes[number].name.upper()
        legs[fitted] = legs[fitted]._replace(
            numbers=lambda coupon_index: number if coupon_index.name().upper() == name else linker.index(coupon_index)
        )
    reader.read(legs, 0, min(context.user_curves[leg.discount].reference for leg in legs))
    table = reader.take()
    # The notionals are in the ratio of today's rate.
    table["reset_fixing"][table["reset_curve"] != NO_CURVE] = OVER_TODAYS
    return table


def _hidden_spread(helper: Any) -> float:
    """An OIS helper's spread, backed out of its implied quote, which is the only place where it shows."""
    swap = helper.swap()
    legs = [bound(swap, "legNPV", 1), bound(swap, "legBPS", 0), bound(swap, "legBPS", 1)]
    implied, value, fixed, floating = calls([bound(helper, "impliedQuote"), *legs])
    return float(round(-(implied * fixed + value * 1e-4) / floating, 14))


def _spread(helper: Any, is_guessed: bool) -> float:
    """The spread on the leg that a swap helper does not quote. A hidden one is guessed to be zero."""
    if isinstance(helper, ql.OISRateHelper):
        return 0.0 if is_guessed else _hidden_spread(helper)
    return float(helper.spread()) if isinstance(helper, ql.SwapRateHelper) else 0.0


def swap_quotes(placed_helpers: Mapping[int, PlacedHelper], legs: Records, guessed: set[int]) -> Records:
    """From the legs of each owner's swap, the coupons of its par rate or spread.

    An OIS helper must be attached to a curve that is alive.
    """
    quoted, spreads, sizes = np.zeros((3, max(placed_helpers) + 1))
    for owner, placed in placed_helpers.items():
        with naming(f"quote {placed.id}"):
            quoted[owner] = quoted_leg(placed.helper)
            spreads[owner] = _spread(placed.helper, owner in guessed)
    np.maximum.at(sizes, legs["owner"], abs(legs["nominal"]))
    is_quoted = legs["leg"] == quoted[legs["owner"]]
    other_coupons = np.compress(~is_quoted, legs)
    other_coupons["rate"] += spreads[other_coupons["owner"]]
    flows = by_owner(par_quote(other_coupons, np.compress(is_quoted, legs)))
    flows["nominal"] /= sizes[flows["owner"]]
    # A stub that blends two indexes has two rows, but accrues the quote once.
    is_repeat = (flows["leg"][:-1] == 1) & (np.diff(flows["start"]) == 0) & (np.diff(flows["owner"]) == 0)
    return np.delete(flows, np.flatnonzero(is_repeat) + 1) if is_repeat.any() else flows
