"""Interpolators: how values are joined between nodes.

Each is linear in its coefficients, which are the values at the nodes followed by any slopes.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qlaift._base.types import Floats, Ints
from qlaift._rates.curves import cubic_slopes
from qlaift.ad._sparse import Sparse

Weights = list[tuple[Ints, Floats]]  # for each time, several (coefficient, weight) pairs


class Interpolator(Protocol):
    """What an interpolation needs of an interpolator. `nodes` are the times of the nodes."""

    @property
    def has_kinks(self) -> bool:
        """Whether the result is not smooth in the values."""

    def slopes(self, nodes: Floats, values: Any) -> list[Any]:
        """The slopes at the nodes as a list of one array, or an empty list if this interpolator needs none."""

    def weights(self, nodes: Floats, interval: Ints, fraction: Floats) -> Weights:
        """The value at a fraction of the way through an interval."""

    def last_slope(self, nodes: Floats) -> list[tuple[int, float]]:
        """The slope at the last node, as (coefficient, weight) pairs."""


@dataclass(frozen=True)
class Flat:
    """Piecewise constant. Each interval holds the value at its end if `is_backward`, or else that at its start."""

    is_backward: bool = True
    has_kinks = False

    def slopes(self, nodes: Floats, values: Any) -> list[Any]:
        return []

    def weights(self, nodes: Floats, interval: Ints, fraction: Floats) -> Weights:
        return [(interval + (fraction != 0 if self.is_backward else fraction == 1), np.ones(len(interval)))]

    def last_slope(self, nodes: Floats) -> list[tuple[int, float]]:
        return []


@dataclass(frozen=True)
class Linear:
    """Straight lines between the nodes."""

    has_kinks = False

    def slopes(self, nodes: Floats, values: Any) -> list[Any]:
        return []

    def weights(self, nodes: Floats, interval: Ints, fraction: Floats) -> Weights:
        return [(interval, 1 - fraction), (interval + 1, fraction)]

    def last_slope(self, nodes: Floats) -> list[tuple[int, float]]:
        return [(len(nodes) - 2, -1 / (nodes[-1] - nodes[-2])), (len(nodes) - 1, 1 / (nodes[-1] - nodes[-2]))]


@dataclass(frozen=True)
class Cubic:
    """Piecewise cubic, after `straight` linear intervals. A left end of None takes the slope of the last of those."""

    rule: str = "spline"  # or one of cubic_slopes.LOCAL_RULES
    is_monotone: bool = False
    left: cubic_slopes.End | None = cubic_slopes.NATURAL
    right: cubic_slopes.End = cubic_slopes.NATURAL
    straight: int = 0
    is_split: bool = False  # whether the cubics' slopes ignore the nodes before them

    @property
    def has_kinks(self) -> bool:
        return self.is_monotone or self.rule not in ("spline", "parabolic")

    def slopes(self, nodes: Floats, values: Any) -> list[Any]:
        skipped = self.straight if self.is_split else 0
        every_secant = np.diff(values) / np.diff(nodes)
        lengths = np.diff(nodes)[skipped:]
        secants = every_secant[skipped:] if skipped else every_secant
        if self.rule == "spline":
            left = self.left or cubic_slopes.End(1, every_secant[max(skipped - 1, 0)])
            slopes = cubic_slopes.spline(lengths, secants, left, self.right)
        else:
            slopes = cubic_slopes.LOCAL_RULES[self.rule](lengths, secants) if len(lengths) > 1 else secants[[0, 0]]
        if self.is_monotone:
            slopes = cubic_slopes.monotone(lengths, secants, slopes)
        return [np.concatenate([np.zeros(skipped), slopes]) if skipped else slopes]

    def weights(self, nodes: Floats, interval: Ints, fraction: Floats) -> Weights:
        u = fraction
        is_cubic = interval >= self.straight
        slope = len(nodes) + interval
        rise = np.where(is_cubic, u * u * (3 - 2 * u), u)
        bend = is_cubic * np.diff(nodes)[interval] * u * (1 - u)
        return [(interval, 1 - rise), (interval + 1, rise), (slope, bend * (1 - u)), (slope + 1, -bend * u)]

    def last_slope(self, nodes: Floats) -> list[tuple[int, float]]:
        return [(2 * len(nodes) - 1, 1.0)]


def locate(nodes: Floats, times: Floats) -> tuple[Ints, Floats, Floats]:
    """Each time's interval, the fraction of it passed, and the time beyond the last node."""
    interval = np.searchsorted(nodes[1:-1], times, "right")
    fraction = np.minimum((times - nodes[interval]) / np.diff(nodes)[interval], 1.0)
    return interval, fraction, np.maximum(times - nodes[-1], 0.0)


def scaled(entries: Weights, factor: Any, offset: int = 0) -> Weights:
    """The same weights times a factor, for values that start at the coefficient `offset`."""
    return [(columns + offset, weights * factor) for columns, weights in entries]


def matrix(entries: Weights, width: int) -> Sparse:
    """The weights as a matrix, with a row for each time and a column for each coefficient."""
    columns, weights = zip(*entries, strict=True)
    return Sparse.identity(width).sum_rows(columns, weights)


def area(interpolator: Interpolator, nodes: Floats, interval: Ints, fraction: Floats) -> Weights:
    """The integral from an interval's start, by Gauss's two-point rule, which is exact for cubics."""
    half = np.diff(nodes)[interval] * fraction / 2
    return [
        entry
        for point in (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
        for entry in scaled(interpolator.weights(nodes, interval, fraction * point), half)
    ]
