# Products with a constant sparse matrix, which also serve indexing and broadcasting.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp

import numpy as np


cdef enum:
    PANEL_ROWS = 8    # fewer equal rows than this are not worth a panel
    DENSE_ROW = 16    # likewise for a row whose columns are consecutive


cdef class SparseProduct(Linear):
    """y = A x, for A in compressed rows with ascending, distinct columns.

    Runs of rows with the same columns are stored as dense panels, which vectorise.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] columns
    cdef const double[::1] weights
    cdef double[::1] packed    # the weights, with each panel transposed
    cdef int32_t[::1] panel    # at a panel's first row its height, else 0

    def __init__(self, str name, tuple operand, starts, columns, weights):
        Linear.__init__(self, name, [operand], len(starts) - 1)
        if starts[0] != 0 or starts[self.size] != len(columns) or len(weights) != len(columns):
            raise ValueError("inconsistent sparse matrix")
        if (np.diff(starts) < 0).any() or (len(columns) and not 0 <= columns.min() <= columns.max() < operand[1]):
            raise ValueError("sparse matrix out of range")
        self.starts, self.columns, self.weights = starts, columns, weights
        self.packed, self.panel = weights.copy(), np.zeros(self.size, np.int32)
        self.find_panels()

    cdef int find_panels(self) except -1:
        cdef Py_ssize_t first = 0, last, width, at, i, k
        while first < self.size:
            at = self.starts[first]
            width = self.starts[first + 1] - at
            last = first + 1
            while (
                width and last < self.size and last - first < 2 * TILE
                and self.starts[last + 1] - self.starts[last] == width
                and not memcmp(&self.columns[at], &self.columns[self.starts[last]], width * sizeof(int32_t))
            ):
                last += 1
            if last - first >= PANEL_ROWS:
                self.panel[first] = last - first
                for i in range(last - first):
                    for k in range(width):
                        self.packed[at + k * (last - first) + i] = self.weights[at + i * width + k]
            first = last
        return 0

    cdef inline bint is_dense(self, Py_ssize_t at, Py_ssize_t width) noexcept nogil:
        return width >= DENSE_ROW and self.columns[at + width - 1] - self.columns[at] == width - 1

    cdef void apply(self, double* arena) noexcept nogil:
        cdef const double* x = arena + self.operands[0].offset
        cdef double* y = arena + self.offset
        cdef Py_ssize_t row = 0, at, width, k
        cdef double even, odd
        while row < self.size:
            at = self.starts[row]
            width = self.starts[row + 1] - at
            if self.panel[row]:
                panel_apply(self.panel[row], width, &self.columns[at], &self.packed[at], x, y + row)
                row += self.panel[row]
                continue
            if self.is_dense(at, width):
                y[row] = v_dot(width, &self.packed[at], x + self.columns[at])
            else:
                even = odd = 0.0
                for k in range(at, at + width - 1, 2):
                    even += self.packed[k] * x[self.columns[k]]
                    odd += self.packed[k + 1] * x[self.columns[k + 1]]
                if width & 1:
                    even += self.packed[at + width - 1] * x[self.columns[at + width - 1]]
                y[row] = even + odd
            row += 1

    cdef void transpose(self, double* arena) noexcept nogil:
        cdef double* x = arena + self.operands[0].offset
        cdef const double* y = arena + self.offset
        cdef Py_ssize_t row = 0, at, width, k
        cdef double seed
        while row < self.size:
            at = self.starts[row]
            width = self.starts[row + 1] - at
            if self.panel[row]:
                panel_transpose(self.panel[row], width, &self.columns[at], &self.packed[at], y + row, x)
                row += self.panel[row]
                continue
            seed = y[row]
            row += 1
            if seed == 0.0:
                continue
            if self.is_dense(at, width):
                v_axpy(width, seed, &self.packed[at], x + self.columns[at])
            else:
                for k in range(at, at + width):
                    x[self.columns[k]] += self.packed[k] * seed

    cdef object local_pattern(self):
        return np.asarray(self.starts), np.asarray(self.columns, dtype=np.int64) + self.operands[0].offset

    cdef int local_weights(self, Arenas* arenas, double* weights) except -1 nogil:
        if self.weights.shape[0]:
            copy(self.weights.shape[0], &self.weights[0], weights)
        return 0


def compress(const int64_t[::1] rows, const int64_t[::1] columns, const double[::1] weights, tuple shape):
    """Compressed rows from (row, column, weight) triplets. Repeats add up; zeros are dropped."""
    cdef Py_ssize_t n = rows.shape[0], k, at, row, begin, kept = 0
    cdef double total
    for keys, limit in ((np.asarray(rows), shape[0]), (np.asarray(columns), shape[1])):
        if len(keys) != weights.shape[0] or (n and not 0 <= keys.min() <= keys.max() < limit):
            raise ValueError("sparse matrix out of range")
    cdef int64_t[::1] order = counting_order(rows, counting_order(columns, np.arange(n), shape[1]), shape[0])
    starts, merged_columns, merged = np.zeros(shape[0] + 1, np.int64), np.empty(n, np.int32), np.empty(n)
    cdef int64_t[::1] counts = starts
    cdef int32_t[::1] out_columns = merged_columns
    cdef double[::1] out_weights = merged
    k = 0
    while k < n:
        begin, total = order[k], 0.0
        row = rows[begin]
        while k < n:
            at = order[k]
            if rows[at] != row or columns[at] != columns[begin]:
                break
            total += weights[at]
            k += 1
        if total != 0.0:
            out_columns[kept], out_weights[kept] = columns[begin], total
            counts[row + 1] += 1
            kept += 1
    return np.cumsum(starts), merged_columns[:kept].copy(), merged[:kept].copy()


cdef object counting_order(const int64_t[::1] keys, const int64_t[::1] order, Py_ssize_t limit):
    """`order`, stably sorted by its keys."""
    cdef int64_t[::1] position = np.append(0, np.cumsum(np.bincount(keys, minlength=limit)))
    result = np.empty(order.shape[0], np.int64)
    cdef int64_t[::1] out = result
    cdef Py_ssize_t k
    for k in range(order.shape[0]):
        out[position[keys[order[k]]]] = order[k]
        position[keys[order[k]]] += 1
    return result
