"""Interpolations, each equal to a QuantLib curve class, flat-forward extrapolation included.

Every curve's parameters are its log discount factors L at the nodes, the first being zero. An interpolation
turns them into coefficients, which begin with L itself, and those into L at any time. Both are ordinary array
code, so the tape differentiates them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from qlaift._base.errors import InputError
from qlaift._base.types import Floats, Ints
from qlaift._base.words import Vocabulary
from qlaift._rates.curves import convex_monotone
from qlaift._rates.curves.convex_monotone import ConvexMonotone
from qlaift._rates.curves.interpolators import Cubic, Interpolator, Linear, Weights, area, locate, matrix, scaled
from qlaift._rates.dates import iso
from qlaift._rates.matrices import product
from qlaift.ad._functions import spline
from qlaift.ad._sparse import Sparse

Quantity = Literal["logs", "discounts", "zeros", "simple zeros", "log zeros", "forwards", "mean forwards"]


class Nodes(NamedTuple):
    """One curve's nodes, from its reference date on. For `first`, see `node_values`."""

    times: Floats
    logs: Any
    first: Any = None


def node_values(quantity: Quantity, nodes: Floats, logs: Any, first: Any = None) -> Any:
    """The values that a curve interpolates, such as zero rates, from L at the times `nodes`.

    A rate at the reference date does not follow from L: it is `first`, or else copies the next.
    """
    if quantity in ("logs", "discounts"):
        return logs if quantity == "logs" else np.exp(logs)
    if quantity in ("forwards", "mean forwards"):
        later = -np.diff(logs) / np.diff(nodes)
    else:
        later = (np.expm1(-logs[1:]) if quantity == "simple zeros" else -logs[1:]) / nodes[1:]
    first = later[:1] if first is None else first
    if quantity == "forwards":
        # Straight lines give each interval its mean if fₖ = 2 meanₖ − fₖ₋₁.
        sign = (-1.0) ** np.arange(len(nodes))
        return sign * np.cumsum(sign * np.concatenate([first, 2 * later]))
    values = np.concatenate([first, later])
    return np.log(values) if quantity == "log zeros" else values


def integral_entries(interpolator: Interpolator, nodes: Floats, times: Floats) -> Weights:
    """L from coefficients that are L at the nodes, then the forwards. The last forward holds beyond them."""
    interval, fraction, beyond = locate(nodes, times)
    inside = scaled(area(interpolator, nodes, interval, fraction), -1.0, len(nodes))
    return [(interval, np.ones(len(times))), *inside, (np.full(len(times), 2 * len(nodes) - 1), -beyond)]


@dataclass(frozen=True)
class Interpolation:
    """An interpolator, and the quantity that it is applied to."""

    quantity: Quantity
    interpolator: Interpolator | ConvexMonotone

    def __str__(self) -> str:
        return f"{type(self.interpolator).__name__} in {self.quantity}".lower()

    @property
    def has_kinks(self) -> bool:
        return self.interpolator.has_kinks

    @property
    def needs_positive_rates(self) -> bool:
        """Whether the rates that it interpolates, forwards or zero rates, must be positive."""
        return isinstance(self.interpolator, ConvexMonotone) and self.interpolator.is_positive

    def coefficients(self, curves: Sequence[Nodes]) -> list[list[Any]]:
        """Each curve's coefficients, as arrays to be concatenated.

        Curves are handled together, as one long array is swept faster than several short ones.
        """
        values = [node_values(self.quantity, *curve) for curve in curves]
        if not isinstance(self.interpolator, ConvexMonotone):
            coefficients = []
            for curve, held in zip(curves, values, strict=True):
                arrays = [curve.logs] if self.quantity == "logs" else [curve.logs, held]
                coefficients.append(arrays + self.interpolator.slopes(curve.times, held))
            return coefficients
        lengths = [np.diff(curve.times) for curve in curves]
        logs = np.concatenate([curve.logs for curve in curves])
        shapes = self.interpolator.shapes(lengths, [means[1:] for means in values])
        padded = np.concatenate([np.append(intervals, 1.0) for intervals in lengths])
        rows = shapes.as_values() if self.quantity == "zeros" else shapes.as_forwards(logs, padded)
        edges = accumulate((len(curve.times) for curve in curves), initial=0)
        return [[row[start:stop] for row in (logs, *rows)] for start, stop in pairwise(edges)]

    def _value_and_rise(self, nodes: Floats, times: Floats) -> tuple[Weights, Weights]:
        """Weights for the value, flat beyond the last node; and for what its last slope would add there."""
        assert not isinstance(self.interpolator, ConvexMonotone)
        interval, fraction, beyond = locate(nodes, times)
        offset = 0 if self.quantity == "logs" else len(nodes)
        value = [
            (columns + offset, weights) for columns, weights in self.interpolator.weights(nodes, interval, fraction)
        ]
        slope = self.interpolator.last_slope(nodes)
        return value, [(np.full(len(times), column + offset), weight * beyond) for column, weight in slope]

    def _interest(self, nodes: Floats, times: Floats, width: int) -> Sparse:
        """Minus the zero rate times the time. Beyond the last node the forward z + t z′ stays flat."""
        value, rise = self._value_and_rise(nodes, times)
        return matrix(scaled(value, -times) + scaled(rise, -nodes[-1]), width)

    def basis(self, nodes: Floats, times: Floats, width: int) -> Sparse | None:
        """L as a matrix on the coefficients, if it is linear in them."""
        if isinstance(self.interpolator, ConvexMonotone):
            return None
        if self.quantity == "logs":
            value, rise = self._value_and_rise(nodes, times)
            return matrix(value + rise, width)
        if self.quantity == "forwards":
            return matrix(integral_entries(self.interpolator, nodes, times), width)
        return self._interest(nodes, times, width) if self.quantity == "zeros" else None

    def log_discounts(self, nodes: Floats, coefficients: Any, times: Floats) -> Any:
        """L at `times`, from one curve's coefficients."""
        count = len(nodes)
        width = len(coefficients)
        basis = self.basis(nodes, times, width)
        if basis is not None:
            return product(basis, coefficients)
        if isinstance(self.interpolator, ConvexMonotone):
            interval, fraction, beyond = locate(nodes, times)
            table = coefficients[count:].reshape(-1, count)
            if self.quantity == "zeros":
                return -times * convex_monotone.value(table, interval, fraction)
            return spline(table, interval + (beyond > 0), np.where(beyond > 0, beyond, fraction))
        if self.quantity == "simple zeros":
            return -np.log1p(-product(self._interest(nodes, times, width), coefficients))
        value, rise = (product(matrix(weights, width), coefficients) for weights in self._value_and_rise(nodes, times))
        if self.quantity == "discounts":
            return np.log(value) + rise / coefficients[2 * count - 1]
        return -np.exp(value) * (times + nodes[-1] * rise)


INTERPOLATIONS = {
    "log_linear": Interpolation("logs", Linear()),
    "flat_forward": Interpolation("logs", Linear()),
    "linear_zero": Interpolation("zeros", Linear()),
    "linear_forward": Interpolation("forwards", Linear()),
    "log_cubic": Interpolation("logs", Cubic()),
    "cubic_zero": Interpolation("zeros", Cubic()),
    "cubic_discount": Interpolation("discounts", Cubic()),
    "kruger_zero": Interpolation("zeros", Cubic("kruger")),
    "kruger_log": Interpolation("logs", Cubic("kruger")),
    "monotone_log_cubic": Interpolation("logs", Cubic(is_monotone=True)),
    "convex_monotone": Interpolation("mean forwards", ConvexMonotone()),
}
interpolation_name = Vocabulary("interpolation", dict.fromkeys(INTERPOLATIONS, ""))


def mixed_linear_cubic(cubic: Interpolation, day: int, pillars: Ints) -> Interpolation:
    """Log-linear up to the last pillar on or before `day`, then a log-cubic: QuantLib's LogMixedLinearCubic."""
    straight = int(np.searchsorted(pillars, day, "right"))
    if cubic.quantity != "logs" or not isinstance(cubic.interpolator, Cubic):
        raise InputError("linear_until needs the interpolation monotone_log_cubic, log_cubic or kruger_log.")
    if not 0 < straight < len(pillars):
        raise InputError(
            f"linear_until is {iso(day)}, but the pillars run from {iso(pillars[0])} to {iso(pillars[-1])}. Choose a "
            "date from the first pillar on and before the last."
        )
    return replace(cubic, interpolator=replace(cubic.interpolator, straight=straight))
