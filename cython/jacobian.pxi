# Whole Jacobians: sparse rows carried forward through each node, or repeated sweeps.

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef enum:
    FEW_SWEEPS = 3  # up to here, planning costs more than it saves
    LOOKAHEAD = 12  # rows fetched early, since a large book reads them all over memory


cdef class RowStep:
    """A node's local Jacobian, whose columns are slots of the tape."""

    cdef Node node
    cdef int64_t[::1] starts
    cdef int32_t[::1] slots
    cdef int32_t[:, ::1] sources  # where each slot's own row begins and ends, in the order needed
    cdef double[::1] weights
    cdef bint is_constant  # so are the rows that it produces


cdef class Jacobian:
    """The plan for the derivatives of a tape's output in some of its inputs."""

    cdef str mode
    cdef bint is_sparse, by_columns, primed
    cdef int64_t[::1] seeds  # the slot of each column
    cdef Nodes step_array
    # Each slot's gradient: entries row_begin[slot] to row_end[slot] of columns and entries.
    cdef int64_t[::1] row_begin, row_end
    cdef int32_t[::1] columns
    cdef double[::1] entries
    cdef Py_ssize_t used
    cdef double[::1] dense  # one row, all zero between uses

    def __init__(self, Tape tape, list inputs):
        self.seeds = slots_of(inputs).astype(np.int64)
        width, height = self.seeds.shape[0], tape.output.size
        self.by_columns = width <= height
        self.dense = np.zeros(max(width, height, 1))
        self.is_sparse = min(width, height) > FEW_SWEEPS and self.find_pattern(tape, min(width, height))
        self.mode = "sparse" if self.is_sparse else "forward" if self.by_columns else "reverse"

    cdef bint find_pattern(self, Tape tape, Py_ssize_t sweeps) except -1:
        """Finds every slot's columns. Gives up if that many sweeps would be cheaper."""
        cdef RowStep step
        cdef Node node
        cdef Py_ssize_t width = self.seeds.shape[0], budget = 0
        steps = []
        for node in tape.nodes:
            pattern = node.local_pattern()
            if pattern is None or tape.slots >= 2**31:
                return False
            step = RowStep()
            step.node, step.starts, step.slots = node, pattern[0].astype(np.int64), pattern[1].astype(np.int32)
            step.weights = np.ones(len(pattern[1]) + 1)
            budget += sweeps * (len(pattern[1]) + node.size)
            steps.append(step)
        begin, varies = np.zeros(tape.slots, np.int64), np.zeros(tape.slots, bool)
        end = begin.copy()
        begin[self.seeds], end[self.seeds] = np.arange(width), np.arange(1, width + 1)
        self.row_begin, self.row_end = begin, end
        self.columns, self.used = np.arange(width, dtype=np.int32), width
        last_seen = np.full(width, -1, np.int64)
        for step in steps:
            budget -= self.merge_columns(step, last_seen, budget)
            if budget < 0 or self.used >= 2**31:
                self.row_begin = self.row_end = self.columns = None
                return False
            sources = np.column_stack([begin[step.slots], end[step.slots]]).astype(np.int32)
            step.sources = np.pad(sources, ((0, LOOKAHEAD), (0, 0)))
            step.is_constant = step.node.is_affine and not varies[step.slots].any()
            varies[step.node.offset:step.node.offset + step.node.size] = not step.is_constant
        self.entries = np.ones(self.used)
        self.step_array = Nodes(steps)
        return True

    cdef Py_ssize_t merge_columns(self, RowStep step, int64_t[::1] last_seen, Py_ssize_t budget) except -1:
        cdef Py_ssize_t row, slot, k, at, work = 0
        cdef int32_t column
        for row in range(step.node.size):
            if self.used + last_seen.shape[0] > self.columns.shape[0]:
                self.columns = np.append(self.columns, np.empty(self.used + last_seen.shape[0], np.int32))
            slot = step.node.offset + row
            self.row_begin[slot] = self.used
            for k in range(step.starts[row], step.starts[row + 1]):
                for at in range(self.row_begin[step.slots[k]], self.row_end[step.slots[k]]):
                    column = self.columns[at]
                    work += 1
                    if last_seen[column] != slot:
                        last_seen[column] = slot
                        self.columns[self.used] = column
                        self.used += 1
            self.row_end[slot] = self.used
            if work > budget:
                break
        return work

    cdef int push_rows(self, RowStep step, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t row, k, at, begin, source
        cdef double weight
        cdef double* entries = &self.entries[0]
        cdef double* dense = &self.dense[0]
        cdef const int32_t* columns = &self.columns[0]
        cdef const int32_t* sources = &step.sources[0, 0]
        cdef bint masked = arenas.masked
        if not (self.primed and step.node.is_affine):
            step.node.local_weights(arenas, &step.weights[0])
        begin = self.row_begin[step.node.offset]
        for row in range(step.node.size):
            k = step.starts[row]
            if step.starts[row + 1] == k + 1 and not masked:
                weight = step.weights[k]
                for source in range(sources[2 * k], sources[2 * k + 1]):
                    entries[begin] = weight * entries[source]
                    begin += 1
                continue
            for k in range(step.starts[row], step.starts[row + 1]):
                weight = step.weights[k]
                prefetch(entries + sources[2 * (k + LOOKAHEAD)])
                prefetch(columns + sources[2 * (k + LOOKAHEAD)])
                if not masked:
                    for at in range(sources[2 * k], sources[2 * k + 1]):
                        dense[columns[at]] += weight * entries[at]
                elif weight != 0.0:
                    for at in range(sources[2 * k], sources[2 * k + 1]):
                        if entries[at] != 0.0:
                            dense[columns[at]] += weight * entries[at]
            for at in range(begin, self.row_end[step.node.offset + row]):
                entries[at] = dense[columns[at]]
                dense[columns[at]] = 0.0
            begin = self.row_end[step.node.offset + row]
        return 0

    cdef int push_all(self, Tape tape) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.step_array.count):
            if not (self.primed and (<RowStep>self.step_array.at[k]).is_constant):
                self.push_rows(<RowStep>self.step_array.at[k], &tape.arenas)
        self.primed = True
        return 0

    cdef object times(self, Tape tape, right):
        """The sparse Jacobian times a dense matrix, without ever making the former dense."""
        cdef Py_ssize_t height = tape.output.size, width = right.shape[1], row, begin
        cdef Py_ssize_t padded = (width // STRIP + 1) * STRIP
        cdef double[:, ::1] strips = np.zeros((len(right) + 1, padded))  # the last row takes each result
        cdef double* result = &strips[len(right), 0]
        np.asarray(strips)[:len(right), :width] = right
        product = np.empty(height * width)
        cdef double* target = address(product)
        cdef double poison = 0.0
        with nogil:
            self.push_all(tape)
            for row in range(height):
                begin = self.row_begin[tape.output.offset + row]
                row_times_matrix(self.row_end[tape.output.offset + row] - begin, &self.columns[0] + begin,
                                 &self.entries[0] + begin, padded, &strips[0, 0], result)
                poison += v_copy_checked(width, result, target + row * width)
        return product.reshape(height, width) if poison == 0.0 else None

    cdef int fill(self, Tape tape, double* matrix) except -1 nogil:
        """Writes the Jacobian at the tape's current values, row by row."""
        cdef Py_ssize_t height = tape.output.size, width = self.seeds.shape[0], row, column, k
        if self.is_sparse:
            self.push_all(tape)
            clear(height * width, matrix)
            for row in range(height):
                for k in range(self.row_begin[tape.output.offset + row], self.row_end[tape.output.offset + row]):
                    matrix[row * width + self.columns[k]] = self.entries[k]
        elif self.by_columns:
            for column in range(width):
                tape.open_tangents()
                tape.arenas.tangent[self.seeds[column]] = 1.0
                tape.sweep_tangents()
                for row in range(height):
                    matrix[row * width + column] = tape.arenas.tangent[tape.output.offset + row]
        else:
            for row in range(height):
                clear(height, &self.dense[0])
                self.dense[row] = 1.0
                tape.sweep_adjoints(&self.dense[0])
                for column in range(width):
                    matrix[row * width + column] = tape.arenas.adjoint[self.seeds[column]]
        return 0
