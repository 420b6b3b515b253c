"""The market's curves: one for each `Curve`, and one for each base of a spreaded curve that the user did not name."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import InputError, UnsupportedError, naming
from qlaift._objects.links.curve_options import CurveOptions, helpers_by_id, refuse_repeats
from qlaift._objects.native import accessors, helper_classes, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.curve_classes import CURVE_CLASSES, CurveClass
from qlaift._objects.native.probe_curves import require_alive
from qlaift._rates.curves.interpolators import Flat, Linear

BOOTSTRAPPED = ("iterative", "global", "fitted spread")
FITTED = (*BOOTSTRAPPED, "fitted bonds")
SAMPLE_IT = "For risk to its nodes, sample it into a DiscountCurve and price on that."


class UserCurve(NamedTuple):
    """One curve of the market: its options, its reference date and, if the user gave one, its QuantLib curve."""

    options: CurveOptions
    reference: int
    term_structure: Any = None  # as its own class; None where qlaift fits the curve
    curve_class: CurveClass | None = None
    base: Any = None  # the handle of the curve that it is built on

    @property
    def name(self) -> str:
        return self.options.name

    @property
    def is_fitted_to_bonds(self) -> bool:
        return self.curve_class is not None and self.curve_class.family == "fitted bonds"


def describe(curve: Any) -> tuple[Any, CurveClass | None]:
    """A curve, or a linked handle's, as its own class, with its `CurveClass`. Both are None for an unknown class."""
    typed = private_fields.typed(curve.currentLink() if isinstance(curve, ql.YieldTermStructureHandle) else curve)
    return typed, None if typed is None else CURVE_CLASSES[type(typed).__name__]


def helpers_in(curve: Any) -> list[Any]:
    """The helpers that a curve is fitted to; none for a curve of another family."""
    typed, curve_class = describe(curve)
    if curve_class and curve_class.family == "fitted bonds":
        return accessors.bond_helpers(typed)
    return accessors.instruments(typed) if curve_class and curve_class.family in BOOTSTRAPPED else []


def helper_ids_in(curve: Any) -> set[int]:
    """The `helper_ids` of the `helpers_in` a curve."""
    typed, curve_class = describe(curve)
    if curve_class and curve_class.family in BOOTSTRAPPED:
        return set(accessors.instrument_ids(typed))
    return helper_ids(helpers_in(curve))


def own_helpers(curve: Any, curve_class: CurveClass) -> list[Any]:
    """A curve's helpers as their own classes, in an order that does not depend on whether it has been computed."""
    helpers = list(map(helper_classes.typed, helpers_in(curve)))
    if curve_class.family != "fitted bonds":  # there the order is the user's, and the weights have it too
        helpers.sort(key=lambda helper: (helper.pillarDate().serialNumber(), helper.earliestDate().serialNumber()))
    return helpers


def unsupported_curve(curve: Any) -> str:
    """The end of a refusal. `curve` is None if its class is not known."""
    what = "a curve of a class that qlaift does not know" if curve is None else f"a {type(curve).__name__}"
    return f"{what}, which is no Piecewise, fitted, flat, interpolated, spreaded or implied curve. {SAMPLE_IT}"


def additional_helpers_in(curve: Any) -> list[Any]:
    """The additional helpers of a global bootstrap; none for any other curve."""
    typed, curve_class = describe(curve)
    return accessors.additional_helpers(typed) if curve_class and curve_class.family == "global" else []


def rate_handles(curve: Any, curve_class: CurveClass) -> list[Any]:
    """The quote handles of a flat curve's rate, or of a spreaded curve's spreads."""
    if curve_class.family == "flat":
        return [accessors.forward(curve)]
    if curve_class.family == "constant spread":
        return [accessors.spread(curve)]
    return accessors.spreads(curve) if curve_class.family == "dated spreads" else []


def helper_ids(helpers: Iterable[Any]) -> set[int]:
    return set(map(private_fields.helper_id, helpers))


def base_handle(curve: Any, curve_class: CurveClass) -> Any:
    """The handle of the curve that a spreaded or implied curve is built on; None for any other."""
    if curve_class.family in ("fitted spread", "given spread"):
        return curve.baseCurve()
    if curve_class.family in ("implied", "constant spread", "dated spreads"):
        return accessors.original_curve(curve)
    return None


def _checked(term_structure: Any, links: Links) -> Any:
    """Requires a live curve or a linked handle, and follows the handle's link."""
    if not isinstance(term_structure, ql.YieldTermStructure | ql.YieldTermStructureHandle):
        raise InputError(
            f"term_structure must be a QuantLib yield curve or its handle, not {type(term_structure).__name__}."
        )
    if isinstance(term_structure, ql.YieldTermStructureHandle):
        links.follow_handle(term_structure)
        if not term_structure:
            raise InputError("its term_structure is, or is built on, an empty handle. Link that to a curve.")
    require_alive(term_structure)
    return term_structure


def _as_bootstrap(curve_class: CurveClass) -> CurveClass:
    """The class to fit for a curve that comes with helpers. One of given nodes is a copy of their bootstrap."""
    if curve_class.family != "given":
        return curve_class
    if curve_class.quantity == "forwards" and curve_class.interpolator != Linear():
        return CurveClass("global", "logs", Linear()) if curve_class.interpolator == Flat() else curve_class
    return curve_class._replace(family="global")


def _require_own_bonds(curve: Any, options: CurveOptions) -> None:
    own, given = ([helper_ids([h]) for h in helpers] for helpers in (helpers_in(curve), options.helpers.values()))
    if not own:
        raise UnsupportedError(f"its term_structure has given parameters, and no bonds to take risk to. {SAMPLE_IT}")
    if own != given:
        raise InputError("its helpers are not those of its term_structure, in their order. Leave them out.")


def _expand(options: CurveOptions, asof: int, named: set[int], links: Links) -> list[UserCurve]:
    """One `Curve` as a `UserCurve`, after any of its bases whose ids are not yet in `named`."""
    if options.term_structure is None:
        if not options.helpers:
            raise InputError("it has neither helpers nor a term_structure. Give it one of them, or both.")
        return [UserCurve(options, asof)]
    curve, curve_class = describe(options.term_structure)
    if curve_class is None or curve_class.family == "opaque":
        raise UnsupportedError(f"its term_structure is {unsupported_curve(curve)}")
    user_curves = []
    base = base_handle(curve, curve_class)
    if base is not None and private_fields.curve_id(_checked(base, links)) not in named:
        named.add(private_fields.curve_id(base))
        base_options = CurveOptions(f"{options.name} base", base, currency=options.currency)
        if curve_class.family not in BOOTSTRAPPED:
            base_options = base_options._replace(
                helpers=options.helpers, jumps=options.jumps, discount=options.discount
            )
            options = options._replace(helpers={}, jumps={})
        with naming("its base curve"):
            user_curves = _expand(base_options, asof, named, links)
    if options.helpers:
        curve_class = _as_bootstrap(curve_class)
    if options.helpers and curve_class.family not in FITTED:
        raise InputError(
            f"its term_structure is a {type(curve).__name__}, which is not fitted to helpers. Give the helpers with "
            "the curve that was bootstrapped from them, and this curve a Curve of its own."
        )
    if not options.helpers and curve_class.family in FITTED:
        options = options._replace(helpers=helpers_by_id(options.name, own_helpers(curve, curve_class)))
    if curve_class.family == "fitted bonds":
        _require_own_bonds(curve, options)
    if not options.jumps:
        options = options._replace(jumps={day.serialNumber(): quote for day, quote in private_fields.jumps(curve)})
    return [*user_curves, UserCurve(options, curve.referenceDate().serialNumber(), curve, curve_class, base)]


def read_user_curves(curve_options: Sequence[CurveOptions], asof: int, links: Links) -> list[UserCurve]:
    """All the market's curves, in the order in which they are numbered."""
    names_by_id: dict[int, str] = {}
    for options in curve_options:
        with naming(f"curve {options.name}"):
            if options.term_structure is not None:
                curve_id = private_fields.curve_id(_checked(options.term_structure, links))
                other = names_by_id.setdefault(curve_id, options.name)
                if other != options.name:
                    raise InputError(f"its term_structure is also that of {other}. Keep one Curve, with index=[…].")
    user_curves = []
    named = set(names_by_id)
    for options in curve_options:
        with naming(f"curve {options.name}"):
            user_curves += _expand(options, asof, named, links)
    refuse_repeats("curve names", [user_curve.name for user_curve in user_curves])
    return user_curves
