"""QuantLib's rate helper classes: their types as a quotes file names them, and which of their legs they fit."""

from functools import cache
from typing import Any

import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._objects.native import accessors, private_fields
from qlaift._rates.market.quotes import CROSS_CURRENCY

_BASIS = versions.classes(
    "IborIborBasisSwapRateHelper", "OvernightIborBasisSwapRateHelper", "OvernightOvernightBasisSwapRateHelper"
)
_CURRENCY_BASIS = ql.ConstNotionalCrossCurrencyBasisSwapRateHelper, ql.MtMCrossCurrencyBasisSwapRateHelper
_KINDS = {
    "deposit": ql.DepositRateHelper,
    "fra": ql.FraRateHelper,
    "future": (ql.FuturesRateHelper, ql.OvernightIndexFutureRateHelper),
    "swap": versions.classes("SwapRateHelper", "MultipleResetsSwapRateHelper"),
    "ois": ql.OISRateHelper,
    "basis": (*_BASIS, *versions.classes("OvernightIndexedFundingRateHelper")),
    "bond": ql.BondHelper,
    "fx_swap": ql.FxSwapRateHelper,
    "xccy": _CURRENCY_BASIS,
    "xccy_fixed": versions.classes("ConstNotionalCrossCurrencySwapRateHelper"),
}
CURRENCY_SWAPS = ("xccy", "xccy_fixed")
as_stub = versions.cast("as_stub_ibor_coupon")


def typed(helper: Any) -> Any:
    """The helper as its own class, which a RateHelperVector hides."""
    if not isinstance(helper, ql.RateHelper):
        raise InputError(f"it is a {type(helper).__name__}, not a QuantLib rate helper.")
    if (typed_helper := private_fields.typed(helper)) is None:
        raise UnsupportedError(
            f"{type(helper).__name__} is not supported. For risk to its curve's nodes, sample that curve into a "
            "DiscountCurve and price on that."
        )
    name = type(typed_helper).__name__
    versions.HELPER_SWAP_GETTERS.get(name, versions.OBJECTS).require(f"reading a {name}")
    return typed_helper


@cache
def _kind_of_class(helper_class: type) -> str:
    return next(name for name, classes in _KINDS.items() if issubclass(helper_class, classes))


def kind_of(helper: Any) -> str:
    """A helper's quote type, as a quotes file names it."""
    kind = _kind_of_class(helper.__class__)
    return "future_1m" if kind == "future" and helper.maturityDate() - helper.earliestDate() < 45 else kind


def discount_handle(helper: Any) -> Any:
    """A helper's discount handle, or a cross-currency helper's collateral handle. None if it takes neither."""
    kind = kind_of(helper)
    if kind in CROSS_CURRENCY:
        return accessors.collateral_handle(helper)
    if kind in ("swap", "ois") or isinstance(helper, _BASIS):
        return accessors.discount_handle(helper)
    return None


def leg_index(leg: Any) -> Any:
    """The index of a leg's regular coupons; None if they are fixed."""
    coupons = (ql.as_floating_rate_coupon(flow) for flow in reversed(leg) if as_stub(flow) is None)
    return next((ql.as_iborindex(coupon.index()) for coupon in coupons if coupon is not None), None)


def fitted_leg(helper: Any) -> int:
    """The number of the leg that a helper's curve forecasts or, in a cross-currency helper, discounts."""
    if isinstance(helper, _BASIS):
        return int(not accessors.bootstrap_base_curve(helper))
    if kind_of(helper) == "xccy_fixed":
        return int(accessors.collateral_on_fixed_leg(helper))
    if kind_of(helper) in CROSS_CURRENCY:
        return int(accessors.is_fx_base_currency_collateral_currency(helper))
    return 1


def quoted_leg(helper: Any) -> int:
    """The number of the leg that pays a helper's quoted rate or spread."""
    if isinstance(helper, ql.OvernightIborBasisSwapRateHelper):
        return int(accessors.basis_on_ibor_leg(helper))
    if isinstance(helper, _CURRENCY_BASIS):
        return int(not accessors.is_basis_on_fx_base_currency_leg(helper))
    return 0


def fitted_index(helper: Any) -> Any:
    """The index that a helper makes its curve forecast; None if it shows none."""
    if isinstance(helper, ql.OvernightIndexFutureRateHelper):
        return private_fields.overnight_index(helper)
    if isinstance(helper, _BASIS):
        return leg_index(helper.swap().leg(fitted_leg(helper)))
    return helper.swap().iborIndex() if kind_of(helper) in ("swap", "ois") else None
