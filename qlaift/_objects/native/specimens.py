"""Specimens: QuantLib objects built from known values, called marks. They show where each class keeps its fields."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar

import QuantLib as ql

from qlaift._base import versions
from qlaift._objects.native.curve_classes import CURVE_CLASSES, CurveClass

VARIANTS = 6  # in each, every mark has another value
FLAG_ROUNDS = 5
_CALENDAR = ql.NullCalendar()
_DAY_COUNT = ql.Actual365Fixed()
_ROLL = ql.Following
_TENOR = ql.Period("1M")
_HEAD = _TENOR, 0, _CALENDAR, _ROLL, False  # tenor, settlement days, calendar, roll, end of month
_CURRENCIES = ql.EURCurrency, ql.GBPCurrency, ql.CHFCurrency, ql.JPYCurrency, ql.CADCurrency, ql.AUDCurrency
_NO_DEFAULTS = ql.DefaultProbabilityTermStructureHandle
_CUBIC = ql.CubicInterpolation


class Marks:
    """One variant of the known values, each named after the QuantLib field that receives it."""

    def __init__(self, variant: int) -> None:
        self._variant = variant
        today = ql.Date(1, 1, 2190)  # after any evaluation date, so that nothing here expires
        # Fields that never meet in one class share a value.
        first, second, third = (bool(bits >> variant & 1) for bits in (0b011001, 0b101010, 0b110100))
        self.bootstrap_base_curve = self.is_fx_base_currency_collateral_currency = self.collateral_on_fixed_leg = first
        self.monotonic = self.force_positive = self.use_indexed_coupon = self.calculate_weights = first
        self.basis_on_ibor_leg = self.is_basis_on_fx_base_currency_leg = second
        self.is_fx_base_currency_leg_resettable = third

        self.strike_forward_rate = 0.013 * (variant + 1)
        self.notional_amount = self.left_condition_value = self.quadraticity = self.min_cutoff_time = (
            self.strike_forward_rate + 0.31
        )
        self.right_condition_value = self.monotonicity = self.max_cutoff_time = self.strike_forward_rate + 0.62
        self.fixed_kappa = self.strike_forward_rate
        self.knots = [self.strike_forward_rate + k for k in range(-3, 5 + variant)]
        self.n = 1 + variant % 3
        self.l2_size = 20 + 3 * variant
        self.domestic_ccy = _CURRENCIES[variant]()

        self.value_date = self.reference_date = self.spot_fx_settle_date = self.settlement_date = today + 400 + variant
        self.maturity_date = self.npv_date = today + 500 + 2 * variant
        self.dates = self.jump_dates = [today + variant + 40 * k for k in range(5 + variant)]

        self.quote = self.forward = self.spread = self.spot_fx = ql.makeQuoteHandle(0.01)
        self.spot = self.price = ql.makeQuoteHandle(1.1)
        self.spreads = self.jumps = [ql.makeQuoteHandle(0.01 * k + 0.01) for k in range(len(self.dates))]

        curve, other = (ql.YieldTermStructureHandle(ql.FlatForward(self.dates[0], 0.01, _DAY_COUNT)) for _ in range(2))
        self.original_curve = self.domestic_ccy_discount_curve = self.source_currency_discount_curve = curve
        self.foreign_ccy_discount_curve = self.target_currency_discount_curve = other
        self.second_curve = self.discount_curve = self.discount_handle = self.collateral_handle = other

        self.index = ql.IborIndex("qlaift", _TENOR, 0, ql.EURCurrency(), _CALENDAR, _ROLL, False, _DAY_COUNT, curve)
        self.overnight_index = ql.OvernightIndex("qlaift", 0, ql.USDCurrency(), _CALENDAR, _DAY_COUNT, curve)

        self.price_type = self.fra_type = self.averaging_method = self.behavior = int(second)
        self.compounding = (ql.Compounded, ql.SimpleThenCompounded, ql.CompoundedThenSimple)[variant % 3]
        self.frequency = (ql.Monthly, ql.Quarterly, ql.Weekly, ql.Bimonthly, ql.Semiannual, ql.Biweekly)[variant]
        self.derivative_approx = (_CUBIC.Kruger, _CUBIC.Parabolic, _CUBIC.Harmonic)[variant % 3]
        if versions.CUBIC_OPTIONS:
            self.left_condition = _CUBIC.FirstDerivative + int(second)
            self.right_condition = _CUBIC.FirstDerivative + int(third)

    @cached_property
    def instruments(self) -> list[Any]:
        return list(ql.RateHelperVector([deposit(0.01) for _ in range(3 + self._variant)]))

    @property
    def additional_helpers(self) -> list[Any]:
        return self.instruments[1:]

    @cached_property
    def typed_bond_helpers(self) -> list[Any]:
        return [HELPERS["BondHelper"](self) for _ in range(3 + self._variant)]

    @cached_property
    def bond_helpers(self) -> list[Any]:
        return list(ql.RateHelperVector(self.typed_bond_helpers))

    def fitting_terms(self) -> dict[str, Any]:
        """The arguments that all fitting methods take."""
        weights = ql.Array(0 if self.calculate_weights else 3, 1.0)
        cutoffs = {"minCutoffTime": self.min_cutoff_time, "maxCutoffTime": self.max_cutoff_time}
        return {"weights": weights, "l2": ql.Array(self.l2_size, 1.0), **cutoffs}

    def interpolator(self, name: str | None) -> list[Any]:
        """An interpolator of the named class as a list of arguments, which is empty if there is no name."""
        if not name:
            return []
        if name == "ConvexMonotone":
            return [ql.ConvexMonotone(self.quadraticity, self.monotonicity, self.force_positive)]
        mix = (self.n, self.behavior) if name == "LogMixedLinearCubic" else ()
        ends: tuple[float, ...] = ()
        if versions.CUBIC_OPTIONS:
            ends = self.left_condition, self.left_condition_value, self.right_condition, self.right_condition_value
        return [getattr(ql, name)(*mix, self.derivative_approx, self.monotonic, *ends)]


SomeMarks = TypeVar("SomeMarks", bound=Marks)


def enough_for(name: str, variants: list[SomeMarks]) -> list[SomeMarks]:
    """The variants of which to build specimens, to locate the mark called `name`.

    Padding and the bytes of pointers are often 0 or 1, and now and then follow a flag's pattern through one round.
    """
    values = [getattr(variant, name) for variant in variants]
    is_flag = isinstance(values[0], int) and set(values) == {0, 1}
    return variants * FLAG_ROUNDS if is_flag else variants


def deposit(rate: Any, tenor: str = "1M") -> Any:
    return ql.DepositRateHelper(rate, ql.Period(tenor), *_HEAD[1:], _DAY_COUNT)


def _curve(name: str, curve_class: CurveClass, m: Marks) -> Any:
    """A specimen of the curve class `name`."""
    interpolator = m.interpolator(curve_class.interpolator_class)
    nodes = [0.99**k for k in range(len(m.dates))]
    jumps = m.jumps, m.jump_dates
    compounding = (m.compounding, m.frequency) if curve_class.quantity == "zeros" else ()
    day_count = [_DAY_COUNT] if interpolator else []  # it comes before the interpolator in a spreaded curve
    arguments: dict[str, Callable[[], tuple[Any, ...]]] = {
        "iterative": lambda: (m.reference_date, m.instruments, _DAY_COUNT, *jumps),
        "global": lambda: (
            m.reference_date,
            m.instruments,
            _DAY_COUNT,
            ql.GlobalBootstrap(m.additional_helpers, [], 1e-12),
            *(jumps if versions.GLOBAL_BOOTSTRAP else ()),
        ),
        "given": lambda: (m.dates, nodes, _DAY_COUNT, _CALENDAR),
        "flat": lambda: (m.reference_date, m.forward, _DAY_COUNT, m.compounding, m.frequency),
        "fitted bonds": lambda: (m.reference_date, m.typed_bond_helpers, _DAY_COUNT, ql.NelsonSiegelFitting()),
        "implied": lambda: (m.original_curve, m.reference_date),
        "fitted spread": lambda: (m.original_curve, m.instruments),
        "given spread": lambda: (m.original_curve, m.dates, nodes),
        "constant spread": lambda: (m.original_curve, m.spread, *compounding),
        "dated spreads": lambda: (m.original_curve, m.spreads, m.dates, *compounding, *day_count),
    }
    return getattr(ql.QuantLib, name)(*arguments[curve_class.family](), *interpolator)


def _schedule(m: Marks) -> Any:
    return ql.Schedule([m.value_date, m.maturity_date], _CALENDAR, _ROLL, _ROLL, ql.Period("1Y"))


def _overnight_ibor_basis(m: Marks) -> Any:
    between = 0, None, None, ql.DateGeneration.Backward, ql.RateAveraging.Compound, False
    options = (m.bootstrap_base_curve, *between, m.basis_on_ibor_leg) if versions.BASIS_HELPER_OPTIONS else ()
    return ql.OvernightIborBasisSwapRateHelper(m.quote, *_HEAD, m.overnight_index, m.index, m.discount_handle, *options)


def _currency_engine(name: str, m: Marks) -> Any:
    sides = m.domestic_ccy, m.domestic_ccy_discount_curve, ql.USDCurrency(), m.foreign_ccy_discount_curve
    return getattr(ql, name)(*sides, m.spot_fx, None, ql.Date(), ql.Date(), m.spot_fx_settle_date)


Build = Callable[[Marks], Any]
# Each table is by the name of a class, which the installed QuantLib may lack.
CURVES: dict[str, Build] = {name: partial(_curve, name, curve_class) for name, curve_class in CURVE_CLASSES.items()} | {
    "CompositeZeroYieldStructure": lambda m: ql.CompositeZeroYieldStructure(m.original_curve, m.second_curve, max),
    "UltimateForwardTermStructure": lambda m: ql.UltimateForwardTermStructure(
        m.original_curve, m.quote, m.quote, ql.Period("1Y"), 0.1
    ),
}
HELPERS: dict[str, Build] = {
    "DepositRateHelper": lambda m: deposit(m.quote),
    "FraRateHelper": lambda m: ql.FraRateHelper(m.quote, 1, m.index),
    "FuturesRateHelper": lambda m: ql.FuturesRateHelper(m.quote, ql.IMM.nextDate(m.value_date), m.index),
    "OvernightIndexFutureRateHelper": lambda m: ql.OvernightIndexFutureRateHelper(
        m.quote, m.value_date, m.maturity_date, m.overnight_index
    ),
    "SofrFutureRateHelper": lambda m: ql.SofrFutureRateHelper(m.quote, 3, m.value_date.year(), ql.Monthly),
    "SwapRateHelper": lambda m: ql.SwapRateHelper(
        m.quote, _TENOR, _CALENDAR, ql.Monthly, _ROLL, _DAY_COUNT, m.index, m.quote, ql.Period("0D"), m.discount_handle
    ),
    "OISRateHelper": lambda m: ql.OISRateHelper(0, _TENOR, m.quote, m.overnight_index, m.discount_handle),
    "MultipleResetsSwapRateHelper": lambda m: ql.MultipleResetsSwapRateHelper(
        0, ql.Period("2M"), m.quote, m.index, 2, m.discount_handle
    ),
    "IborIborBasisSwapRateHelper": lambda m: ql.IborIborBasisSwapRateHelper(
        m.quote, *_HEAD, m.index, m.index, m.discount_handle, m.bootstrap_base_curve
    ),
    "OvernightIborBasisSwapRateHelper": _overnight_ibor_basis,
    "OvernightOvernightBasisSwapRateHelper": lambda m: ql.OvernightOvernightBasisSwapRateHelper(
        m.quote, *_HEAD, m.overnight_index, m.overnight_index, m.discount_handle, m.bootstrap_base_curve
    ),
    "OvernightIndexedFundingRateHelper": lambda m: ql.OvernightIndexedFundingRateHelper(
        m.quote, *_HEAD, m.overnight_index, _TENOR, _DAY_COUNT
    ),
    "BondHelper": lambda m: ql.BondHelper(
        m.price, ql.ZeroCouponBond(0, _CALENDAR, 100.0, m.value_date, _ROLL, 1.1, m.dates[0]), m.price_type
    ),
    "FixedRateBondHelper": lambda m: ql.FixedRateBondHelper(
        m.quote, 0, 100.0, _schedule(m), [0.01], _DAY_COUNT, priceType=m.price_type
    ),
    "FxSwapRateHelper": lambda m: ql.FxSwapRateHelper(
        m.quote, m.spot, *_HEAD, m.is_fx_base_currency_collateral_currency, m.collateral_handle
    ),
    "ConstNotionalCrossCurrencySwapRateHelper": lambda m: ql.ConstNotionalCrossCurrencySwapRateHelper(
        m.quote, *_HEAD, ql.Monthly, _DAY_COUNT, m.index, m.collateral_handle, m.collateral_on_fixed_leg
    ),
    "ConstNotionalCrossCurrencyBasisSwapRateHelper": lambda m: ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(
        *(m.quote, *_HEAD, m.index, m.overnight_index, m.collateral_handle),
        *(m.is_fx_base_currency_collateral_currency, m.is_basis_on_fx_base_currency_leg),
        ql.Monthly,
    ),
    "MtMCrossCurrencyBasisSwapRateHelper": lambda m: ql.MtMCrossCurrencyBasisSwapRateHelper(
        *(m.quote, *_HEAD, m.index, m.overnight_index, m.collateral_handle),
        *(m.is_fx_base_currency_collateral_currency, m.is_basis_on_fx_base_currency_leg),
        m.is_fx_base_currency_leg_resettable,
        ql.Monthly,
    ),
}
ENGINES: dict[str, Build] = {
    "DiscountingSwapEngine": lambda m: ql.DiscountingSwapEngine(m.discount_curve, False, m.settlement_date, m.npv_date),
    "DiscountingBondEngine": lambda m: ql.DiscountingBondEngine(m.discount_curve),
    "DiscountingFxForwardEngine": lambda m: ql.DiscountingFxForwardEngine(
        m.source_currency_discount_curve, m.target_currency_discount_curve, m.spot_fx
    ),
    **{
        name: partial(_currency_engine, name)
        for name in ("DiscountingConstNotionalCrossCurrencySwapEngine", "DiscountingMtMCrossCurrencyBasisSwapEngine")
    },
    # These show only the curve that they discount on. `option_specimens` has the volatilities of the first four.
    "BlackSwaptionEngine": lambda m: ql.BlackSwaptionEngine(m.discount_curve, m.quote),
    "BachelierSwaptionEngine": lambda m: ql.BachelierSwaptionEngine(m.discount_curve, m.quote),
    "BlackCapFloorEngine": lambda m: ql.BlackCapFloorEngine(m.discount_curve, m.quote),
    "BachelierCapFloorEngine": lambda m: ql.BachelierCapFloorEngine(m.discount_curve, m.quote),
    "BlackCallableFixedRateBondEngine": lambda m: ql.BlackCallableFixedRateBondEngine(m.quote, m.discount_curve),
    "MidPointCdsEngine": lambda m: ql.MidPointCdsEngine(_NO_DEFAULTS(), 0.4, m.discount_curve),
    "IntegralCdsEngine": lambda m: ql.IntegralCdsEngine(_TENOR, _NO_DEFAULTS(), 0.4, m.discount_curve),
    "IsdaCdsEngine": lambda m: ql.IsdaCdsEngine(_NO_DEFAULTS(), 0.4, m.discount_curve),
    "RiskyBondEngine": lambda m: ql.RiskyBondEngine(_NO_DEFAULTS(), 0.4, m.discount_curve),
}
FITTING_METHODS: dict[str, Build] = {
    "NelsonSiegelFitting": lambda m: ql.NelsonSiegelFitting(**m.fitting_terms()),
    "SvenssonFitting": lambda m: ql.SvenssonFitting(**m.fitting_terms()),
    "ExponentialSplinesFitting": lambda m: ql.ExponentialSplinesFitting(fixedKappa=m.fixed_kappa, **m.fitting_terms()),
    "SimplePolynomialFitting": lambda m: ql.SimplePolynomialFitting(2, **m.fitting_terms()),
    "CubicBSplinesFitting": lambda m: ql.CubicBSplinesFitting(m.knots, **m.fitting_terms()),
}
QUOTES: dict[str, Build] = {"SimpleQuote": lambda m: ql.SimpleQuote(0.0)}


def fra(m: Marks) -> Any:
    terms = m.fra_type, m.strike_forward_rate, m.notional_amount
    return ql.ForwardRateAgreement(m.index, m.value_date, m.maturity_date, *terms, m.discount_curve)


def indexed_or_par_fra(m: Marks) -> Any:
    """An FRA whose `useIndexedCoupon` follows the marks. The choice of constructor sets that field."""
    if m.use_indexed_coupon:
        return ql.ForwardRateAgreement(m.index, m.value_date, m.fra_type, m.strike_forward_rate, m.notional_amount)
    return fra(m)


def future(m: Marks) -> Any:
    return ql.OvernightIndexFuture(m.overnight_index, m.value_date, m.maturity_date, m.quote, m.averaging_method)


def ibor_coupon(m: Marks) -> Any:
    return ql.IborCoupon(m.maturity_date, 1.0, m.value_date, m.maturity_date, 0, m.index)
