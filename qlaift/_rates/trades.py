"""Trades and their coupons: what a source gives, and what per-coupon results read."""

from functools import cached_property
from typing import Any

from qlaift._base.records import record
from qlaift._base.types import Records
from qlaift._rates.compact import Compact
from qlaift._rates.indexes import Setting


@record
class Trades:
    ids: tuple[str, ...]
    groups: tuple[str, ...]  # the trade file's book column
    origins: tuple[Any, ...]  # what each trade was read from, to read it again or rebuild it in QuantLib
    compact: Compact
    setting: Setting  # the market's, perhaps with further indexes at its end

    @cached_property
    def coupons(self) -> Records:
        return self.compact.table()
