"""An accessor for each field that QuantLib's helpers, curves and engines keep without a getter.

Each has QuantLib's name for the field or its constructor argument, and takes an object as `private_fields.typed`
returns it. To add one, give `specimens.Marks` a value of that name and pass the value to the class's specimen.
"""

from typing import Any

import QuantLib as ql

from qlaift._base import versions
from qlaift._objects.native.private_fields import read_addresses, read_field, typed


def bootstrap_base_curve(helper: Any) -> bool:
    """Whether a basis helper fits the curve of its first leg's index."""
    has_choice = versions.BASIS_HELPER_OPTIONS or isinstance(helper, ql.IborIborBasisSwapRateHelper)
    return bool(has_choice and read_field(helper, "bootstrap_base_curve"))


def basis_on_ibor_leg(helper: Any) -> bool:
    """Whether an overnight-IBOR basis helper quotes the spread on its IBOR leg."""
    return bool(versions.BASIS_HELPER_OPTIONS and read_field(helper, "basis_on_ibor_leg"))


def is_fx_base_currency_collateral_currency(helper: Any) -> bool:
    """Whether an FX swap or cross-currency basis helper has its collateral in the first currency."""
    return bool(read_field(helper, "is_fx_base_currency_collateral_currency"))


def is_basis_on_fx_base_currency_leg(helper: Any) -> bool:
    """Whether a cross-currency basis helper quotes the spread on its first leg."""
    return bool(read_field(helper, "is_basis_on_fx_base_currency_leg"))


def collateral_on_fixed_leg(helper: Any) -> bool:
    """Whether a fixed-floating cross-currency helper has its collateral in the fixed leg's currency."""
    return bool(read_field(helper, "collateral_on_fixed_leg"))


def discount_handle(helper: Any) -> Any:
    """A swap, OIS or basis helper's discount curve handle, which may be empty."""
    return read_field(helper, "discount_handle")


def collateral_handle(helper: Any) -> Any:
    """An FX swap or cross-currency helper's collateral curve handle."""
    return read_field(helper, "collateral_handle")


def spot(helper: Any) -> Any:
    """An FX swap helper's spot quote handle."""
    return read_field(helper, "spot")


def price_type(helper: Any) -> int:
    """Whether a bond helper's price is clean or dirty, as a `ql.BondPrice` type."""
    return int(read_field(helper, "price_type"))


def instruments(curve: Any) -> list[Any]:
    """The helpers that a bootstrapped curve is fitted to."""
    return list(read_field(curve, "instruments"))


def instrument_ids(curve: Any) -> list[int]:
    """The `private_fields.helper_id` of each of a bootstrapped curve's `instruments`."""
    return read_addresses(curve, "instruments")


def bond_helpers(curve: Any) -> list[Any]:
    """The helpers of a `FittedBondDiscountCurve`."""
    return list(read_field(curve, "bond_helpers"))


def underlying_curves(curve: Any) -> list[Any]:
    """The handles of the curves under a composite or an ultimate-forward curve."""
    others = ["second_curve"] if isinstance(curve, ql.CompositeZeroYieldStructure) else []
    return [read_field(curve, name) for name in ("original_curve", *others)]


def additional_helpers(curve: Any) -> list[Any]:
    """The additional helpers of a curve's `GlobalBootstrap`."""
    return list(read_field(curve, "additional_helpers"))


def forward(curve: Any) -> Any:
    """The quote handle of a `FlatForward`'s rate."""
    return read_field(curve, "forward")


def original_curve(curve: Any) -> Any:
    """The handle of the curve under an implied or spreaded curve."""
    return read_field(curve, "original_curve")


def spread(curve: Any) -> Any:
    """The quote handle of a constant spread."""
    return read_field(curve, "spread")


def spreads(curve: Any) -> list[Any]:
    """The quote handles of a piecewise spreaded curve."""
    return list(read_field(curve, "spreads"))


def dates(curve: Any) -> list[Any]:
    """The dates of a piecewise spreaded curve's spreads."""
    return list(read_field(curve, "dates"))


def compounding(curve: Any) -> int:
    """The compounding of a `FlatForward`'s rate, or that in which a zero spread is added."""
    return int(read_field(curve, "compounding"))


def frequency(curve: Any) -> int:
    """The frequency of a curve's `compounding`."""
    return int(read_field(curve, "frequency"))


def derivative_approx(curve: Any) -> int:
    """How a cubic interpolator finds its slopes, such as `ql.CubicInterpolation.Kruger`."""
    return int(read_field(curve, "derivative_approx"))


def monotonic(curve: Any) -> bool:
    """Whether a cubic interpolator filters its slopes to stay monotonic."""
    return bool(read_field(curve, "monotonic"))


def left_condition(curve: Any) -> int:
    """The kind of a spline's boundary condition at its first node."""
    return int(read_field(curve, "left_condition"))


def left_condition_value(curve: Any) -> float:
    """The value of a spline's boundary condition at its first node."""
    return float(read_field(curve, "left_condition_value"))


def right_condition(curve: Any) -> int:
    """The kind of a spline's boundary condition at its last node."""
    return int(read_field(curve, "right_condition"))


def right_condition_value(curve: Any) -> float:
    """The value of a spline's boundary condition at its last node."""
    return float(read_field(curve, "right_condition_value"))


def n(curve: Any) -> int:
    """The node at which a mixed interpolator turns from linear to cubic."""
    return int(read_field(curve, "n"))


def behavior(curve: Any) -> int:
    """Whether a mixed interpolator's two parts share their range of nodes or split it."""
    return int(read_field(curve, "behavior"))


def quadraticity(curve: Any) -> float:
    """A convex monotone interpolator's weight on its quadratic part."""
    return float(read_field(curve, "quadraticity"))


def monotonicity(curve: Any) -> float:
    """A convex monotone interpolator's monotonicity setting."""
    return float(read_field(curve, "monotonicity"))


def force_positive(curve: Any) -> bool:
    """Whether a convex monotone interpolator keeps its values positive."""
    return bool(read_field(curve, "force_positive"))


def source_currency_discount_curve(engine: Any) -> Any:
    """An FX forward engine's curve handle for the source currency."""
    return read_field(engine, "source_currency_discount_curve")


def target_currency_discount_curve(engine: Any) -> Any:
    """An FX forward engine's curve handle for the target currency."""
    return read_field(engine, "target_currency_discount_curve")


def domestic_ccy_discount_curve(engine: Any) -> Any:
    """A cross-currency swap engine's curve handle for the currency of its NPV."""
    return read_field(engine, "domestic_ccy_discount_curve")


def foreign_ccy_discount_curve(engine: Any) -> Any:
    """A cross-currency swap engine's curve handle for the other currency."""
    return read_field(engine, "foreign_ccy_discount_curve")


def domestic_ccy(engine: Any) -> int:
    """The `memory.address` of the currency of a cross-currency swap engine's NPV."""
    return int(read_field(engine, "domestic_ccy"))


def engine_curves(base_proxy: Any) -> list[Any] | None:
    """The curve handles of any engine, in the order of its arguments; None if its class is not known."""
    engine = typed(base_proxy)
    if engine is None:
        from qlaift._objects.native.model_engines import model_curve

        handle = model_curve(base_proxy)
        return None if handle is None else [handle]
    if isinstance(engine, versions.classes("DiscountingFxForwardEngine")):
        return [source_currency_discount_curve(engine), target_currency_discount_curve(engine)]
    if "CrossCurrency" in type(engine).__name__:
        return [domestic_ccy_discount_curve(engine), foreign_ccy_discount_curve(engine)]
    return [read_field(engine, "discount_curve")]


def spot_fx(engine: Any) -> Any:
    """An FX forward or cross-currency swap engine's spot quote handle."""
    return read_field(engine, "spot_fx")


def spot_fx_settle_date(engine: Any) -> Any:
    """The date on which a cross-currency swap engine's spot delivers; null if none was given."""
    return read_field(engine, "spot_fx_settle_date")
