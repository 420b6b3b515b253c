"""The layers of curves that need no fit: flat, interpolated, spreaded and implied ones."""

from collections.abc import Callable, Sequence
from math import expm1, log1p

import numpy as np
import QuantLib as ql

from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Ints
from qlaift._dates.time import serials
from qlaift._objects.links.context import Context
from qlaift._objects.links.quote_handles import QuoteTransform
from qlaift._objects.market.curves import day_count_of, interpolation_of, interpolator_of
from qlaift._objects.native import accessors
from qlaift._rates.curves.layers import BaseCurve, GivenZeros, Layer
from qlaift._rates.curves.rate_layers import CompoundedRates, FlatRate, QuotedRates
from qlaift._rates.dates import iso


class GivenLayers:
    """Reads the terms of a curve that has no helpers."""

    def __init__(self, context: Context, number: int, base: int | None, add: Callable[..., int]) -> None:
        """`add` is `DirectLayers.add`, which numbers the curve's quotes."""
        self._context = context
        self._base = base
        self._add = add
        self._user_curve = context.user_curves[number]
        self._day_count = day_count_of(self._user_curve)

    def _nodes(self, kind: str, dates: Ints, values: Sequence[float]) -> Ints:
        """Adds a constant quote for each node, and returns their numbers."""
        nodes = zip(dates.tolist(), values, strict=True)
        return np.array([self._add(iso(day), kind, value=float(value), pillar=day) for day, value in nodes])

    def layers(self) -> list[Layer]:
        """The layers that the curve's class implies, apart from its jumps."""
        curve = self._user_curve.term_structure
        curve_class = self._user_curve.curve_class
        base: list[Layer] = [] if self._base is None else [BaseCurve(self._base)]
        assert curve_class
        if curve_class.family == "implied":
            return [self._implied()]
        if curve_class.family == "flat":
            return [self._flat()]
        if curve_class.family in ("given", "given spread"):
            return [self._given(), *base]
        spread: FlatRate | QuotedRates
        if curve_class.family == "constant spread":
            quote = self._add("spread", "spread", accessors.spread(curve))
            spread = FlatRate(self._user_curve.reference, self._day_count, quote)
        else:
            dates = serials(accessors.dates(curve))
            handles = accessors.spreads(curve)
            quotes = [
                self._add(iso(day), "spread", handle, pillar=day)
                for day, handle in zip(dates.tolist(), handles, strict=True)
            ]
            spread = self._rates(dates, np.array(quotes))
        if curve_class.quantity == "forwards" or accessors.compounding(curve) == ql.Continuous:
            return [spread, *base]
        return [self._compounded(spread, accessors.compounding(curve), accessors.frequency(curve))]

    def _implied(self) -> BaseCurve:
        """An implied curve's layer: its base, seen from a later reference date."""
        assert self._base is not None
        base_reference = self._context.user_curves[self._base].reference
        reference = self._user_curve.reference
        fraction = self._day_count
        days = reference + np.arange(1500)
        if (
            abs(fraction(base_reference, days) - fraction(base_reference, reference) - fraction(reference, days)).max()
            > 1e-12
        ):
            raise UnsupportedError(
                "QuantLib adds its times to those of its base, but their day counter's fractions do not add up. Give "
                "the base an actual one, such as Actual365Fixed."
            )
        return BaseCurve(self._base, reference)

    def _rates(self, dates: Ints, quotes: Ints) -> FlatRate | QuotedRates:
        """A layer that interpolates quoted rates, or holds the only one flat."""
        if len(dates) == 1:
            return FlatRate(self._user_curve.reference, self._day_count, int(quotes[0]))
        are_forwards = self._user_curve.curve_class is not None and self._user_curve.curve_class.quantity == "forwards"
        return QuotedRates(
            self._user_curve.reference, self._day_count, dates, quotes, interpolator_of(self._user_curve), are_forwards
        )

    def _compounded(self, rates: FlatRate | QuotedRates, compounding: int, frequency: int) -> CompoundedRates:
        return CompoundedRates(self._base, rates, frequency if compounding == ql.Compounded else None)

    def _flat(self) -> Layer:
        """The layer of a `FlatForward`. Through a `Curve`, a compounded rate is quoted as its continuous equivalent."""
        curve = self._user_curve.term_structure
        compounding = accessors.compounding(curve)
        frequency = accessors.frequency(curve)
        transform = None
        if compounding == ql.Compounded and not self._context.is_discovered:
            transform = QuoteTransform(
                lambda r: frequency * log1p(r / frequency), lambda z: frequency * expm1(z / frequency)
            )
        tenor = "as continuous" if transform else ""
        quote = self._add("rate", "zero", accessors.forward(curve), transform, curve, tenor=tenor)
        rate = FlatRate(self._user_curve.reference, self._day_count, quote)
        return rate if transform or compounding == ql.Continuous else self._compounded(rate, compounding, frequency)

    def _given(self) -> Layer:
        """The layer of a curve of given nodes. Its quotes are forwards if the nodes are, and otherwise zero rates."""
        assert self._user_curve.curve_class
        days, data = zip(*self._user_curve.term_structure.nodes(), strict=True)
        quantity = self._user_curve.curve_class.quantity
        dates = serials(days)
        values = np.array(data)
        if quantity == "forwards":
            return self._rates(dates, self._nodes("forward", dates, data))
        times = self._day_count(dates[0], dates[1:])
        kind = "zero" if self._base is None else "spread"
        has_first = quantity not in ("logs", "discounts")
        if has_first:
            zeros = np.log1p(values[1:] * times) / times if quantity == "simple zeros" else values[1:]
        else:
            zeros = -np.log(values[1:]) / times
        first = int(self._nodes(kind, dates[:1], data[:1])[0]) if has_first else None
        quotes = self._nodes(kind, dates[1:], zeros.tolist())
        return GivenZeros(
            self._user_curve.reference, self._day_count, interpolation_of(self._user_curve), dates[1:], quotes, first
        )
