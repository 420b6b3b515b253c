# Whole Jacobians: from sparse gradients, or by repeated sweeps.

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef enum:
    FEW_SWEEPS = 2  # up to here, planning costs more than it saves


cdef class Jacobian:
    """The plan for the derivatives of a tape's output in some of its inputs."""

    cdef str mode
    cdef bint is_sparse, by_columns
    cdef int64_t[::1] seeds  # the slot of each column
    cdef SparseGradients gradients
    cdef Gather gather
    cdef Py_ssize_t products  # calls of `times`
    cdef double* work
    cdef list owned

    def __init__(self, Tape tape, list inputs):
        self.seeds, self.owned = slots_of(inputs).astype(np.int64), []
        width, height = self.seeds.shape[0], tape.output.size
        self.by_columns, self.gradients = width <= height, SparseGradients()
        self.is_sparse = min(width, height) > FEW_SWEEPS and self.gradients.plan(tape, self.seeds, min(width, height))
        self.mode = "sparse" if self.is_sparse else "forward" if self.by_columns else "reverse"
        self.work = scratch(self.owned, min(width, height))
        if not self.is_sparse:
            self.gradients = None

    cdef object times(self, Tape tape, const double[:, :] right):
        """The sparse Jacobian times a dense matrix, a band of rows at a time. None if that is not finite."""
        cdef Py_ssize_t height = tape.output.size, width = right.shape[1]
        cdef list held = []
        cdef Rows strips = strips_of(held, right)
        product = np.empty((height + BAND) * width)
        cdef double* target = address(product)
        cdef bint is_finite
        self.products += 1
        if self.products == 2:  # a tape that is used once would not repay the planning
            gather = Gather()
            if gather.plan(self.gradients, self.seeds.shape[0]):
                self.gather, self.mode = gather, "gathered"
        with nogil:
            is_finite = self.gather is not None and self.gather.times(&tape.arenas, &strips, width, target)
            is_finite = is_finite or self.times_by_bands(tape, &strips, width, target)  # which masks what is discarded
        return product[:height * width].reshape(height, width) if is_finite else None

    cdef bint times_by_bands(self, Tape tape, const Rows* strips, Py_ssize_t width, double* product) except -1 nogil:
        cdef Py_ssize_t tall = self.gradients.band_height, number, _
        cdef Band band
        cdef double poison = 0.0
        self.gradients.push(&tape.arenas)
        for number in range(self.gradients.band_count):
            band = self.gradients.band(number)
            poison += v_poison(tall * self.gradients.stride, band.entries)
            for _ in range((min(tall, tape.output.size - number * tall) + BAND - 1) // BAND):
                poison += band_times_strips(strips, width, &band, product)
                band.entries += BAND * band.row_step
                product += BAND * width
        return poison == 0.0

    cdef int fill_by_bands(self, Tape tape, double* matrix) except -1 nogil:
        cdef Py_ssize_t width = self.seeds.shape[0], tall = self.gradients.band_height, number, row, column
        cdef Band band
        self.gradients.push(&tape.arenas)
        for number in range(self.gradients.band_count):
            band = self.gradients.band(number)
            for row in range(min(tall, tape.output.size - number * tall)):
                if band.column_step == 1:
                    copy(width, band.entries + row * band.row_step, matrix)
                else:
                    for column in range(width):
                        matrix[column] = band.entries[row + column * band.column_step]
                matrix += width
        return 0

    cdef int fill(self, Tape tape, double* matrix) except -1 nogil:
        """Writes the Jacobian at the tape's current values, row by row."""
        cdef Py_ssize_t height = tape.output.size, width = self.seeds.shape[0], row, column
        if self.is_sparse:
            self.fill_by_bands(tape, matrix)
        elif self.by_columns:
            for column in range(width):
                tape.open_tangents()
                tape.arenas.tangent[self.seeds[column]] = 1.0
                tape.sweep_tangents()
                for row in range(height):
                    matrix[row * width + column] = tape.arenas.tangent[tape.output.offset + row]
        else:
            for row in range(height):
                clear(height, self.work)
                self.work[row] = 1.0
                tape.sweep_adjoints(tape.to_inputs, self.work)
                for column in range(width):
                    matrix[row * width + column] = tape.arenas.adjoint[self.seeds[column]]
        return 0


cdef Rows strips_of(list owner, const double[:, :] matrix):
    """A dense matrix in strips of LINE columns, each without the rows in which it is zero."""
    cdef Py_ssize_t depth = matrix.shape[0], width = matrix.shape[1], strip, row, lane, used = 0
    cdef int64_t[::1] starts = np.zeros(lines(width) + 1, np.int64)
    cdef int32_t[::1] columns = np.empty(lines(width) * depth, np.int32)
    cdef double* weights = scratch(owner, lines(width) * depth * LINE)
    cdef bint is_filled
    for strip in range(lines(width)):
        for row in range(depth):
            is_filled = False
            for lane in range(min(<Py_ssize_t>LINE, width - strip * LINE)):
                weights[used * LINE + lane] = matrix[row, strip * LINE + lane]
                is_filled |= matrix[row, strip * LINE + lane] != 0.0
            columns[used] = row
            used += is_filled
        starts[strip + 1] = used
    return rows_of(owner, starts, columns, weights)
