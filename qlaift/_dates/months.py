"""Serial numbers as months and days. A month's number counts from January 1900."""

import datetime
from typing import Any

import numpy as np

from qlaift._base.types import Ints
from qlaift._rates.dates import serial

_STARTS = np.arange("1900-01", "2201-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_STARTS += serial(datetime.date(1970, 1, 1))
_WEDNESDAY = 4  # its serial numbers, modulo seven
_MONTH_OF_DAY = np.repeat(np.arange(len(_STARTS) - 1, dtype=np.int16), np.diff(_STARTS))


def month_of(dates: Any) -> Ints:
    return np.asarray(_MONTH_OF_DAY.take(dates - _STARTS[0]), np.int64)


def month_and_day(dates: Any) -> tuple[Ints, Ints]:
    return (months := month_of(dates)), dates - _STARTS[months] + 1


def day_in_month(months: Ints, days: Ints) -> Ints:
    """That day of each month, or its last if it is shorter. A month beyond QuantLib's dates counts as the nearest."""
    return np.asarray(np.minimum(_STARTS.take(months, mode="clip") + days, _STARTS.take(months + 1, mode="clip")) - 1)


def third_wednesday(months: Ints) -> Ints:
    """The IMM date of each month."""
    earliest = _STARTS.take(months, mode="clip") + 14
    return np.asarray(earliest + (_WEDNESDAY - earliest) % 7)
