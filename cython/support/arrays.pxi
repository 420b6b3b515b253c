# Plain array routines for which NumPy takes too long.

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint64_t

import numpy as np


def is_within(const double[:] values, const double[:] low, const double[:] high):
    """Whether low <= values <= high throughout. With cold caches, NumPy's four calls are a twentieth of a tick."""
    cdef Py_ssize_t k
    if not values.shape[0] == low.shape[0] == high.shape[0]:
        raise ValueError("the bounds do not fit the values")
    for k in range(values.shape[0]):
        if not low[k] <= values[k] <= high[k]:
            return False
    return True


cdef inline uint64_t mixed(uint64_t code, uint64_t word) noexcept nogil:
    """A hash code that takes in one more word."""
    code = (code ^ word) * 0x9E3779B97F4A7C15ULL
    return code ^ (code >> 29)


def number_rows(const uint64_t[:, :] rows):
    """The position of each distinct row's first occurrence, and each row's number among those. One pass, by hashing."""
    cdef Py_ssize_t n = rows.shape[0], width = rows.shape[1], count = 0, row, k
    if n > INT32_MAX:
        raise ValueError("too many rows to number")
    cdef int bits = int(2 * n + 1).bit_length()
    cdef uint64_t code, slot, last_slot = (<uint64_t>1 << bits) - 1
    firsts, places = np.empty(n, np.int64), np.empty(n, np.int64)
    cdef int64_t[::1] first = firsts, place = places
    cdef int32_t[::1] table = np.full(last_slot + 1, -1, np.int32)
    cdef bint is_equal
    with nogil:
        for row in range(n):
            code = 0
            for k in range(width):
                code = mixed(code, rows[row, k])
            slot = (code * 0x9E3779B97F4A7C15ULL) >> (64 - bits)
            while table[slot] >= 0:
                is_equal = True
                for k in range(width):
                    is_equal &= rows[row, k] == rows[first[table[slot]], k]
                if is_equal:
                    break
                slot = (slot + 1) & last_slot
            if table[slot] < 0:
                table[slot], first[count] = count, row
                count += 1
            place[row] = table[slot]
    return firsts[:count].copy(), places
