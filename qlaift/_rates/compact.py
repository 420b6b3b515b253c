"""Coupons as amounts on shared shapes. A book's coupons have few distinct ones, so its full table is seldom needed."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.coupons import coupons, joined


class Entries(NamedTuple):
    """One for each coupon: the number of its shape, and the fields that are no part of that."""

    shape: Any
    leg: Any
    nominal: Floats
    rate: Floats
    gearing: Floats

    def take(self, rows: Ints | Bools, shapes: Records) -> tuple[Records, "Entries"]:
        """The shapes that those rows use, and the rows as entries on these alone."""
        entries = Entries(*(column[rows] for column in self))
        used, place = np.unique(entries.shape, return_inverse=True)
        return np.take(shapes, used), entries._replace(shape=place.astype(np.int32))


AMOUNTS = Entries._fields[1:]


class Compact(NamedTuple):
    shapes: Records  # all in use, though not always distinct
    owner: Ints
    entries: Entries

    @staticmethod
    def of(table: Records) -> "Compact":
        return Compact(table, table["owner"], Entries(np.arange(len(table)), *(table[name] for name in AMOUNTS)))

    @staticmethod
    def units(shapes: Records, owner: Ints, shape: Ints) -> "Compact":
        """With the amounts of a blank coupon."""
        blank = coupons(1)
        return Compact(shapes, owner, Entries(shape, *(np.broadcast_to(blank[name], len(shape)) for name in AMOUNTS)))

    @staticmethod
    def joined(parts: Sequence["Compact"]) -> "Compact":
        parts = parts or [Compact.of(coupons(0))]
        firsts = accumulate((len(part.shapes) for part in parts), initial=0)
        moved = [
            part.with_entries(shape=part.entries.shape + first) for part, first in zip(parts, firsts, strict=False)
        ]
        entries = Entries(*map(np.concatenate, zip(*(part.entries for part in moved), strict=True)))
        return Compact(joined([part.shapes for part in parts]), np.concatenate([part.owner for part in parts]), entries)

    def with_entries(self, **columns: Any) -> "Compact":
        return self._replace(entries=self.entries._replace(**columns))

    def take(self, rows: Ints | Bools) -> "Compact":
        shapes, entries = self.entries.take(rows, self.shapes)
        return Compact(shapes, self.owner[rows], entries)

    def column(self, name: str) -> Any:
        """A field of the shapes, for each coupon."""
        return self.shapes[name][self.entries.shape]

    def table(self) -> Records:
        table: Records = np.take(self.shapes, self.entries.shape)
        for name, column in zip(("owner", *AMOUNTS), (self.owner, *self.entries[1:]), strict=True):
            table[name] = column
        return table
