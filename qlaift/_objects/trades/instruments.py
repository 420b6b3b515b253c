"""A user's trades as a book keeps them, and the curves that discount them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import InputError, UnsupportedError, warn
from qlaift._objects.links.context import ADD_ITS_CURVE, NO_CURRENCY, Linker
from qlaift._objects.links.curve_options import labelled, refuse_repeats, unwrapped
from qlaift._objects.native.change_detection import Links
from qlaift._rates.cashflows.coupons import NO_CURVE

MOST_LEGS = 100
OPTION_CLASSES = ql.CapFloor, ql.Swaption
_WITH_OPTIONS = (
    ql.CallableBond,
    ql.ConvertibleFixedCouponBond,
    ql.ConvertibleFloatingRateBond,
    ql.ConvertibleZeroCouponBond,
    ql.EquityTotalReturnSwap,
)


class HeldInstrument(NamedTuple):
    """A user's instrument or bare leg, with what a book needs to read it again when the market changes."""

    instrument: Any
    discount: str | None  # as the user named it
    may_bump: bool
    linked: Any  # keeps its curves in a market that finds them
    option: Any  # keeps its volatilities there, and its engine's terms in any market
    is_bumped: bool = False
    reported: int = NO_CURVE  # a curve in the currency of QuantLib's NPV
    links: Links | None = None  # what it depends on, watched for as long as a book holds the trade

    def as_read(self, is_bumped: bool, reported: int, links: Links) -> "HeldInstrument":
        return HeldInstrument(
            self.instrument, self.discount, self.may_bump, self.linked, self.option, is_bumped, reported, links
        )


def is_instrument(candidate: Any) -> bool:
    """Whether `candidate` is a QuantLib instrument or a bare leg."""
    if isinstance(candidate, ql.Instrument):
        return True
    is_sequence = isinstance(candidate, list | tuple | ql.Leg) and len(candidate) > 0
    return is_sequence and all(isinstance(flow, ql.CashFlow) for flow in candidate)


def labelled_trades(trades: Any, first_number: int, keeps_any_index: bool) -> tuple[list[str], list[Any]]:
    """The ids and instruments of a user's trades. Those without labels are numbered from `first_number`.

    A Series' index gives labels if they differ, and unless `keeps_any_index`, if they are not mere row numbers.
    """
    are_records = isinstance(trades, list | tuple) and trades and all(isinstance(row, Mapping) for row in trades)
    trades = unwrapped(trades)
    if are_records or isinstance(trades, str | os.PathLike) or hasattr(trades, "itertuples"):
        raise InputError("a market of QuantLib objects takes QuantLib instruments. For trade files use qlaift.load.")
    ids, instruments = labelled([trades] if is_instrument(trades) else trades, "the trades")
    if ids is None and hasattr(trades, "keys"):
        labels = list(map(str, trades.keys()))
        are_row_numbers = labels == list(map(str, range(len(labels))))
        if len(set(labels)) == len(labels) and (keeps_any_index or not are_row_numbers):
            ids = labels
    ids = ids or [f"#{first_number + position}" for position in range(len(instruments))]
    refuse_repeats("trade ids", ids)
    return ids, list(map(unwrapped, instruments))


def legs_of(instrument: Any) -> list[Any]:
    """The legs of any instrument, or of the swap that it is an option on."""
    if isinstance(instrument, ql.Swaption):
        return legs_of(instrument.underlying())
    if isinstance(instrument, ql.NonstandardSwaption | ql.FloatFloatSwaption):
        return legs_of(instrument.underlyingSwap())
    if isinstance(instrument, ql.Swap):
        return [instrument.leg(leg) for leg in range(min(instrument.numberOfLegs(), MOST_LEGS))]
    if isinstance(instrument, ql.Bond):
        return [instrument.cashflows()]
    if isinstance(instrument, ql.CapFloor):
        return [instrument.floatingLeg()]
    return [instrument] if is_instrument(instrument) and not isinstance(instrument, ql.Instrument) else []


def signed_legs(instrument: Any) -> list[tuple[Sequence[Any], float]]:
    """An instrument's legs, each with 1 if it is received and -1 if it is paid."""
    name = type(instrument).__name__
    if isinstance(instrument, _WITH_OPTIONS):
        raise UnsupportedError(f"{name} is not supported: it has an option or an equity.")
    if isinstance(instrument, ql.Swap) and (count := instrument.numberOfLegs()) <= MOST_LEGS:
        return [(instrument.leg(leg), -1.0 if instrument.payer(leg) else 1.0) for leg in range(count)]
    if isinstance(instrument, ql.Bond):
        return [(instrument.cashflows(), 1.0)]
    if isinstance(instrument, ql.Instrument) or not is_instrument(instrument):
        raise UnsupportedError(
            f"{name} is not supported. Swaps, bonds, FRAs, FX forwards, caps, floors, European swaptions and legs "
            "of cash flows are."
        )
    return [(tuple(instrument), 1.0)]


def _default_discount(linker: Linker, forecasts: set[int], is_outside: bool) -> int:
    """The one curve that discounts trades on the curves `forecasts`; several are an error."""
    context = linker.context
    candidates = {context.discounts[curve] for curve in forecasts} or set(context.discounts)
    if len(candidates) == 1:
        return candidates.pop()
    names = " or ".join(sorted(context.names[curve] for curve in candidates))
    if is_outside:
        raise InputError(f"its engine discounts on a curve outside the market, not on {names}. {ADD_ITS_CURVE}")
    raise InputError(f"it could be discounted on {names}. Name one with discount=.")


def _check_currencies(linker: Linker, discount: int, indexes: set[int]) -> None:
    """Refuses, or warns of, indexes in another currency than the discount curve's."""
    context = linker.context
    for index in map(context.index_registry.indexes.__getitem__, indexes):
        if index.curve != NO_CURVE and context.currencies[index.curve] != context.currencies[discount]:
            held = (f"{context.names[k]} in {context.currencies[k]}" for k in (index.curve, discount))
            raise InputError(
                "its index's curve and its discount curve differ in currency: {} and {}. If one is mislabelled, give "
                "that Curve its currency=; else use one of QuantLib's cross-currency swap classes.".format(*held)
            )
        currency = context.currencies[discount]
        name = context.names[discount]
        if index.currency in ("", currency) or context.user_curves[discount].options.currency:
            continue
        if currency == NO_CURRENCY:
            currency = context.first_currency(index.currency)
            if currency == index.currency:
                continue
        remedy = f'Give each curve its currency, as in Curve(…, currency="{index.currency}").'
        if {discount, index.curve} <= {NO_CURVE, *context.assumed}:
            raise InputError(f"its index is in {index.currency}, while {name} was taken to be in {currency}. {remedy}")
        warn(
            f"trades on {index.name} count as in {currency}, the currency of {name}, not in {index.currency}. {remedy}"
        )


def discount_curve(linker: Linker, handle: Any, named: str | None, indexes: set[int]) -> int:
    """A trade's discount curve: the one its engine's `handle` leads to, else the one named, else its indexes'."""
    context = linker.context
    linked = None if handle is None else linker.curve_at(handle)
    chosen = None if named is None else context.number(named)
    if linked is not None and chosen not in (None, linked):
        warn(
            f"discount={named!r} is not used for trades whose engines discount on {context.names[linked]}. Relink "
            "those engines to change that."
        )
    discount = chosen if linked is None else linked
    if discount is None:
        forecasts = {context.index_registry.indexes[index].curve for index in indexes} - {NO_CURVE}
        discount = _default_discount(linker, forecasts, bool(handle))
    if handle:
        linker.discounts_for(handle, discount)
    _check_currencies(linker, discount, indexes)
    return discount
