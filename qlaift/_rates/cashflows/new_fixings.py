"""The change that new fixings make to a book, as a small table of coupons.

Throughout, two contexts differ only in their indexes' fixings, and an index with no new ones is the same object.
"""

from dataclasses import replace

import numpy as np

from qlaift._base.types import Ints, Records
from qlaift._rates.cashflows.coupons import NO_INDEX, joined
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.underlyings import NO_UNDERLYING, in_use


def changed_indexes(before: FixingContext, after: FixingContext) -> list[int]:
    pairs = zip(before.indexes, after.indexes, strict=True)
    return [number for number, (old, new) in enumerate(pairs) if old is not new]


def _may_have_fixed(table: Records, number: int, context: FixingContext) -> Ints:
    """The rows on one index that may read its fixings. An overnight period looks back from its first day."""
    rows = np.flatnonzero(table["index"] == number)
    lookback = int(table["lookback"][rows].max(initial=0))
    days = context.indexes[number].calendar.business_days([context.asof], lookback + 1)
    first_unfixed = days[np.searchsorted(days, context.asof, "right") + lookback]
    return np.compress((table["fixing"][rows] <= context.asof) | (table["first"][rows] < first_unfixed), rows)


def changed_coupons(table: Records, before: FixingContext, after: FixingContext) -> Records:
    """All coupons that resolve differently in the two contexts, and some that do not."""
    may_change = table["underlying"] != NO_UNDERLYING if after.underlyings else np.zeros(len(table), bool)
    for number in changed_indexes(before, after):
        may_change[_may_have_fixed(table, number, after)] = True
    return np.compress(may_change, table)


def _on_later_indexes(table: Records, offset: int) -> Records:
    moved = joined([table])
    moved["index"][moved["index"] != NO_INDEX] += offset
    return moved


def difference(table: Records, before: FixingContext, after: FixingContext) -> tuple[Records, FixingContext]:
    """Coupons that are worth what `table` is `after`, less what it was `before`; and the context that they need.

    That context has each index twice, and each underlying again under the negative of its key.
    """
    count = len(after.indexes)
    earlier = _on_later_indexes(table, count)
    earlier["nominal"] *= -1
    earlier["underlying"] *= -1
    underlyings = {-key: _on_later_indexes(inner, count) for key, inner in in_use(after.underlyings, table).items()}
    both = replace(after, indexes=after.indexes + before.indexes).with_underlyings(underlyings)
    return joined([table, earlier]), both
