"""Finds the C++ class of a user's object, and reads its private fields by comparison with specimens.

The fields of helpers, curves and engines are listed in `accessors`. Whatever is read is later checked against
QuantLib's own prices.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Ints
from qlaift._objects.native import memory, specimens
from qlaift._objects.native.direct_calls import native
from qlaift._objects.native.memory import Field
from qlaift._objects.native.specimens import VARIANTS, Build, Marks, enough_for

_ENGINE_DATES = "settlement_date", "npv_date"
_helper_shifts: dict[type, int] = {}  # how far the `RateHelper` within each class lies from its start


def as_curve(curve: Any) -> Any:
    """A new proxy of the base class, for a curve or a handle's; None for an empty handle."""
    handle = curve if isinstance(curve, ql.YieldTermStructureHandle) else ql.YieldTermStructureHandle(curve)
    return handle.currentLink() if handle else None


def curve_id(curve: Any) -> int:
    """The address of a curve, or of a handle's curve, whatever the class of its proxy."""
    return memory.address(as_curve(curve))


def as_helper(helper: Any) -> Any:
    """A new proxy of the base class, `RateHelper`."""
    return ql.RateHelperVector([helper]).pop()


def helper_id(helper: Any) -> int:
    """The address of a helper as a `RateHelper`, whatever the class of its proxy."""
    if type(helper) not in _helper_shifts:
        _helper_shifts[type(helper)] = memory.address(as_helper(helper)) - memory.address(helper)
    return memory.address(helper) + _helper_shifts[type(helper)]


def as_engine(engine: Any) -> Any:
    """A new proxy of the base class, `PricingEngine`."""
    carrier = ql.Swap([], [])
    carrier.setPricingEngine(engine)
    return engine_of(carrier)


def engine_of(instrument: Any) -> Any:
    """An instrument's engine, as a proxy of the base class; None if it has none."""
    if versions.ENGINE_GETTER:
        return instrument.pricingEngine()
    carrier = ql.Swap([], [])
    blank = ql.DiscountingSwapEngine(ql.YieldTermStructureHandle())
    blank.__class__ = ql.PricingEngine
    place = engine_field().place(ql.InstrumentVector([instrument]).pop())
    return memory.shared(place, blank, carrier.setPricingEngine, engine_field().place(carrier))


def pricer_of(coupon: Any) -> Any:
    """A floating-rate coupon's pricer, as a proxy of the base class; None if it has none."""
    if versions.PRICER_GETTER:
        return coupon.pricer()
    carrier = _floating_coupon()
    blank = ql.BlackIborCouponPricer()
    blank.__class__ = ql.FloatingRateCouponPricer
    place = pricer_field().place(ql.as_floating_rate_coupon(coupon))
    return memory.shared(place, blank, carrier.setPricer, pricer_field().place(carrier))


def _floating_coupon() -> Any:
    return ql.as_floating_rate_coupon(specimens.ibor_coupon(marks()[0]))


@cache
def pricer_field() -> Field:
    """A floating-rate coupon's pointer to its pricer."""
    coupons = [_floating_coupon() for _ in marks()]
    pricers = [ql.BlackIborCouponPricer() for _ in marks()]
    for coupon, pricer in zip(coupons, pricers, strict=True):
        coupon.setPricer(pricer)
    return memory.locate(coupons, pricers)


@cache
def marks() -> list[Marks]:
    return [Marks(variant) for variant in range(VARIANTS)]


def _specimen(build: Build, variant: Marks, name: str = "one of its classes") -> Any:
    try:
        return build(variant)
    except (AttributeError, TypeError, RuntimeError):
        raise memory.unknown_layout(f"the terms of {name}") from None


class _Family:
    """The known subclasses of one base class. A specimen is built only once an object's class is in question."""

    def __init__(
        self, builds: Mapping[str, Build], as_base: Callable[[Any], Any], likely: tuple[str, ...] = ()
    ) -> None:
        classes = {getattr(ql.QuantLib, name, None): builds[name] for name in (*likely, *builds)}
        self.builds: dict[type, Build] = {kind: build for kind, build in classes.items() if isinstance(kind, type)}
        self.as_base = as_base
        self._classes: dict[int, type] = {}  # by `memory.class_of`

    def class_of(self, base_proxy: Any) -> type | None:
        """An object's class, if it is a known one. A class whose specimen cannot be built is not."""
        wanted = memory.class_of(base_proxy)
        if wanted not in self._classes:
            for kind in self.builds:
                if _class_number(self, kind) == wanted:
                    self._classes[wanted] = kind
                    break
        return self._classes.get(wanted)


@cache
def _class_number(family: _Family, kind: type) -> int | None:
    with suppress(UnsupportedError):
        return memory.class_of(family.as_base(_specimen(family.builds[kind], marks()[0])))
    return None


_LIKELY_CURVES = "PiecewiseLogLinearDiscount", "FlatForward", "ZeroCurve", "DiscountCurve", "ZeroSpreadedTermStructure"
_FAMILIES = {
    ql.YieldTermStructure: _Family(specimens.CURVES, as_curve, _LIKELY_CURVES),
    ql.RateHelper: _Family(specimens.HELPERS, as_helper, ("OISRateHelper", "DepositRateHelper", "SwapRateHelper")),
    ql.PricingEngine: _Family(specimens.ENGINES, as_engine),
    ql.Quote: _Family(specimens.QUOTES, lambda quote: ql.QuoteHandle(quote).currentLink()),
}
_BUILDS = {kind: build for family in _FAMILIES.values() for kind, build in family.builds.items()}


def typed(proxy: Any) -> Any:
    """A curve, helper, engine or quote as a proxy of its own class; None if that is not one that we know."""
    if type(proxy) in _BUILDS:
        return proxy
    family = next(family for base, family in _FAMILIES.items() if isinstance(proxy, base))
    base_proxy = family.as_base(proxy)
    kind = family.class_of(base_proxy)
    if kind is None:
        return None
    specimen = _BUILDS[kind](marks()[0])
    return memory.downcast(base_proxy, specimen, family.as_base(specimen))


@cache
def field(build: Build, name: str, as_base: Callable[[Any], Any] | None = None) -> Field:
    """Locates the field in which the specimens that `build` makes keep the mark called `name`."""
    class_name = next((kind.__name__ for kind, known in _BUILDS.items() if known is build), "one of its classes")
    variants = enough_for(name, marks())
    built = [_specimen(build, variant, class_name) for variant in variants]
    return memory.locate(list(map(as_base, built)) if as_base else built, [getattr(each, name) for each in variants])


def read_field(proxy: Any, name: str) -> Any:
    """Reads a private C++ field of `proxy`, which must be `typed`. `name` is an attribute of `Marks`."""
    return field(_BUILDS[type(proxy)], name).of(proxy)


def read_addresses(proxy: Any, name: str) -> list[int]:
    """The addresses of the objects that `read_field` would give for a vector of pointers. It makes no proxies."""
    return field(_BUILDS[type(proxy)], name).addresses(proxy)


def jumps(curve: Any) -> list[tuple[Any, Any]]:
    """The date and quote handle of each jump, for a curve of any class."""
    build = _BUILDS[ql.PiecewiseLogLinearDiscount]
    base_proxy = as_curve(curve)
    return list(zip(*(field(build, name, as_curve).of(base_proxy) for name in ("jump_dates", "jumps")), strict=True))


def engine_class(engine: Any) -> type | None:
    """The class of an engine, as `engine_of` returns it; None if it is not a known one."""
    return _FAMILIES[ql.PricingEngine].class_of(engine) if engine else None


def swap_engine_dates(engine: Any) -> tuple[int, int]:
    """A `DiscountingSwapEngine`'s settlement and NPV dates; zero for a date left out, or another engine's."""
    kind = engine_class(engine)
    if kind is None or kind is not ql.DiscountingSwapEngine:
        return 0, 0
    settlement, npv = (field(_BUILDS[kind], name, as_engine) for name in _ENGINE_DATES)
    return memory.int_at(settlement.place(engine)), memory.int_at(npv.place(engine))


def engine_discount_curve(engine: Any, known: dict[int, Any]) -> Any:
    """The curve handle of a plain discounting engine, as `engine_of` returns it; None for any other engine.

    Copying a handle is slow, and many engines share one, so `known` caches them by link.
    """
    kind = engine_class(engine)
    if kind is None or kind not in (ql.DiscountingSwapEngine, ql.DiscountingBondEngine):
        return None
    handle = field(_BUILDS[kind], "discount_curve", as_engine)
    link = memory.pointer_at(handle.place(engine))
    if link not in known:
        known[link] = handle.of(engine)
    return known[link]


class FraTerms(NamedTuple):
    """The private fields of a `ForwardRateAgreement`."""

    ibor_index: Any
    value_date: Any
    maturity_date: Any
    fra_type: int  # long or short
    strike_forward_rate: float
    notional_amount: float
    discount_curve: Any
    use_indexed_coupon: bool  # it takes the index's fixing, not the forward over its own period


def fra_terms(fra: Any) -> FraTerms:
    def read(name: str, build: Build = specimens.fra) -> Any:
        return field(build, name).of(fra)

    return FraTerms(
        ibor_index=read("index"),
        value_date=read("value_date"),
        maturity_date=read("maturity_date"),
        fra_type=read("fra_type"),
        strike_forward_rate=read("strike_forward_rate"),
        notional_amount=read("notional_amount"),
        discount_curve=read("discount_curve"),
        use_indexed_coupon=read("use_indexed_coupon", specimens.indexed_or_par_fra),
    )


@cache
def _future_offset() -> int:
    """Where an overnight future's helper keeps its future: in its first field, as a bond helper keeps its bond."""
    bond_helpers = list(map(_BUILDS[ql.BondHelper], marks()))
    offset = memory.locate(bond_helpers, [helper.bond() for helper in bond_helpers]).offset
    for variant in marks():
        helper = _BUILDS[ql.OvernightIndexFutureRateHelper](variant)
        place = memory.address(helper) + offset
        future_class = memory.class_of(specimens.future(variant))
        if not (memory.holds_pointer(place) and memory.pointer_at(memory.pointer_at(place)) == future_class):
            raise memory.unknown_layout("the terms of an OvernightIndexFutureRateHelper")
    return offset


def _future_field(helper: Any, name: str) -> Any:
    located = field(specimens.future, name)
    if versions.FUTURE_GETTER:
        return located.of(helper.future())
    return located.read(memory.pointer_at(memory.address(helper) + _future_offset()) + located.offset)


def overnight_index(helper: Any) -> Any:
    """The index of an overnight future's helper."""
    return _future_field(helper, "overnight_index")


def averaging_method(helper: Any) -> int:
    """Whether an overnight future's helper compounds or averages, as a `ql.RateAveraging` type."""
    return int(_future_field(helper, "averaging_method"))


@cache
def _ibor_class() -> int:
    return memory.class_of(_floating_coupon())


def is_plain_ibor(coupon: Any) -> bool:
    """Whether a result of `as_floating_rate_coupon` is exactly an `IborCoupon`.

    Only the class tells: a capped coupon shows the same terms, and may be worth the same.
    """
    return memory.class_of(coupon) == _ibor_class()


@cache
def _term_structure_field() -> Field:
    """A helper's pointer to the curve that last fitted it."""
    helpers = [specimens.deposit(0.01) for _ in range(VARIANTS)]
    curves = [ql.PiecewiseLogLinearDiscount(0, ql.NullCalendar(), [helper], ql.Actual365Fixed()) for helper in helpers]
    for curve in curves:
        curve.discount(0.0)
    return memory.locate(list(map(as_helper, helpers)), list(map(as_curve, curves)))


def term_structure_id(helper: Any) -> int:
    """The `curve_id` of the curve that last fitted a helper, which may since have been freed; zero for none."""
    return memory.pointer_at(helper_id(helper) + _term_structure_field().offset)


@cache
def curve_link_field() -> Field:
    """A handle's pointer to its curve."""
    handles = [variant.discount_curve for variant in marks()]
    return memory.locate(handles, list(map(as_curve, handles)))


@cache
def quote_link_field() -> Field:
    """A handle's pointer to its quote."""
    handles = [variant.quote for variant in marks()]
    return memory.locate(handles, [handle.currentLink() for handle in handles])


def _flags() -> list[bool]:
    """The values of a flag that no constructor sets, one for each specimen."""
    return [variant.calculate_weights for variant in enough_for("calculate_weights", marks())]


@cache
def _lazy_object_shift(build: Callable[[Any], Any], compute: Callable[[Any], Any]) -> int:
    """How far the `LazyObject` within a term structure lies from its start, by where each keeps its calculated flag."""
    flags = _flags()
    quotes = [ql.SimpleQuote(0.01) for _ in flags]
    curves = [build(ql.QuoteHandle(quote)) for quote in quotes]
    stocks = [ql.Stock(ql.QuoteHandle(quote)) for quote in quotes]
    for curve, stock, quote, is_calculated in zip(curves, stocks, quotes, flags, strict=True):
        compute(curve)
        stock.NPV()
        if not is_calculated:  # a tick changes nothing but the flag
            quote.setValue(0.02)
    return memory.locate(curves, flags).offset - memory.locate(stocks, flags).offset


@cache
def _frozen_field(kind: type) -> Field:
    flags = _flags()
    # They are of one variant, or an interpolator's flag could follow the same pattern.
    curves = [_specimen(_BUILDS[kind], marks()[0], kind.__name__) for _ in flags]
    for curve, flag in zip(curves, flags, strict=True):
        if flag:
            curve.freeze()
    return memory.locate(curves, flags)


def is_frozen(curve: Any) -> bool:
    """Whether a bootstrapped curve, which must be `typed`, has been told to `freeze`."""
    kind: type = type(curve)
    return bool(_frozen_field(kind).of(curve))


def _flat_curve(rate: Any) -> Any:
    return ql.FlatForward(marks()[0].reference_date, rate, ql.Actual365Fixed())


def _discount(curve: Any) -> Any:
    return curve.discount(0.0)


def as_lazy_object(
    structure: Any, build: Callable[[Any], Any] = _flat_curve, compute: Callable[[Any], Any] = _discount
) -> Any:
    """A term structure as a proxy with the methods of `LazyObject`, and no others.

    `build` makes one of its class from a quote's handle, and `compute` makes that calculate.
    """
    return view(memory.address(structure) + _lazy_object_shift(build, compute), ql.Stock(ql.QuoteHandle()), structure)


def view(target: int, blank: Any, owner: Any) -> Any:
    """`blank`, an object of ours, as a proxy of the object at `target`. It keeps that object's `owner` alive.

    Call its methods, but pass it to nothing that keeps it: a copy of its pointer would not keep the object alive.
    """
    blank.owner = owner
    return memory.pointing_to(target, blank)


@cache
def engine_field() -> Field:
    """An instrument's pointer to its engine."""
    swaps = [ql.Swap([], []) for _ in marks()]
    engines = [ql.DiscountingSwapEngine(variant.discount_curve) for variant in marks()]
    for swap, engine in zip(swaps, engines, strict=True):
        swap.setPricingEngine(engine)
    return memory.locate(swaps, engines)


@cache
def _schedule_field() -> Field:
    """A schedule's vector of dates."""
    schedules = [ql.Schedule(variant.dates) for variant in marks()]
    starts = memory.unshared_addresses(schedules).tolist()
    return memory.locate_at(starts, [variant.dates for variant in marks()], "Schedule")


def schedule_dates(schedules: Sequence[Any]) -> tuple[Ints, Ints]:
    """How many dates each schedule has, and all their serial numbers.

    `Schedule.dates` makes a Python object of each date, which takes as long as all else that is read of a swap.
    """
    sizes = np.fromiter(map(native(ql.Schedule, "__len__"), map(attrgetter("this"), schedules)), np.int64)
    return sizes, memory.serials_in(memory.unshared_addresses(schedules), _schedule_field(), sizes)


@cache
def _borrowed_ownership() -> int:
    """The `memory.ownership_of` a pointer that never frees its curve, taken from a bond helper's handle."""
    helper = _BUILDS[ql.BondHelper](marks()[0])
    curve = ql.PiecewiseLogLinearDiscount(marks()[0].dates[0], [helper], ql.Actual365Fixed())
    curve.discount(0.0)
    return memory.ownership_of(as_curve(engine_discount_curve(engine_of(helper.bond()), {})))


def is_borrowed(curve: Any) -> bool:
    """Whether a proxy does not keep its curve alive, as with the handles inside helpers and a MultiCurve."""
    return memory.ownership_of(curve) == _borrowed_ownership()
