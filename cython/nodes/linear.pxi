# Linear operations: one rule and its transpose serve every sweep.

from libc.stdint cimport int64_t

import numpy as np


cdef class Linear(Node):
    """A linear operation. A subclass defines `apply` and `transpose`, which work on any arena."""

    def __init__(self, str name, operands, Py_ssize_t size):
        Node.__init__(self, name, operands, size)
        self.is_affine = True

    cdef void apply(self, double* arena) noexcept nogil:
        pass

    cdef void transpose(self, double* arena) noexcept nogil:
        pass

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        self.apply(arenas.value)
        return 0

    cdef int tangent(self, Arenas* arenas) except -1 nogil:
        self.apply(arenas.tangent)
        return 0

    cdef int adjoint(self, Arenas* arenas) except -1 nogil:
        self.transpose(arenas.adjoint)
        return 0

    cdef int second(self, Arenas* arenas) except -1 nogil:
        if not arenas.keeps_adjoints:
            self.transpose(arenas.adjoint)
        self.transpose(arenas.second)
        return 0


cdef class Concatenate(Linear):
    """Its operands, end to end."""

    def __init__(self, operands):
        Linear.__init__(self, "concatenate", operands, 0)
        self.size, self.is_reentrant = sum([self.operands[k].size for k in range(self.arity)]), True

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t k, at = self.offset
        for k in range(self.arity):
            copy(self.operands[k].size, value_of(&self.operands[k], arenas), arenas.value + at)
            at += self.operands[k].size
        return 0

    cdef void apply(self, double* arena) noexcept nogil:
        cdef Py_ssize_t k, at = self.offset
        for k in range(self.arity):
            if self.operands[k].fixed == NULL:
                copy(self.operands[k].size, arena + self.operands[k].offset, arena + at)
            else:
                clear(self.operands[k].size, arena + at)
            at += self.operands[k].size

    cdef void transpose(self, double* arena) noexcept nogil:
        cdef Py_ssize_t k, at = self.offset
        for k in range(self.arity):
            if self.operands[k].fixed == NULL:
                v_axpy(self.operands[k].size, 1.0, arena + at, arena + self.operands[k].offset)
            at += self.operands[k].size

    cdef object local_pattern(self):
        taped = np.repeat(
            [self.operands[k].fixed == NULL for k in range(self.arity)],
            [self.operands[k].size for k in range(self.arity)],
        )
        return np.append(0, np.cumsum(taped)), slots_of(self.taped_operands())


cdef object slots_of(list operands):
    return np.concatenate([np.arange(0)] + [np.arange(offset, offset + size) for offset, size in operands])


cdef class Sum(Linear):
    """Sums along the middle axis of an operand shaped (outer, length, inner)."""

    cdef Py_ssize_t outer, length, inner

    def __init__(self, tuple operand, tuple shape):
        self.outer, self.length, self.inner = shape
        if operand[1] != self.outer * self.length * self.inner:
            raise ValueError("the shape does not match the operand")
        Linear.__init__(self, "sum", [operand], self.outer * self.inner)

    cdef void apply(self, double* arena) noexcept nogil:
        cdef const double* x = arena + self.operands[0].offset
        cdef double* y = arena + self.offset
        cdef Py_ssize_t i, j
        for i in range(self.outer):
            if self.inner == 1:
                y[i] = v_sum(self.length, x + i * self.length)
                continue
            clear(self.inner, y + i * self.inner)
            for j in range(self.length):
                v_axpy(self.inner, 1.0, x + (i * self.length + j) * self.inner, y + i * self.inner)

    cdef void transpose(self, double* arena) noexcept nogil:
        cdef double* x = arena + self.operands[0].offset
        cdef const double* y = arena + self.offset
        cdef Py_ssize_t i, j
        for i in range(self.outer):
            if self.inner == 1:
                v_shift(self.length, y[i], x + i * self.length)
                continue
            for j in range(self.length):
                v_axpy(self.inner, 1.0, y + i * self.inner, x + (i * self.length + j) * self.inner)

    cdef object local_pattern(self):
        slots = slots_of(self.taped_operands()).reshape(self.outer, self.length, self.inner)
        return np.arange(self.size + 1) * self.length, slots.transpose(0, 2, 1).ravel()

    cdef object summed_weights(self):
        return np.ones(self.length) if self.size == 1 else None


cdef class Cumsum(Linear):
    """Running sums of rows of `inner` numbers. Run i is from the row edges[i] up to edges[i + 1], and starts afresh."""

    cdef const int64_t[::1] edges
    cdef Py_ssize_t inner
    cdef double* running

    def __init__(self, tuple operand, const int64_t[::1] edges, Py_ssize_t inner):
        Linear.__init__(self, "cumsum", [operand], operand[1])
        cdef Py_ssize_t runs = edges.shape[0] - 1
        if runs < 0 or edges[0] != 0 or edges[runs] * inner != self.size or (np.diff(edges) < 0).any():
            raise ValueError("the runs do not match the operand")
        self.edges, self.inner = edges, inner
        self.running = scratch(self.owned, inner)

    cdef void apply(self, double* arena) noexcept nogil:
        cdef const double* x = arena + self.operands[0].offset
        cdef double* y = arena + self.offset
        cdef double total
        cdef Py_ssize_t i, j
        for i in range(self.edges.shape[0] - 1):
            if self.inner == 1:
                total = 0.0
                for j in range(self.edges[i], self.edges[i + 1]):
                    y[j] = total = total + x[j]
                continue
            clear(self.inner, self.running)
            for j in range(self.edges[i], self.edges[i + 1]):
                v_axpy(self.inner, 1.0, x + j * self.inner, self.running)
                copy(self.inner, self.running, y + j * self.inner)

    cdef void transpose(self, double* arena) noexcept nogil:
        cdef double* x = arena + self.operands[0].offset
        cdef const double* y = arena + self.offset
        cdef double total
        cdef Py_ssize_t i, j
        for i in range(self.edges.shape[0] - 1):
            if self.inner == 1:
                total = 0.0
                for j in range(self.edges[i + 1] - 1, self.edges[i] - 1, -1):
                    total += y[j]
                    x[j] += total
                continue
            clear(self.inner, self.running)
            for j in range(self.edges[i + 1] - 1, self.edges[i] - 1, -1):
                v_axpy(self.inner, 1.0, y + j * self.inner, self.running)
                v_axpy(self.inner, 1.0, self.running, x + j * self.inner)

    cdef object local_pattern(self):
        # Each entry is the one before it plus one of the operand, which keeps the pattern short.
        entry = np.arange(self.size)
        continues = np.ones(self.edges[self.edges.shape[0] - 1] + 1, bool)
        continues[np.asarray(self.edges)] = False
        has_previous = continues[entry // max(self.inner, 1)]
        slots = np.column_stack([self.operands[0].offset + entry, self.offset + entry - self.inner])
        return np.append(0, np.cumsum(1 + has_previous)), slots[np.column_stack([entry >= 0, has_previous])]
