"""The terms into which coupons resolve. Each start and end is a point: a curve and a date in one number."""

from typing import Any, NamedTuple

import numpy as np

from qlaift._base.types import Bools, Floats, Ints


class PvTerms(NamedTuple):
    """Each is worth weight · exp(L(pay) + L(start) − L(end) + X), or weight · exp(L(pay)) · X if linear.

    The payment is its coupon's. X is the sum of the steps in a window, and zero for the window −1.
    """

    coupon: Ints
    weight: Floats
    start: Ints
    end: Ints
    window: Ints
    is_linear: Bools


class ForecastSteps(NamedTuple):
    """Each adds s = ratio · (exp(L(start) − L(end)) − 1) to its window, or ln(1 + s) if compounded; times `sign`."""

    window: Ints
    start: Ints
    end: Ints
    ratio: Floats
    is_compounded: Bools
    sign: Floats


class PeriodSteps(NamedTuple):
    """Each adds an underlying reset period's interest v to its window, or ln(1 + v) if compounded; times `sign`."""

    window: Ints
    period: Ints
    is_compounded: Bools
    sign: Floats


class FxResets(NamedTuple):
    """Each multiplies a coupon by exp(L(start) − L(end)), and by today's price of its nominal's currency."""

    coupon: Ints
    start: Ints
    end: Ints
    curve: Ints  # one in that currency; NO_CURVE to leave today's price out


class Columns:
    """Collects rows in batches, whose columns broadcast against each other."""

    def __init__(self, *types: type) -> None:
        self._types = types
        self._batches: list[tuple[slice, tuple[Any, ...]]] = []
        self._length = 0

    def add(self, *columns: Any) -> None:
        first = self._length
        self._length += np.broadcast(*columns).size
        self._batches.append((slice(first, self._length), columns))

    def joined(self) -> list[Any]:
        whole: list[Any] = [np.empty(self._length, kind) for kind in self._types]
        for rows, columns in self._batches:
            for target, column in zip(whole, columns, strict=True):
                target[rows] = column
        return whole
