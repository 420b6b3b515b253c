"""Trades whose terms have been resolved into coupons. Every source produces these, and a book stores them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from types import MappingProxyType
from typing import Any

import numpy as np

from qlaift._base import heap
from qlaift._base.types import Floats, Ints, Records
from qlaift._rates.book.compact import CompactCoupons, CouponAmounts
from qlaift._rates.book.netting import NettedCoupons, distinct_shapes
from qlaift._rates.cashflows.coupons import coupons, joined
from qlaift._rates.cashflows.underlyings import Underlyings, in_use
from qlaift.ad._sparse import ranges

COUPONS_AT_ONCE = 250_000  # bounds the memory that a sum over all coupons needs on the way


def _parts(count: int) -> list[slice]:
    return [slice(first, first + COUPONS_AT_ONCE) for first in range(0, count, COUPONS_AT_ONCE)]


@dataclass(frozen=True, eq=False)
class ResolvedTrades:
    """Some trades and their unpaid coupons. The coupons are sorted by trade, and few of their shapes are repeated."""

    ids: tuple[str, ...]
    groups: tuple[str, ...]  # the trade file's book column
    origins: tuple[Any, ...]  # what each trade was read from, to read it again or rebuild it in QuantLib
    shapes: Records
    amounts: CouponAmounts
    starts: Ints  # where each trade's coupons begin in `amounts`, and where the last one's end
    underlyings: Underlyings
    quantities: Floats  # how many of each trade are held; its nominals have been multiplied by that

    @staticmethod
    def of(
        ids: tuple[str, ...],
        groups: tuple[str, ...],
        origins: tuple[Any, ...],
        compact: CompactCoupons,
        underlyings: Underlyings = MappingProxyType({}),
    ) -> "ResolvedTrades":
        """From coupons in any order. The owner of each is the position of its trade in `ids`."""
        shapes = compact.shapes
        order = np.argsort(compact.owner, kind="stable")
        amounts = CouponAmounts(*(column[order] for column in compact.amounts))
        amounts = amounts._replace(shape=amounts.shape.astype(np.int32), leg=amounts.leg.astype(np.int8))
        starts = np.append(0, np.cumsum(np.bincount(compact.owner, minlength=len(ids))))
        return ResolvedTrades(
            ids, groups, origins, shapes, amounts, starts, in_use(underlyings, shapes), np.ones(len(ids))
        )

    @staticmethod
    def joined(parts: Iterable["ResolvedTrades"]) -> "ResolvedTrades":
        """All of `parts`, in order. Only one is needed at a time, so they may come from a generator."""
        if isinstance(parts, list) and len(parts) == 1:
            only: ResolvedTrades = parts[0]
            return only
        shapes = coupons(0)
        labels = []
        underlyings: dict[int, Records] = {}
        counts = [np.zeros(1, np.int64)]
        quantities = [np.empty(0)]
        columns: list[Any] = [np.empty(0, kind) for kind in (np.int32, np.int8, float, float, float)]
        filled = 0
        for part in parts:
            amounts = part.amounts
            if known := len(shapes):
                shapes, renumbered = distinct_shapes(joined([shapes, part.shapes]))
                if renumbered[known - 1] != known - 1:  # the first part repeated some shapes
                    columns[0][:filled] = renumbered[columns[0][:filled]]
                amounts = amounts._replace(shape=renumbered[known:].astype(np.int32)[amounts.shape])
            else:
                shapes = part.shapes
            rows = slice(filled, filled + len(amounts.shape))
            # The columns grow in place, as joining pieces would take twice the memory.
            columns = [heap.with_room(column, rows.stop) for column in columns]
            for column, more in zip(columns, amounts, strict=True):
                column[rows] = more
            filled = rows.stop
            labels.append((part.ids, part.groups, part.origins))
            underlyings.update(part.underlyings)
            counts.append(np.diff(part.starts))
            quantities.append(part.quantities)
        ids, groups, origins = (tuple(chain.from_iterable(each[k] for each in labels)) for k in range(3))
        for column in columns:
            column.resize(filled, refcheck=False)
        amounts = CouponAmounts(*columns)
        starts = np.cumsum(np.concatenate(counts))
        return ResolvedTrades(ids, groups, origins, shapes, amounts, starts, underlyings, np.concatenate(quantities))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def rows(self) -> dict[str, int]:
        """The position of each trade, by id."""
        return {name: row for row, name in enumerate(self.ids)}

    def coupon_table(self) -> Records:
        """One row for each coupon. It takes several times the memory of these trades."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return CompactCoupons(self.shapes, owner, self.amounts).table()

    def take(self, rows: Ints) -> "ResolvedTrades":
        counts = self.starts[rows + 1] - self.starts[rows]
        shapes, amounts = self.amounts.take(ranges(self.starts[rows], counts), self.shapes)
        ids, groups, origins = (tuple(each[k] for k in rows.tolist()) for each in (self.ids, self.groups, self.origins))
        starts = np.append(0, np.cumsum(counts))
        underlyings = in_use(self.underlyings, shapes)
        return ResolvedTrades(ids, groups, origins, shapes, amounts, starts, underlyings, self.quantities[rows])

    def times(self, quantities: Floats) -> "ResolvedTrades":
        """With each trade multiplied by its quantity."""
        if (quantities == 1).all():
            return self
        nominal = self.amounts.nominal * np.repeat(quantities, np.diff(self.starts))
        return replace(self, amounts=self.amounts._replace(nominal=nominal), quantities=self.quantities * quantities)

    def netted(self) -> NettedCoupons:
        """The coupons of all these trades, added up by shape."""
        shape, _, nominal, rate, gearing = self.amounts
        sums = np.zeros((4, len(self.shapes)))
        for part in _parts(len(shape)):
            fixed = nominal[part] * rate[part]
            geared = nominal[part] * gearing[part]
            for total, weights in zip(sums, (fixed, geared, None, abs(fixed) + abs(geared)), strict=True):
                total += np.bincount(shape[part], weights, len(total))
        return NettedCoupons.of(self.shapes, *sums)

    def gross_nominal(self) -> float:
        nominal = self.amounts.nominal
        return float(sum(abs(nominal[part]).sum() for part in _parts(len(nominal))))

    def matured(self) -> int:
        """How many trades have nothing left to pay."""
        return int(np.count_nonzero(np.diff(self.starts) == 0))
