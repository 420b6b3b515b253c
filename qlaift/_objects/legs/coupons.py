"""Legs, coupon by coupon, with the amounts that QuantLib gives for them."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.arrays import totals
from qlaift._base.errors import QlaiftError, UnsupportedError, translated
from qlaift._base.types import Records
from qlaift._dates.time import date
from qlaift._objects.legs import mismatches
from qlaift._objects.legs.floating import Fields, FloatingRates, IndexNumbers
from qlaift._objects.legs.repricing import lacks_curve, on_users_volatilities
from qlaift._objects.links.context import Linker
from qlaift._objects.native.direct_calls import bound, calls, failures, without
from qlaift._objects.native.errors import is_unlinked
from qlaift._rates.cashflows.coupons import AVERAGES, COUPON, NO_CURVE, CouponKind, coupon_row
from qlaift._rates.cashflows.options import OPTIONS

AMOUNT_TOLERANCE = 1e-11  # of the nominal
_OWNER, _KIND = map((COUPON.names or ()).index, ("owner", "kind"))
_as_reset_coupon = versions.cast("as_fx_reset_coupon")
_as_reset_exchange = versions.cast("as_fx_reset_notional_exchange")


class Leg(NamedTuple):
    """QuantLib cash flows, with their direction, their discount curve and a way to number their indexes."""

    flows: Sequence[Any]
    sign: float
    discount: int
    numbers: IndexNumbers
    reset_curve: int = NO_CURVE  # that of the other currency, if there is one


class _Amount(NamedTuple):
    """A flow whose amount QuantLib can give, and its rows."""

    flow: Any
    sign: float
    owner: int
    rows: range


class CouponReader:
    """Collects legs into a coupon table. A row's owner is the number of the trade or quote that it belongs to."""

    def __init__(self, linker: Linker) -> None:
        self._linker = linker
        self._context = linker.context
        self.rates = FloatingRates(linker)
        self._rows: list[tuple[Any, ...]] = []
        self._amounts: list[_Amount] = []
        self._resets: list[tuple[int, float, int, int, int]] = []  # row, nominal, fixing, value date and curve
        self.unchecked: set[int] = set()  # owners for which QuantLib's own numbers are wrong

    def table(self) -> Records:
        table = np.array(self._rows, COUPON)
        for row, *fields in self._resets:
            for name, value in zip(("nominal", "reset_fixing", "reset", "reset_curve"), fields, strict=True):
                table[name][row] = value
        return table

    def reset_dates(self, owner: int) -> list[int]:
        """The FX fixing dates of the last owner read."""
        resets = takewhile(lambda reset: self._rows[reset[0]][_OWNER] == owner, reversed(self._resets))
        return [fixing for _, _, fixing, _, _ in resets]

    def take(self) -> Records:
        """Returns the table, and empties the reader."""
        table = self.table()
        self._rows = []
        self._amounts = []
        self._resets = []
        return table

    def read(self, legs: Sequence[Leg], owner: int, first_payday: int | None = None) -> None:
        """Adds all of an owner's unpaid flows, or on an error none. The first payday is by default an engine's."""
        sizes = [len(column) for column in (self._rows, self._amounts, self._resets)]
        try:
            for number, leg in enumerate(legs):
                # What goes ex-coupon by the date of a valuation, or of a bond's settlement, is not received.
                as_of = self._context.user_curves[leg.discount].reference if first_payday is None else first_payday - 1
                first = first_payday or self._context.first_payday(leg.discount)
                for flow in leg.flows:
                    if (pay := flow.date().serialNumber()) >= first:
                        self._flow(
                            flow, leg, as_of, {"owner": owner, "leg": number, "pay": pay, "discount": leg.discount}
                        )
        except (QlaiftError, RuntimeError):
            del self._rows[sizes[0] :], self._amounts[sizes[1] :], self._resets[sizes[2] :]
            raise

    def table_of(self, legs: Sequence[Leg], owner: int, first_payday: int | None = None) -> Records:
        """Reads legs without FX resets, and returns just their rows."""
        known = len(self._rows)
        self.read(legs, owner, first_payday)
        return np.array(self._rows[known:], COUPON)

    def _add(self, flow: Any, sign: float, shared: Fields, row_fields: list[Fields]) -> None:
        """Adds a flow's rows. Unless `flow` is None, `wrong_amounts` will check them against its amount."""
        rows = range(len(self._rows), len(self._rows) + len(row_fields))
        self._rows += [coupon_row(**shared | fields) for fields in row_fields]
        if flow is not None:
            self._amounts.append(_Amount(flow, sign, shared["owner"], rows))

    def _reset(self, row: int, leg: Leg, nominal: float, reset: Any) -> None:
        """Notes that a row's nominal is set by an FX fixing."""
        if leg.reset_curve == NO_CURVE:
            raise UnsupportedError("it has an FX reset, but is no cross-currency swap of two currencies.")
        dates = reset.fixingDate().serialNumber(), reset.valueDate().serialNumber()
        self._resets.append((row, leg.sign * nominal, *dates, leg.reset_curve))

    def _flow(self, flow: Any, leg: Leg, as_of: int, shared: Fields) -> None:
        payment = [{"kind": CouponKind.PAYMENT, "rate": 1.0}]
        if (coupon := ql.as_coupon(flow)) is not None:
            if (resetting := _as_reset_coupon(flow)) is None:
                return self._coupon(flow, coupon, leg, as_of, shared)
            first_row = len(self._rows)
            underlying = resetting.underlying()
            self._coupon(underlying, underlying, leg, as_of, shared)
            for row in range(first_row, len(self._rows)):
                if self._rows[row][_KIND] in OPTIONS:
                    raise UnsupportedError("a coupon has both an FX reset and a cap or floor, which is not supported.")
                self._reset(row, leg, resetting.constantLegNotional(), resetting.fxReset())
        elif (exchange := _as_reset_exchange(flow)) is not None:
            resets = [(1.0, exchange.previousReset())] if exchange.hasPreviousReset() else []
            for sign, reset in resets + ([(-1.0, exchange.currentReset())] if exchange.hasCurrentReset() else []):
                self._reset(len(self._rows), leg, sign * exchange.constantLegNotional(), reset)
                self._add(None, leg.sign, shared, payment)
        elif ql.as_indexed_cashflow(flow) is not None:
            raise UnsupportedError("it has an inflation or index-linked flow, which is not supported.")
        else:
            self._add(None, leg.sign, shared | {"nominal": leg.sign * flow.amount()}, payment)

    def _coupon(self, flow: Any, coupon: Any, leg: Leg, as_of: int, shared: Fields) -> None:
        start = coupon.accrualStartDate().serialNumber()
        end = coupon.accrualEndDate().serialNumber()
        nominal = coupon.nominal()
        accrual = coupon.accrualPeriod()
        asof = self._context.asof
        shared |= {"nominal": leg.sign * nominal, "accrual": accrual, "start": start, "end": end}
        ex_date = coupon.exCouponDate().serialNumber()
        if start < asof:
            # In an ex-coupon period the seller owes the interest that is left.
            edges, sign = ((asof, max(end, asof)), -1) if 0 < ex_date <= asof else ((start, min(end, asof)), 1)
            reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
            shared["elapsed"] = sign * coupon.dayCounter().yearFraction(*map(date, edges), *reference)
        if (floating := ql.as_floating_rate_coupon(flow)) is not None:
            row_fields = self.rates.read(flow, floating, shared, leg.numbers)
            if self.rates.is_out_of_date:
                self.unchecked.add(shared["owner"])
        elif ql.as_fixed_rate_coupon(flow) is not None:
            rate = flow.amount() / (nominal * accrual) if nominal * accrual else 0.0
            row_fields = [{"kind": CouponKind.FIXED, "rate": rate}]
            flow = None
            if start < asof and rate:  # interest need not be simple
                shared["elapsed"] = coupon.accruedAmount(date(asof)) / (nominal * rate)
        else:
            raise UnsupportedError("it has an inflation or other coupon, which is neither fixed, IBOR nor overnight.")
        if not 0 < ex_date <= as_of:
            self._add(flow, leg.sign, shared, row_fields)
        elif row_fields[0]["kind"] not in (*AVERAGES, CouponKind.SPREAD_EXCLUSIVE_COMPOUNDING):
            self._add(
                None, leg.sign, shared, [fields | {"accrual": 0.0} for fields in row_fields]
            )  # for its accrued interest

    def wrong_amounts(self) -> dict[int, QlaiftError]:
        """By owner, the first flow whose amount is not QuantLib's, where the user has a curve to forecast it."""
        table = np.array(self._rows, COUPON)
        fixing_context = self._context.fixing_context()
        curves = self._linker.term_structures()
        table["discount"] = NO_CURVE
        is_lacking = lacks_curve(table, fixing_context, curves).tolist()
        amounts = [
            amount
            for amount in self._amounts
            if amount.owner not in self.unchecked and not any(map(is_lacking.__getitem__, amount.rows))
        ]
        functions = [bound(amount.flow, "amount") for amount in amounts]
        errors = failures(functions)
        wrong = {amounts[k].owner: translated(error) for k, error in reversed(errors.items()) if not is_unlinked(error)}
        amounts = without(errors, amounts)
        functions = without(errors, functions)
        if not amounts:
            return wrong
        rows = np.take(table, [row for amount in amounts for row in amount.rows])
        values, (expected,) = on_users_volatilities(rows, self._context).values(curves, calls(functions))
        ours = totals(
            np.repeat(np.arange(len(amounts)), [len(amount.rows) for amount in amounts]), values, len(amounts)
        )
        for amount, our, theirs in zip(amounts, ours.tolist(), expected, strict=True):
            if not abs(our - amount.sign * theirs) <= AMOUNT_TOLERANCE * abs(table["nominal"][amount.rows[0]]):
                wrong.setdefault(
                    amount.owner,
                    mismatches.amount_error(table[amount.rows[0]], our, amount.sign * theirs, self._linker),
                )
        return wrong
