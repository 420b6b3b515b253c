# Building compressed sparse rows (CSR), from triplets or from other rows. Repeats add up, and zeros are dropped.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

cimport cython


cdef enum:
    SHORT_ROW = 64  # up to here, sorting by insertion beats calling NumPy


@cython.final
cdef class RowWriter:
    """Adds up one row at a time in a dense array, so only its distinct columns need sorting."""

    cdef int64_t* starts
    cdef int32_t* columns
    cdef double* weights
    cdef double* sums
    cdef uint8_t* is_present
    cdef tuple arrays
    cdef list owned
    cdef Py_ssize_t row, used

    def __init__(self, Py_ssize_t height, Py_ssize_t width, Py_ssize_t most):
        self.arrays = np.zeros(height + 1, np.int64), np.empty(most + 1, np.int32), np.empty(most + 1)
        cdef int64_t[::1] starts = self.arrays[0]
        cdef int32_t[::1] columns = self.arrays[1]
        self.starts, self.columns, self.weights = &starts[0], &columns[0], address(self.arrays[2])
        self.owned = []
        self.sums = scratch(self.owned, width)
        self.is_present = <uint8_t*>room(self.owned, width)

    cdef inline void add(self, int32_t column, double weight) noexcept:
        self.columns[self.used] = column
        self.used += not self.is_present[column]
        self.is_present[column] = True
        self.sums[column] += weight

    cdef inline void add_row(self, const Rows* matrix, Py_ssize_t row, double weight) noexcept:
        cdef Py_ssize_t k
        for k in range(matrix.starts[row], matrix.starts[row + 1]):
            self.add(matrix.columns[k], weight * matrix.weights[k])

    cdef int end_row(self) except -1:
        cdef Py_ssize_t begin = self.starts[self.row], end = self.used, kept = begin, k, at
        cdef int32_t* columns = self.columns
        cdef int32_t column
        if end - begin > SHORT_ROW:
            self.arrays[1][begin:end].sort()
        for k in range(begin + 1, end):
            column, at = columns[k], k
            while at > begin and columns[at - 1] > column:
                columns[at] = columns[at - 1]
                at -= 1
            columns[at] = column
        for k in range(begin, end):
            column = columns[k]
            columns[kept], self.weights[kept] = column, self.sums[column]
            kept += self.sums[column] != 0.0
            self.sums[column], self.is_present[column] = 0.0, False
        self.row += 1
        self.starts[self.row] = self.used = kept
        return 0

    cdef tuple result(self):
        for array in self.arrays[1:]:
            array.resize(self.used, refcheck=False)
        return self.arrays


def to_csr(const int64_t[::1] rows, const int64_t[::1] columns, const double[::1] weights, tuple shape):
    """Compressed rows from (row, column, weight) triplets."""
    cdef Py_ssize_t n = weights.shape[0], height = shape[0], width = shape[1], row, k, at = 0
    if rows.shape[0] != n or columns.shape[0] != n:
        raise ValueError("inconsistent sparse matrix")
    check_range(rows, height)
    check_range(columns, width)
    cdef int64_t[::1] ends = np.zeros(height + 1, np.int64), order
    cdef bint is_ordered = True
    for k in range(n):
        ends[rows[k] + 1] += 1
        is_ordered &= k == 0 or rows[k - 1] <= rows[k]
    for row in range(height):
        ends[row + 1] += ends[row]
    if not is_ordered:
        order = np.empty(n, np.int64)
        for k in range(n):
            order[ends[rows[k]]] = k
            ends[rows[k]] += 1
    cdef RowWriter writer = RowWriter(height, width, min(n, shape[0] * shape[1]))
    for row in range(height):
        while at < ends[row + is_ordered]:
            k = at if is_ordered else order[at]
            writer.add(columns[k], weights[k])
            at += 1
        writer.end_row()
    return writer.result()


cdef Rows checked_rows(list held, matrix) except *:
    check_rows(matrix.starts, matrix.columns, matrix.weights, matrix.width)
    return rows_of(held, matrix.starts, matrix.columns, address(matrix.weights))


def multiply(left, right):
    """The compressed rows of the product of two matrices, each with starts, columns, weights and a width."""
    if left.width != len(right.starts) - 1:
        raise ValueError("sparse matrix out of range")
    cdef list held = []
    cdef Rows a = checked_rows(held, left), b = checked_rows(held, right)
    cdef Py_ssize_t height = len(left.starts) - 1, most = 0, row, k
    for k in range(a.starts[height]):
        most += b.starts[a.columns[k] + 1] - b.starts[a.columns[k]]
    cdef RowWriter writer = RowWriter(height, right.width, most)
    for row in range(height):
        for k in range(a.starts[row], a.starts[row + 1]):
            writer.add_row(&b, a.columns[k], a.weights[k])
        writer.end_row()
    return writer.result()


def sum_rows(matrix, const int64_t[:, :] rows, const double[:, :] factors):
    """Compressed rows, of which row i adds up factors[k, i] times the row rows[k, i]. The row −1 adds nothing."""
    cdef Py_ssize_t count = rows.shape[0], height = rows.shape[1], limit = len(matrix.starts) - 1, most = 0, row, k
    cdef list held = []
    cdef Rows source = checked_rows(held, matrix)
    cdef Py_ssize_t step = factors.shape[1] > 1  # a single column serves every row
    if factors.shape[0] != count or factors.shape[1] not in (1, height):
        raise ValueError("inconsistent sparse matrix")
    for k in range(count):
        for row in range(height):
            if not -1 <= rows[k, row] < limit:
                raise ValueError("sparse matrix out of range")
            if rows[k, row] >= 0:
                most += source.starts[rows[k, row] + 1] - source.starts[rows[k, row]]
    cdef RowWriter writer = RowWriter(height, matrix.width, most)
    for row in range(height):
        for k in range(count):
            if rows[k, row] >= 0 and factors[k, row * step] != 0.0:
                writer.add_row(&source, rows[k, row], factors[k, row * step])
        writer.end_row()
    return writer.result()


def take_rows(matrix, const int64_t[::1] rows):
    """The compressed rows of those chosen."""
    cdef Py_ssize_t height = rows.shape[0], limit = len(matrix.starts) - 1, row, k, at
    cdef list held = []
    cdef Rows source = checked_rows(held, matrix)
    check_range(rows, limit)
    cdef int64_t[::1] starts = np.zeros(height + 1, np.int64)
    for row in range(height):
        starts[row + 1] = starts[row] + source.starts[rows[row] + 1] - source.starts[rows[row]]
    cdef int32_t[::1] columns = np.empty(starts[height], np.int32)
    cdef double[::1] weights = np.empty(starts[height])
    for row in range(height):
        at = source.starts[rows[row]] - starts[row]
        for k in range(starts[row], starts[row + 1]):
            columns[k] = source.columns[at + k]
            weights[k] = source.weights[at + k]
    return starts.base, columns.base, weights.base


def hash_patterns(matrix):
    """A number for each row, which is the same for rows with the same columns."""
    cdef Py_ssize_t row, k
    cdef list held = []
    cdef Rows source = checked_rows(held, matrix)
    cdef uint64_t[::1] codes = np.zeros(len(matrix.starts) - 1, np.uint64)
    for row in range(codes.shape[0]):
        for k in range(source.starts[row], source.starts[row + 1]):
            codes[row] = mixed(codes[row], source.columns[k] + 1)
    return codes.base
