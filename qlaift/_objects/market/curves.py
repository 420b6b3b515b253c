"""Each curve as layers, with the quotes that feed them directly."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._dates import names
from qlaift._dates.time import DayCount, date
from qlaift._objects.links.context import Context
from qlaift._objects.links.fixings import NO_FIXINGS
from qlaift._objects.links.quote_handles import QuoteBinding, QuoteTransform, quote_address, quote_handle, value_of
from qlaift._objects.links.user_curves import FITTED, UserCurve
from qlaift._objects.native import accessors, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.helper_classes import kind_of
from qlaift._rates.curves.convex_monotone import ConvexMonotone
from qlaift._rates.curves.cubic_slopes import End
from qlaift._rates.curves.interpolation import INTERPOLATIONS, Interpolation
from qlaift._rates.curves.interpolators import Cubic
from qlaift._rates.curves.layers import BaseCurve, JumpFactors, Layer, Turns
from qlaift._rates.dates import iso
from qlaift._rates.market.quotes import QUOTE_TYPES, ROLES_IN_PIPS, QuoteDefinition

_CUBIC = ql.CubicInterpolation
_RULES = {
    _CUBIC.Spline: "spline",
    _CUBIC.Parabolic: "parabolic",
    _CUBIC.Kruger: "kruger",
    _CUBIC.Harmonic: "harmonic",
    _CUBIC.FritschButland: "fritsch_butland",
}
_ORDERS = {_CUBIC.FirstDerivative: 1, _CUBIC.SecondDerivative: 2} if versions.CUBIC_OPTIONS else {}


def _cubics(curve: Any, is_mixed: bool) -> Cubic:
    """The cubic interpolator that a curve was built with."""
    rule = accessors.derivative_approx(curve)
    has_ends = rule == _CUBIC.Spline and versions.CUBIC_OPTIONS  # a spline without them is natural
    conditions = [accessors.left_condition(curve), accessors.right_condition(curve)] if has_ends else []
    if rule not in _RULES or not set(conditions) <= _ORDERS.keys():
        raise UnsupportedError(
            "its cubic is not supported. Use Spline with first or second derivatives at the ends, or Parabolic, "
            "Kruger, Harmonic or FritschButland."
        )
    cubics = Cubic(_RULES[rule], accessors.monotonic(curve))
    if has_ends:
        left, right = conditions
        first = accessors.left_condition_value(curve)
        last = accessors.right_condition_value(curve)
        left_end = End(_ORDERS[left], first) if first < 1e30 else None  # QuantLib's null is 3.4e38
        cubics = replace(cubics, left=left_end, right=End(_ORDERS[right], last))
    if not is_mixed:
        return cubics
    is_split = accessors.behavior(curve) == ql.MixedInterpolation.SplitRanges
    return replace(cubics, straight=accessors.n(curve), is_split=is_split)


def interpolator_of(user_curve: UserCurve) -> Any:
    """A curve's interpolator, with any arguments that the user gave it."""
    curve = user_curve.term_structure
    curve_class = user_curve.curve_class
    assert curve_class
    if curve_class.interpolator_class == "ConvexMonotone":
        return ConvexMonotone(
            accessors.quadraticity(curve), accessors.monotonicity(curve), accessors.force_positive(curve)
        )
    if curve_class.interpolator_class:
        return _cubics(curve, is_mixed="Mixed" in curve_class.interpolator_class)
    return curve_class.interpolator


def interpolation_of(user_curve: UserCurve) -> str | Interpolation:
    """A curve's interpolation, by the name that a market file would give it if it has one."""
    assert user_curve.curve_class
    if "FlatForward" in type(user_curve.term_structure).__name__:
        return "flat_forward"
    interpolation = Interpolation(user_curve.curve_class.quantity, interpolator_of(user_curve))
    return next((name for name, named in INTERPOLATIONS.items() if named == interpolation), interpolation)


def day_count_of(user_curve: UserCurve) -> DayCount:
    if user_curve.term_structure is None:
        return names.day_count("Act/365F")
    return DayCount(user_curve.term_structure.dayCounter())


def _jump_as_rate(span: float) -> QuoteTransform:
    return QuoteTransform(lambda jump: (1 / jump - 1) / span, lambda rate: 1 / (1 + rate * span))


class QuoteNumbers:
    """Numbers the market's quotes. In a discovered market, a user's quote has one number however often met."""

    def __init__(self, links: Links | None) -> None:
        """With `links`, which then follow their handles, quotes are told apart by the objects behind them."""
        self.count = 0
        self._links = links
        self._firsts: dict[tuple[int, bool, bool], int] = {}

    def first(self, handle: Any, kind: str) -> int:
        """The number of an earlier quote with this object and unit; if there is none, that of the next."""
        if self._links is None or not handle:
            return self.count
        self._links.follow_quote(handle)
        unit = QUOTE_TYPES[kind].is_price, QUOTE_TYPES[kind].role in ROLES_IN_PIPS
        return self._firsts.setdefault((quote_address(handle), *unit), self.count)

    def add_helper(self, helper: Any) -> int:
        """Numbers a helper, and returns the number of the quote that sets it."""
        leader = self.first(helper.quote(), kind_of(helper))
        self.count += 1
        return leader


class DirectLayers:
    """A curve's layers that need no fit, such as given nodes, spreads and jumps, with the quotes that feed them."""

    def __init__(self, context: Context, number: int, base: int | None, numbers: QuoteNumbers) -> None:
        self._context = context
        self._number = number
        self._numbers = numbers
        self._base = base
        self._user_curve = context.user_curves[number]
        self.bindings: list[QuoteBinding] = []
        self.layers = self._unfitted_layers() + self._jumps()

    def add(
        self,
        label: str,
        kind: str,
        handle: Any = None,
        transform: QuoteTransform | None = None,
        flat_curve: Any = None,
        **terms: Any,
    ) -> int:
        """Adds a quote unless the market has it already, and returns its number there."""
        number = self._numbers.first(handle, kind)
        if number == self._numbers.count:
            name = self._user_curve.name
            says_it = self._context.is_discovered and label in name.split()
            definition = QuoteDefinition(name if says_it else f"{name} {label}", kind, self._number, **terms)
            if definition.pillar:
                definition = definition._replace(tenor=iso(definition.pillar))
            lazy_object = None if flat_curve is None else partial(private_fields.as_lazy_object, flat_curve)
            self.bindings.append(QuoteBinding(definition, handle, transform, lazy_object))
            self._numbers.count += 1
        return number

    def _unfitted_layers(self) -> list[Layer]:
        """The layers that the curve's class implies, apart from its jumps."""
        curve_class = self._user_curve.curve_class
        if curve_class is None or curve_class.family in FITTED:
            return [] if self._base is None else [BaseCurve(self._base)]
        from qlaift._objects.market.given_curves import GivenLayers

        return GivenLayers(self._context, self._number, self._base, self.add).layers()

    def _jump_handles(self) -> dict[int, Any]:
        """The quote handle of each jump by date. The options and the term structure must agree on them."""
        given = {
            day: quote_handle(quote) or ql.makeQuoteHandle(float(quote))
            for day, quote in self._user_curve.options.jumps.items()
        }
        if self._user_curve.term_structure is None:
            return given
        in_curve = {day.serialNumber(): handle for day, handle in private_fields.jumps(self._user_curve.term_structure)}
        if in_curve.keys() != given.keys():
            dates = ", ".join(
                f"ql.Date({day.dayOfMonth()}, {day.month()}, {day.year()}): quote" for day in map(date, in_curve)
            )
            raise InputError(f"its term_structure has {len(in_curve)} jumps, so it needs jumps={{{dates}}}, or none.")
        for day, handle in in_curve.items():
            if value_of(handle, iso(day)) != value_of(given[day], iso(day)):
                raise InputError(f"the jump on {iso(day)} is not that of its term_structure. Give the same quote.")
        return in_curve

    def _turn_fraction(self, day: int) -> float:
        """The year fraction from the last business day on or before `day` to the next, by the curve's index if any."""
        index_registry = self._context.index_registry
        curve = self._user_curve.term_structure
        indexes = (
            index for index in index_registry.indexes if index.curve == self._number and index.fixings is not NO_FIXINGS
        )
        if index := next(indexes, None):
            calendar = index.calendar
        else:
            calendar = index_registry.calendar(
                ql.WeekendsOnly() if curve is None or curve.calendar().empty() else curve.calendar()
            )
        days = calendar.business_days([day], 2)
        after = np.searchsorted(days, day, "right")
        return float((index.day_count if index else names.day_count("Act/360"))(days[after - 1], days[after]))

    def _jumps(self) -> list[Layer]:
        """The layer of the curve's jumps. In a discovered market each is quoted as the factor J that it is.

        Through a `Curve` it is a turn: the overnight rate q for which J = 1 / (1 + q τ).
        """
        as_factors = self._context.is_discovered
        jumps = []
        for day, handle in self._jump_handles().items():
            has_lapsed = day <= self._user_curve.reference
            span = self._turn_fraction(day)
            if as_factors:
                quote = self.add(f"jump {iso(day)}", "jump_factor", handle, has_lapsed=has_lapsed)
            else:
                quote = self.add(f"turn {iso(day)}", "jump", handle, _jump_as_rate(span), has_lapsed=has_lapsed)
            if not has_lapsed:
                jumps.append((day, span, quote))
        if not jumps:
            return []
        days, spans, quotes = map(np.array, zip(*sorted(jumps), strict=True))
        return [(JumpFactors if as_factors else Turns)(days, spans, quotes)]
