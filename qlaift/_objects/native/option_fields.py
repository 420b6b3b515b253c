"""The classes and private fields of volatility structures, and of the engines, pricers and coupons that use them."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._objects.native import memory, private_fields
from qlaift._objects.native import option_specimens as specimens
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.memory import WORD, Field
from qlaift._objects.native.option_specimens import SABR_PARAMETERS, OptionMarks, marks
from qlaift._objects.native.private_fields import as_engine, view
from qlaift._objects.native.specimens import enough_for

Build = Callable[[OptionMarks], Any]
HANDLES = ql.OptionletVolatilityStructureHandle, ql.SwaptionVolatilityStructureHandle
STRUCTURES = ql.OptionletVolatilityStructure, ql.SwaptionVolatilityStructure
CONSTANTS = ql.ConstantOptionletVolatility, ql.ConstantSwaptionVolatility
_STRUCTURES = (
    *(specimens.constant_caplets, specimens.constant_swaptions, specimens.matrix, specimens.adapter),
    *(specimens.sabr_cube, specimens.interpolated_cube),
)
_QUOTE_ROWS: dict[type, Build] = {
    ql.SwaptionVolatilityMatrix: specimens.matrix,
    ql.CapFloorTermVolSurface: specimens.cap_surface,
    ql.StrippedOptionlet: specimens.caplet_grid,
}
# Each engine's specimen, and the name of its volatility's mark.
ENGINES: dict[type | None, tuple[Build, str]] = {
    ql.BlackCapFloorEngine: (specimens.black_caps, "caplet_volatility"),
    ql.BachelierCapFloorEngine: (specimens.bachelier_caps, "normal_caplet_volatility"),
    ql.BlackSwaptionEngine: (specimens.black_swaptions, "swaption_volatility"),
    ql.BachelierSwaptionEngine: (specimens.bachelier_swaptions, "normal_swaption_volatility"),
}


@cache
def _field(build: Build, name: str, as_base: Callable[[Any], Any] | None = None) -> Field:
    """Locates the field in which the specimens that `build` makes keep the mark called `name`."""
    variants = enough_for(name, marks())
    built = list(map(build, variants))
    values = [getattr(variant, name) for variant in variants]
    locate = memory.locate_rows if isinstance(values[0], list) else memory.locate
    return locate(list(map(as_base, built)) if as_base else built, values)


@cache
def _class_number(build: Build) -> int:
    return memory.class_of(build(marks()[0]))


def _as_base(structure: Any) -> Any:
    return HANDLES[isinstance(structure, ql.SwaptionVolatilityStructure)](structure).currentLink()


@cache
def _structure_class(build: Build) -> int:
    return memory.class_of(_as_base(build(marks()[0])))


def _as_one_of(builds: tuple[Build, ...], target: int, owner: Any) -> Any:
    """The object at `target` as a proxy of its own class, if one of `builds` makes that; otherwise None."""
    build = next((build for build in builds if _class_number(build) == memory.pointer_at(target)), None)
    return build and view(target, build(marks()[0]), owner)


def typed(structure: Any) -> Any:
    """A handle's volatility structure as a proxy of its own class; None if that is not one that we know."""
    for build in _STRUCTURES:
        if _structure_class(build) == memory.class_of(structure):
            specimen = build(marks()[0])
            return memory.downcast(_as_base(structure), specimen, _as_base(specimen))
    return None


@cache
def _link_field() -> Field:
    """A handle's pointer to its structure."""
    handles = [variant.caplet_volatility for variant in marks()]
    return memory.locate(handles, [handle.currentLink() for handle in handles])


def linked(handle: Any, links: Links) -> Any:
    """A handle's structure, or None if it is empty. `links` then follow it."""
    structure = handle.currentLink() if handle else None
    links.follow_pointer(_link_field().place(handle), handle, structure)
    return structure


def constant_quote(constant: Any) -> Any:
    """The quote handle of a constant structure."""
    is_for_caplets = isinstance(constant, ql.ConstantOptionletVolatility)
    return _field(specimens.constant_caplets if is_for_caplets else specimens.constant_swaptions, "quote").of(constant)


def quote_rows(grid: Any) -> list[list[Any]]:
    """The quote handles of a swaption matrix, a cap surface or a `StrippedOptionlet`, by expiry."""
    return list(_field(_QUOTE_ROWS[type(grid)], "quote_rows").of(grid))


def _first_volatility(grid: Any) -> Any:
    return (
        grid.volatility(1.0, 1.0, 0.01) if isinstance(grid, ql.SwaptionVolatilityMatrix) else grid.volatility(1.0, 0.01)
    )


def as_lazy_object(grid: Any) -> Any:
    """A swaption matrix or a cap surface, as a proxy with the methods of `LazyObject`."""
    build = specimens.matrix_on if isinstance(grid, ql.SwaptionVolatilityMatrix) else specimens.cap_surface_on
    return private_fields.as_lazy_object(grid, build, _first_volatility)


@cache
def _interpolation() -> tuple[int, int]:
    """Where a matrix points to an interpolation, which is just before its type; and the class of a flat one."""
    offset = _field(specimens.matrix, "volatility_type").offset - 2 * WORD
    classes: dict[bool, set[int]] = {False: set(), True: set()}
    for variant in marks():
        matrix = specimens.matrix(variant)
        if memory.holds_pointer(place := memory.address(matrix) + offset):
            classes[variant.flat_extrapolation].add(memory.pointer_at(memory.pointer_at(place)))
    if not (len(classes[True]) == len(classes[False]) == 1 and classes[True] != classes[False]):
        raise memory.unknown_layout("the interpolation of a SwaptionVolatilityMatrix")
    return offset, classes[True].pop()


def flat_extrapolation(matrix: Any) -> bool:
    """Only the class of its interpolation shows this: where neighbouring quotes are equal, no volatility does."""
    offset, flat_class = _interpolation()
    return memory.pointer_at(memory.pointer_at(memory.address(matrix) + offset)) == flat_class


def optionlets_of(adapter: Any) -> Any:
    """The `OptionletStripper1` or `StrippedOptionlet` of an adapter; None for any other."""
    target = _field(specimens.adapter, "optionlet_stripper").of(adapter)
    return _as_one_of((specimens.stripper, specimens.caplet_grid), target, adapter)


class StripperTerms(NamedTuple):
    """The private fields of an `OptionletStripper1`."""

    term_vol_surface: Any
    ibor_index: Any
    discount_curve: Any
    payment_lag: int
    accuracy: float


def stripper_terms(stripper: Any) -> StripperTerms:
    names = "term_vol_surface", "index", "discount_curve", "payment_lag", "accuracy"
    surface, *others = (_field(specimens.stripper, name).of(stripper) for name in names)
    return StripperTerms(view(surface, specimens.cap_surface(marks()[0]), stripper), *others)


def as_overnight_index(index: Any) -> Any:
    """A clone of an `IborIndex` as an `OvernightIndex`, for which QuantLib has no cast; None if it is none."""
    clone, specimen = index.clone(index.forwardingTermStructure()), specimens.overnight_index()
    if memory.class_of(clone) != memory.class_of(specimen):
        return None
    return memory.downcast(clone, specimen, ql.as_iborindex(specimen))


def _flags(place: int) -> list[bool]:
    """The first items of a vector of bits, which begins with their address."""
    bits = memory.int_at(memory.pointer_at(place))
    return [bool(bits >> k & 1) for k in range(SABR_PARAMETERS)]


@cache
def _fixed_parameters() -> Field:
    """A SABR cube's vector of flags. It ends at the next field, and has three to five words, by the C++ library."""
    cubes = list(map(specimens.sabr_cube, marks()))
    for words in (5, 4, 3):
        field = Field(_field(specimens.sabr_cube, "is_atm_calibrated").offset - words * WORD, _flags)
        are_pointers = all(memory.is_address(memory.pointer_at(field.place(cube))) for cube in cubes)
        if are_pointers and list(map(field.of, cubes)) == [variant.is_parameter_fixed for variant in marks()]:
            return field
    raise memory.unknown_layout("the terms of a SabrSwaptionVolatilityCube")


class SabrTerms(NamedTuple):
    """The private fields of a `SabrSwaptionVolatilityCube`. Its parameters are α, β, ν and ρ."""

    parameters_guess: list[list[Any]]
    is_atm_calibrated: bool
    backward_flat: bool
    is_parameter_fixed: list[bool]


def sabr_terms(cube: Any) -> SabrTerms:
    guess, is_atm_calibrated, backward_flat = (
        _field(specimens.sabr_cube, name).of(cube) for name in SabrTerms._fields[:3]
    )
    return SabrTerms(guess, is_atm_calibrated, backward_flat, _fixed_parameters().of(cube))


def _engine_field(engine: Any, name: str | None = None) -> Any:
    build, volatility = ENGINES[private_fields.engine_class(engine)]
    return _field(build, name or volatility, as_engine).of(engine)


def engine_curve(engine: Any) -> Any:
    """The discount curve handle of one of `ENGINES`."""
    return _engine_field(engine, "discount_curve")


def engine_volatility(engine: Any) -> Any:
    """The volatility handle of one of `ENGINES`. One that was given a quote has made a constant structure of it."""
    return _engine_field(engine)


def displacement(engine: Any) -> float:
    """The shift of a `BlackCapFloorEngine`, which need not be its structure's."""
    return float(_engine_field(engine, "displacement"))


def annuity_model(engine: Any) -> int:
    """From when a swaption engine discounts at the par yield: `SwapRate` or `DiscountCurve`."""
    return int(_engine_field(engine, "annuity_model"))


def pricer_volatility(pricer: Any, is_overnight: bool, links: Links) -> Any:
    """The volatility handle of Black's pricer for such coupons, which `links` then follow; None for another pricer."""
    build = specimens.overnight_pricer if is_overnight else specimens.ibor_pricer
    if memory.class_of(pricer) != _class_number(build):
        return None
    field = _field(build, "caplet_volatility")
    handle = field.of(pricer)
    links.follow_pointer(field.place(pricer), pricer, handle)
    return handle


def as_capped_ibor(coupon: Any) -> tuple[Any, Any] | None:
    """A result of `as_floating_rate_coupon` as a `CappedFlooredCoupon`, with its underlying; None unless on IBOR."""
    if memory.class_of(coupon) not in map(_class_number, (specimens.capped_ibor_coupon, specimens.capped_coupon)):
        return None
    variant = marks()[0]
    target = _field(specimens.capped_coupon, "underlying").of(coupon)
    underlying = view(target, ql.as_floating_rate_coupon(variant.underlying), coupon)
    if not private_fields.is_plain_ibor(underlying):
        return None
    return view(memory.address(coupon), specimens.capped_coupon(variant), coupon), underlying
