"""Interpolations, each equal to a QuantLib curve class, flat-forward extrapolation included.

Every curve's parameters are its log discount factors L at the nodes, the first being zero. An interpolation
turns them into coefficients, which begin with L itself, and those into L at any time. Both are ordinary array
code, so the tape differentiates them.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from qlaift._base.errors import InputError
from qlaift._base.records import record
from qlaift._base.types import Floats, Ints
from qlaift._base.words import Vocabulary
from qlaift._rates import convex_monotone
from qlaift._rates.convex_monotone import ConvexMonotone
from qlaift._rates.dates import iso
from qlaift._rates.matrices import product
from qlaift._rates.pieces import Cubics, Entries, Lines, Pieces, area, locate, matrix, scaled
from qlaift.ad._functions import spline
from qlaift.ad._sparse import Sparse

Holds = Literal["logs", "discounts", "zeros", "simple zeros", "log zeros", "forwards", "mean forwards"]


class Nodes(NamedTuple):
    """Those of one curve, from its reference date on. For `first`, see `node_values`."""

    times: Floats
    logs: Any
    first: Any = None


def node_values(holds: Holds, nodes: Floats, logs: Any, first: Any = None) -> Any:
    """What a curve joins. A rate at the reference date does not follow from L: it is `first`, or copies the next."""
    if holds in ("logs", "discounts"):
        return logs if holds == "logs" else np.exp(logs)
    if holds in ("forwards", "mean forwards"):
        later = -np.diff(logs) / np.diff(nodes)
    else:
        later = (np.expm1(-logs[1:]) if holds == "simple zeros" else -logs[1:]) / nodes[1:]
    first = later[:1] if first is None else first
    if holds == "forwards":
        # Straight lines give each interval its mean if fₖ = 2 meanₖ − fₖ₋₁.
        sign = (-1.0) ** np.arange(len(nodes))
        return sign * np.cumsum(sign * np.concatenate([first, 2 * later]))
    values = np.concatenate([first, later])
    return np.log(values) if holds == "log zeros" else values


def integral_entries(pieces: Pieces, nodes: Floats, times: Floats) -> Entries:
    """L from coefficients that are L at the nodes, then the forwards. The last forward holds beyond them."""
    interval, fraction, beyond = locate(nodes, times)
    inside = scaled(area(pieces, nodes, interval, fraction), -1.0, len(nodes))
    return [(interval, np.ones(len(times))), *inside, (np.full(len(times), 2 * len(nodes) - 1), -beyond)]


@record
class Interpolation:
    holds: Holds
    pieces: Pieces | ConvexMonotone

    def __str__(self) -> str:
        return f"{type(self.pieces).__name__} in {self.holds}".lower()

    @property
    def has_kinks(self) -> bool:
        return self.pieces.has_kinks

    @property
    def needs_positive_rates(self) -> bool:
        """Those that it holds: forwards, or zero rates."""
        return isinstance(self.pieces, ConvexMonotone) and self.pieces.is_positive

    def coefficients(self, curves: Sequence[Nodes]) -> list[list[Any]]:
        """For each curve, arrays to be joined. Curves come together as one long array is swept faster than several."""
        values = [node_values(self.holds, *curve) for curve in curves]
        if not isinstance(self.pieces, ConvexMonotone):
            return [
                [curve.logs, *[own] * (self.holds != "logs"), *self.pieces.slopes(curve.times, own)]
                for curve, own in zip(curves, values, strict=True)
            ]
        lengths, logs = [np.diff(curve.times) for curve in curves], np.concatenate([curve.logs for curve in curves])
        shapes = self.pieces.shapes(lengths, [own[1:] for own in values])
        padded = np.concatenate([np.append(own, 1.0) for own in lengths])
        rows = shapes.as_values() if self.holds == "zeros" else shapes.as_forwards(logs, padded)
        edges = accumulate((len(curve.times) for curve in curves), initial=0)
        return [[row[start:stop] for row in (logs, *rows)] for start, stop in pairwise(edges)]

    def _value_and_rise(self, nodes: Floats, times: Floats) -> tuple[Entries, Entries]:
        """The joined value, flat beyond the last node; and what its last slope would add there."""
        assert not isinstance(self.pieces, ConvexMonotone)
        (interval, fraction, beyond), offset = locate(nodes, times), len(nodes) * (self.holds != "logs")
        rise = [(np.full(len(times), column), weight * beyond) for column, weight in self.pieces.last_slope(nodes)]
        return scaled(self.pieces.weights(nodes, interval, fraction), 1.0, offset), scaled(rise, 1.0, offset)

    def _interest(self, nodes: Floats, times: Floats, width: int) -> Sparse:
        """Minus the zero rate times the time. Beyond the last node the forward z + t z′ stays flat."""
        value, rise = self._value_and_rise(nodes, times)
        return matrix(scaled(value, -times) + scaled(rise, -nodes[-1]), width)

    def basis(self, nodes: Floats, times: Floats, width: int) -> Sparse | None:
        """L as a matrix on the coefficients, if it is linear in them."""
        if isinstance(self.pieces, ConvexMonotone):
            return None
        if self.holds == "logs":
            value, rise = self._value_and_rise(nodes, times)
            return matrix(value + rise, width)
        if self.holds == "forwards":
            return matrix(integral_entries(self.pieces, nodes, times), width)
        return self._interest(nodes, times, width) if self.holds == "zeros" else None

    def log_discounts(self, nodes: Floats, coefficients: Any, times: Floats) -> Any:
        count, width = len(nodes), len(coefficients)
        if (basis := self.basis(nodes, times, width)) is not None:
            return product(basis, coefficients)
        if isinstance(self.pieces, ConvexMonotone):
            (interval, fraction, beyond), table = locate(nodes, times), coefficients[count:].reshape(-1, count)
            if self.holds == "zeros":
                return -times * convex_monotone.value(table, interval, fraction)
            return spline(table, interval + (beyond > 0), np.where(beyond > 0, beyond, fraction))
        if self.holds == "simple zeros":
            return -np.log1p(-product(self._interest(nodes, times, width), coefficients))
        value, rise = (product(matrix(each, width), coefficients) for each in self._value_and_rise(nodes, times))
        if self.holds == "discounts":
            return np.log(value) + rise / coefficients[2 * count - 1]
        return -np.exp(value) * (times + nodes[-1] * rise)


INTERPOLATIONS = {
    "log_linear": Interpolation("logs", Lines()),
    "flat_forward": Interpolation("logs", Lines()),
    "linear_zero": Interpolation("zeros", Lines()),
    "linear_forward": Interpolation("forwards", Lines()),
    "log_cubic": Interpolation("logs", Cubics()),
    "cubic_zero": Interpolation("zeros", Cubics()),
    "cubic_discount": Interpolation("discounts", Cubics()),
    "kruger_zero": Interpolation("zeros", Cubics("kruger")),
    "kruger_log": Interpolation("logs", Cubics("kruger")),
    "monotone_log_cubic": Interpolation("logs", Cubics(is_monotone=True)),
    "convex_monotone": Interpolation("mean forwards", ConvexMonotone()),
}
interpolation_name = Vocabulary("interpolation", dict.fromkeys(INTERPOLATIONS, ""))


def linear_until(name: str, day: int, pillars: Ints) -> Interpolation:
    """Log-linear up to the last pillar on or before `day`, then a log-cubic: QuantLib's LogMixedLinearCubic."""
    cubic, straight = INTERPOLATIONS[name], int(np.searchsorted(pillars, day, "right"))
    if cubic.holds != "logs" or not isinstance(cubic.pieces, Cubics):
        raise InputError("linear_until needs the interpolation monotone_log_cubic, log_cubic or kruger_log.")
    if not 0 < straight < len(pillars):
        raise InputError(
            f"linear_until is {iso(day)}, but the pillars run from {iso(pillars[0])} to {iso(pillars[-1])}. Choose a "
            "date from the first pillar on and before the last."
        )
    return replace(cubic, pieces=replace(cubic.pieces, straight=straight))
