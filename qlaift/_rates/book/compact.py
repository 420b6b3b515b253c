"""Coupons as amounts on shared shapes. A book's coupons have few distinct ones, so its full table is seldom needed."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.book.netting import distinct_shapes
from qlaift._rates.cashflows.coupons import coupons, joined


class CouponAmounts(NamedTuple):
    """One for each coupon: the number of its shape, and the fields that are no part of that."""

    shape: Any
    leg: Any
    nominal: Floats
    rate: Floats
    gearing: Floats

    def take(self, rows: Ints | Bools, shapes: Records) -> tuple[Records, "CouponAmounts"]:
        """The shapes that those rows use, and the rows as entries on these alone."""
        amounts = CouponAmounts(*(column[rows] for column in self))
        used, place = np.unique(amounts.shape, return_inverse=True)
        return np.take(shapes, used), amounts._replace(shape=place.astype(np.int32))


AMOUNTS = CouponAmounts._fields[1:]


class CompactCoupons(NamedTuple):
    shapes: Records  # all in use, though not always distinct
    owner: Ints
    amounts: CouponAmounts

    @staticmethod
    def of(table: Records) -> "CompactCoupons":
        shapes, place = distinct_shapes(table)
        return CompactCoupons(shapes, table["owner"], CouponAmounts(place, *(table[name] for name in AMOUNTS)))

    @staticmethod
    def units(shapes: Records, owner: Ints, shape: Ints) -> "CompactCoupons":
        """With the amounts of a blank coupon."""
        blank = coupons(1)
        return CompactCoupons(
            shapes, owner, CouponAmounts(shape, *(np.broadcast_to(blank[name], len(shape)) for name in AMOUNTS))
        )

    @staticmethod
    def joined(parts: Sequence["CompactCoupons"]) -> "CompactCoupons":
        parts = parts or [CompactCoupons.of(coupons(0))]
        firsts = accumulate((len(part.shapes) for part in parts), initial=0)
        moved = [
            part.with_amounts(shape=part.amounts.shape + first) for part, first in zip(parts, firsts, strict=False)
        ]
        amounts = CouponAmounts(*map(np.concatenate, zip(*(part.amounts for part in moved), strict=True)))
        return CompactCoupons(
            joined([part.shapes for part in parts]), np.concatenate([part.owner for part in parts]), amounts
        )

    def with_amounts(self, **columns: Any) -> "CompactCoupons":
        return self._replace(amounts=self.amounts._replace(**columns))

    def take(self, rows: Ints | Bools) -> "CompactCoupons":
        shapes, amounts = self.amounts.take(rows, self.shapes)
        return CompactCoupons(shapes, self.owner[rows], amounts)

    def column(self, name: str) -> Any:
        """A field of the shapes, for each coupon."""
        return self.shapes[name][self.amounts.shape]

    def table(self) -> Records:
        table: Records = np.take(self.shapes, self.amounts.shape)
        for name, column in zip(("owner", *AMOUNTS), (self.owner, *self.amounts[1:]), strict=True):
            table[name] = column
        return table
