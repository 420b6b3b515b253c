"""Coupons that differ only in their amounts, added up. Fixings play no part, so a new one changes nothing here."""

from dataclasses import dataclass

import numpy as np

from qlaift import _tape
from qlaift._base.arrays import totals
from qlaift._base.types import Floats, Ints, Records
from qlaift._rates.cashflows.coupons import SHAPE_OFFSET, as_words, joined

ROUNDING = 1e-15


def distinct_shapes(table: Records) -> tuple[Records, Ints]:
    """The distinct coupons, amounts apart, in the order first met; and each row's place among them."""
    firsts, place = _tape.number_rows(as_words(table)[:, SHAPE_OFFSET // 8 :])
    return np.take(table, firsts), place


@dataclass(frozen=True, eq=False)
class NettedCoupons:
    """Each row has a nominal of one, with the sums of nominal · rate and nominal · gearing as rate and gearing."""

    coupons: Records
    counts: Floats  # the coupons added, less those taken away
    gross: Floats  # the amounts added or taken away, without their signs

    @staticmethod
    def of(shapes: Records, fixed: Floats, geared: Floats, counts: Floats, gross: Floats) -> "NettedCoupons":
        # A row goes once only rounding is left. Offsetting trades keep theirs, as they still need its fixings.
        is_held = (counts != 0) | (abs(fixed) + abs(geared) > ROUNDING * gross)
        table = np.compress(is_held, shapes)
        table["nominal"], table["rate"], table["gearing"] = 1.0, fixed[is_held], geared[is_held]
        table["owner"] = table["leg"] = 0
        return NettedCoupons(table, counts[is_held], gross[is_held])

    def __len__(self) -> int:
        return len(self.counts)

    def __add__(self, other: "NettedCoupons") -> "NettedCoupons":
        table = joined([self.coupons, other.coupons])
        counts, gross = np.append(self.counts, other.counts), np.append(self.gross, other.gross)
        distinct, place = distinct_shapes(table)
        sums = (totals(place, each, len(distinct)) for each in (table["rate"], table["gearing"], counts, gross))
        return NettedCoupons.of(distinct, *sums)

    def __neg__(self) -> "NettedCoupons":
        table = joined([self.coupons])
        table["rate"], table["gearing"] = -table["rate"], -table["gearing"]
        return NettedCoupons(table, -self.counts, self.gross)
