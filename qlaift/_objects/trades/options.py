"""Caps, floors, collars and European swaptions as coupons."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.arrays import is_among
from qlaift._base.errors import QlaiftError, UnsupportedError
from qlaift._base.types import Records
from qlaift._dates.time import DayCount, serials
from qlaift._objects.legs.coupons import CouponReader, Leg
from qlaift._objects.links.context import Linker
from qlaift._objects.native import option_fields, private_fields
from qlaift._objects.native.helper_classes import leg_index
from qlaift._rates.cashflows.coupons import CouponKind, coupons, joined
from qlaift._rates.cashflows.options import CALL, OPTIONLETS, OPTIONS, PUT, optionlets, swap_months
from qlaift._rates.cashflows.underlyings import NO_UNDERLYING

# From an engine's curve handle, and the numbers of a trade's indexes, to the number of its discount curve.
Discounts = Callable[[Any, set[int]], int]


class OptionReader:
    """Reads options, and checks the amounts of the plain coupons that they are on."""

    def __init__(self, linker: Linker) -> None:
        self._linker = linker
        self._context = linker.context
        self._underlyings = CouponReader(linker)

    @property
    def unchecked(self) -> set[int]:
        return self._underlyings.unchecked

    def wrong_amounts(self) -> dict[int, QlaiftError]:
        return self._underlyings.wrong_amounts()

    def read(self, option: Any, owner: int, discounts: Discounts) -> Records:
        is_swaption = isinstance(option, ql.Swaption)
        if is_swaption and option.exercise().type() != ql.Exercise.European:
            raise UnsupportedError("a Bermudan or American Swaption is not supported.")
        volatility = self._context.volatilities.number(self._linker.volatilities.of_engine(option), "its engine")
        engine = private_fields.engine_of(option)
        handle = option_fields.engine_curve(engine)
        floating = (option.underlying() if is_swaption else option).floatingLeg()
        index = leg_index(floating)
        discount = discounts(handle, {self._linker.index(index)} if index else set())
        if is_swaption:
            return self._swaption(option, engine, owner, discount, volatility)
        return self._cap_or_floor(option, owner, discount, volatility)

    def _plain(self, legs: Sequence[Sequence[Any]], owner: int, discount: int) -> Records:
        """The coupons of some legs that are paid after the curve's reference date, whatever the settings."""
        payday = self._context.user_curves[discount].reference + 1
        table = self._underlyings.table_of([Leg(leg, 1.0, discount, self._linker.index) for leg in legs], owner, payday)
        if is_among(table["kind"], OPTIONS).any():
            raise UnsupportedError("it is an option on coupons with a cap or floor, which is not supported.")
        return table

    def _cap_or_floor(self, option: Any, owner: int, discount: int, volatility: int) -> Records:
        table = self._plain([[coupon] for coupon in option.floatingLeg()], owner, discount)
        places = table["leg"].copy()
        if not is_among(table["kind"], list(OPTIONLETS)).all() or (np.diff(places) == 0).any():
            raise UnsupportedError(
                "it is a cap or floor on an average, a stub or several resets, which is not supported."
            )
        table["leg"] = 0
        kind = option.type()
        parts = []
        if kind != ql.CapFloor.Floor:
            parts.append(optionlets(table, np.array(option.capRates())[places], CALL, volatility))
        if kind != ql.CapFloor.Cap:
            parts.append(optionlets(table, np.array(option.floorRates())[places], PUT, volatility))
        if kind == ql.CapFloor.Collar:
            parts[1]["nominal"] *= -1
        return joined(parts)

    def _swaption(self, option: Any, engine: Any, owner: int, discount: int, volatility: int) -> Records:
        underlying = option.underlying()
        swap = self._plain([underlying.fixedLeg(), underlying.floatingLeg()], owner, discount)
        is_fixed = swap["leg"] == 0
        nominal = swap["nominal"][0] if is_fixed.any() else 0.0
        if not nominal or (swap["underlying"] != NO_UNDERLYING).any():
            raise UnsupportedError("its swap has no notional, or compounds several resets, which is not supported.")
        self._linker.require_forecasts(swap)
        swap["nominal"] /= nominal
        swap["rate"][is_fixed] = 1.0
        swap["owner"] = 0
        start, *_, end = serials(underlying.floatingSchedule().dates())
        expiry = option.exercise().lastDate().serialNumber()
        row = coupons(
            1,
            kind=CouponKind.SWAPTION,
            owner=owner,
            nominal=abs(nominal),
            inner_rate=underlying.fixedRate(),
            pay=max(expiry, self._context.user_curves[discount].reference),
            fixing=expiry,
            start=start,
            end=end,
            swap_months=swap_months(start, end),
            index=swap["index"][-1],
            discount=discount,
            volatility=volatility,
            call_or_put=CALL if underlying.type() == ql.Swap.Payer else PUT,
        )
        if (option.settlementType(), option.settlementMethod()) == (ql.Settlement.Cash, ql.Settlement.ParYieldCurve):
            self._at_par_yield(row, swap, underlying, engine)
        row["underlying"] = self._context.index_registry.underlying(swap)
        return row

    def _at_par_yield(self, row: Records, swap: Records, underlying: Any, engine: Any) -> None:
        is_fixed = swap["leg"] == 0
        schedule = underlying.fixedSchedule()
        frequency = schedule.tenor().frequency() if schedule.hasTenor() else ql.Annual
        if (swap["nominal"][is_fixed] != 1).any() or not 0 < frequency <= ql.Daily:
            raise UnsupportedError("settlement at the par yield needs one notional, and whole fixed periods a year.")
        since = swap["start"][0]
        if option_fields.annuity_model(engine) == ql.BlackSwaptionEngine.SwapRate:
            since = self._context.user_curves[row["discount"][0]].reference
        row["kind"], row["span"], row["first"] = CouponKind.PAR_YIELD_SWAPTION, frequency, since
        swap["span"][is_fixed] = DayCount(underlying.fixedDayCount())(since, swap["pay"][is_fixed])
