"""Large arrays on glibc's heap, where page faults cost time and holes cost memory. Elsewhere this does no harm."""

from functools import cache
from typing import Any

import numpy as np

# In bytes.
KEPT = 24 << 20  # about what loading 1,000 swaps needs on the way
NEVER_ON_HEAP = 33 << 20  # glibc maps a block of this size by itself, and so can grow it in place
NO_HOLE = 2 << 20  # a smaller array leaves no hole that matters


@cache
def keep_freed_memory() -> None:
    """Has the C library keep the memory of freed arrays for the next ones, which spares them their page faults.

    glibc does that up to the size of the largest block that it has freed. This block is never touched.
    """
    np.empty(KEPT, np.uint8)


def with_room(array: Any, length: int) -> Any:
    """`array`, or a copy, with at least `length` entries. Those that are never written take no memory."""
    if length <= len(array):
        return array
    if array.nbytes < NEVER_ON_HEAP and length * array.itemsize > NO_HOLE:
        larger = np.empty(max(length, NEVER_ON_HEAP // array.itemsize), array.dtype)
        larger[: len(array)] = array
        return larger
    array.resize(length, refcheck=False)
    return array
