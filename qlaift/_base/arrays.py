"""Small array helpers."""

from typing import Any

import numpy as np

from qlaift import _tape
from qlaift._base.types import Bools, Floats, Ints


def distinct_rows(*columns: Any) -> tuple[Ints, Ints]:
    """For rows given by columns: the position of each distinct row's first occurrence, and each row's number among
    those.
    """
    words = np.empty((len(columns[0]), len(columns)), np.int64)
    for word, column in zip(words.T, columns, strict=True):
        word[:] = (column + 0.0).view(np.int64) if column.dtype.kind == "f" else column  # adding zero unsigns a zero
    return _tape.number_rows(words.view(np.uint64))


def sorted_unique(values: Any) -> Any:
    """The distinct values, sorted. Without `return_counts` NumPy imports masked arrays, a twentieth of our start-up."""
    return np.unique(values, return_counts=True)[0]


def is_among(values: Any, candidates: Any) -> Bools:
    """As np.isin, which may import masked arrays, and is slower for small arrays."""
    if not len(candidates):
        return np.zeros(len(values), bool)
    ordered = np.sort(candidates)
    return np.asarray(ordered.take(np.searchsorted(ordered, values), mode="clip") == values)


def median(values: Floats) -> float:
    """The median, without the slow import of masked arrays that np.median causes."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def totals(groups: Any, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64)


def frozen(array: Floats) -> Floats:
    """Makes `array` read-only, and returns it."""
    array.flags.writeable = False
    return array
