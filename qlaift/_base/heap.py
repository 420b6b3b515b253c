"""Sparing a load most of its page faults, which take a sixth of its time."""

from functools import cache

import numpy as np

SIZE = 16 << 20  # bytes: about what loading 1,000 swaps needs on the way


@cache
def reserve() -> None:
    """Leaves the C library a free block for the arrays that follow. It touches no memory, and only glibc heeds it.

    Having freed one large block, glibc serves the next from its heap and keeps that afterwards. NumPy asks for huge
    pages for a block of this size.
    """
    for _ in range(2):
        np.empty(SIZE, np.uint8)
