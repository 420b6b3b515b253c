# Products with a constant sparse matrix, which also serve indexing and broadcasting.

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef inline Py_ssize_t column_cost(int height) noexcept:
    """The cost of one column of a slab, counted in single entries."""
    return 5 if height == SLAB else 2


cdef class SparseProduct(Linear):
    """y = A x, for A in compressed rows with ascending, distinct columns. See sparse.h for its slabs."""

    cdef Rows rows
    cdef Slabs slabs
    cdef Py_ssize_t lane_count
    cdef double* lanes

    def __init__(self, str name, tuple operand, starts, columns, weights):
        Linear.__init__(self, name, [operand], len(starts) - 1)
        check_rows(starts, columns, weights, operand[1])
        self.owned.append(weights)
        self.is_reentrant = True
        self.rows = rows_of(self.owned, starts, columns, address(weights))
        # Lanes cost a pass over the operand, which a few rows do not repay.
        if len(columns) >= column_cost(SLAB) * operand[1]:
            _, height, ends, used = min(self.cut_slabs(SLAB), self.cut_slabs(LINE))
        else:
            height, ends, used = SLAB, np.zeros(self.size // SLAB + 2, np.int64), columns[:0]
        self.fill_slabs(height, ends, used)

    cdef tuple cut_slabs(self, int height):
        """The cost of a product with slabs of that height; the height; where each slab begins; and their columns."""
        cdef const int64_t* starts = self.rows.starts
        cdef Py_ssize_t slab, k, entries, used = 0, whole = self.size // height
        cdef Py_ssize_t cost = starts[self.size] - starts[whole * height]
        cdef int64_t[::1] ends = np.zeros(whole + 2, np.int64), last_seen = np.full(self.operands[0].size, -1, np.int64)
        cdef int32_t[::1] columns = np.empty(starts[self.size] + 1, np.int32)
        for slab in range(whole):
            for k in range(starts[slab * height], starts[(slab + 1) * height]):
                if last_seen[self.rows.columns[k]] != slab:
                    last_seen[self.rows.columns[k]], columns[used] = slab, self.rows.columns[k]
                    used += 1
            entries = starts[(slab + 1) * height] - starts[slab * height]
            cost += min(entries, column_cost(height) * (used - ends[slab]))
            if column_cost(height) * (used - ends[slab]) > entries:
                used = ends[slab]
            ends[slab + 1] = ends[slab + 2] = used
        return cost, height, ends, np.array(columns[:used])

    cdef int fill_slabs(self, int height, const int64_t[::1] ends, const int32_t[::1] columns) except -1:
        cdef Py_ssize_t slab, row, k
        cdef int64_t[::1] place = np.empty(self.operands[0].size, np.int64)
        cdef double* weights = scratch(self.owned, columns.shape[0] * height)
        cdef int32_t* lengths = <int32_t*>room(self.owned, ends.shape[0] * sizeof(int32_t))
        cdef const int64_t* starts
        for slab in range(self.size // height):
            starts = self.rows.starts + slab * height
            lengths[slab] = starts[1] - starts[0]
            for row in range(height):
                if starts[row + 1] - starts[row] != lengths[slab]:
                    lengths[slab] = 0
            for k in range(ends[slab], ends[slab + 1]):
                place[columns[k]] = k * height
            for row in range(height if ends[slab + 1] > ends[slab] else 0):
                for k in range(starts[row], starts[row + 1]):
                    weights[place[self.rows.columns[k]] + row] = self.rows.weights[k]
        self.slabs = Slabs(rows_of(self.owned, ends, columns, weights), height, lengths)
        self.lane_count = self.operands[0].size if columns.shape[0] else 0
        self.lanes = scratch(self.owned, self.lane_count * LINE)
        return 0

    cdef inline const Slabs* slabs_for(self, Py_ssize_t n, const double* factors) noexcept nogil:
        """The slabs; NULL unless the factors are finite, as the zeros that pad a slab would spread NaN."""
        return &self.slabs if not self.lane_count or finite(n, factors) else NULL

    cdef void apply(self, double* arena) noexcept nogil:
        cdef const double* x = arena + self.operands[0].offset
        sparse_apply(&self.rows, self.slabs_for(self.operands[0].size, x), 0, self.size, x, arena + self.offset)

    cdef void transpose(self, double* arena) noexcept nogil:
        cdef double* x = arena + self.operands[0].offset
        cdef const double* y = arena + self.offset
        sparse_transpose(&self.rows, self.slabs_for(self.size, y), 0, self.size, y, x, self.lanes)
        fold_lanes(self.lane_count, self.lanes, x)

    cdef object summed_weights(self):
        if self.size != 1:
            return None
        weights = np.zeros(self.operands[0].size)
        cdef double* entries = address(weights)
        cdef Py_ssize_t k
        for k in range(self.rows.starts[1]):
            entries[self.rows.columns[k]] = self.rows.weights[k]
        return weights


cdef int check_rows(
    const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] weights, Py_ssize_t width
) except -1:
    cdef Py_ssize_t row, height = starts.shape[0] - 1
    cdef bint is_sound = height >= 0 and starts[0] == 0 and starts[height] == columns.shape[0] == weights.shape[0]
    for row in range(height):
        is_sound &= starts[row] <= starts[row + 1]
    if not is_sound:
        raise ValueError("inconsistent sparse matrix")
    return check_range(columns, width)


ctypedef fused Position:
    int32_t
    int64_t


cdef int check_range(const Position[::1] positions, Py_ssize_t limit) except -1:
    cdef Py_ssize_t k
    cdef bint is_outside = False
    for k in range(positions.shape[0]):
        is_outside |= (positions[k] < 0) | (positions[k] >= limit)
    if is_outside:
        raise ValueError("sparse matrix out of range")
    return 0
