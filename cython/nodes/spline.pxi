# A cubic spline whose knots move, at many fixed points.

from libc.stdint cimport int64_t

import numpy as np


cdef class Spline(Node):
    """The operand is a table with a column of terms for each Piece (see kernels.h), and each point lies in one piece.

    Neighbouring points of one piece make a run, which is one vector loop. No sweep stores anything for each term and
    point.
    """

    cdef const double[::1] x
    cdef int64_t[:, ::1] runs  # the piece, the first point and the length of each
    cdef Py_ssize_t width
    cdef object pieces

    def __init__(self, tuple table, pieces, const double[::1] x):
        Node.__init__(self, "spline", [table], x.shape[0])
        if table[1] % TERMS or len(pieces) != self.size:
            raise ValueError("the spline does not fit its points")
        self.x, self.pieces, self.width = x, pieces, table[1] // TERMS
        self.is_reentrant = True
        check_range[int64_t](pieces, self.width)
        edges = np.flatnonzero(np.diff(pieces, prepend=-1, append=-1))
        first = edges[:len(edges) - 1]
        self.runs = np.column_stack([pieces[first], first, np.diff(edges)])

    cdef inline double* column(self, double* arena, Py_ssize_t run) noexcept nogil:
        return arena + self.operands[0].offset + self.runs[run, 0]

    cdef inline double* points(self, double* arena, Py_ssize_t run) noexcept nogil:
        return arena + self.offset + self.runs[run, 1]

    cdef inline void load(self, Arenas* arenas, Py_ssize_t run, Piece* piece) noexcept nogil:
        cdef const double* terms = self.column(arenas.value, run)
        cdef int term
        piece.n, piece.x = self.runs[run, 2], &self.x[self.runs[run, 1]]
        for term in range(TERMS):
            piece.terms[term] = terms[term * self.width]

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t run
        cdef Piece piece
        for run in range(self.runs.shape[0]):
            self.load(arenas, run, &piece)
            piece_values(&piece, self.points(arenas.value, run))
        return 0

    cdef int tangent(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t run, i, term
        cdef Piece piece
        cdef double slopes[<int>TERMS]
        cdef double total
        for run in range(self.runs.shape[0]):
            self.load(arenas, run, &piece)
            for i in range(piece.n):
                _write_piece_slopes(&piece, i, slopes)
                total = 0.0
                for term in range(TERMS):
                    total += _chained(slopes[term], self.column(arenas.tangent, run)[term * self.width], arenas)
                self.points(arenas.tangent, run)[i] = total
        return 0

    cdef void add_vjp(self, Arenas* arenas, double* arena) noexcept nogil:
        cdef Py_ssize_t run, term
        cdef Piece piece
        cdef double sums[<int>TERMS]
        for run in range(self.runs.shape[0]):
            self.load(arenas, run, &piece)
            if arenas.masked and not v_extent(piece.n, self.points(arena, run)):
                continue  # a NaN would spoil its whole run, which here is all discarded
            piece_vjp(&piece, self.points(arena, run), sums)
            for term in range(TERMS):
                self.column(arena, run)[term * self.width] += sums[term]

    cdef int adjoint(self, Arenas* arenas) except -1 nogil:
        self.add_vjp(arenas, arenas.adjoint)
        return 0

    cdef int second(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t run, side
        cdef Piece piece
        self.add_vjp(arenas, arenas.adjoint)
        self.add_vjp(arenas, arenas.second)
        for run in range(self.runs.shape[0]):
            self.load(arenas, run, &piece)
            for side in range(SIDES):
                self.add_curvature(arenas, run, &piece, side)
        return 0

    cdef inline void add_curvature(self, Arenas* arenas, Py_ssize_t run, const Piece* piece, int side) noexcept nogil:
        cdef const double* seeds = self.points(arenas.adjoint, run)
        cdef const double* moved = self.column(arenas.tangent, run)
        cdef double* target = self.column(arenas.second, run)
        cdef Py_ssize_t i, height = (HEIGHTS + side) * self.width, rate = (RATES + side) * self.width
        cdef double x, rest, twist = 0.0, bend = 0.0  # the derivatives in the height and the rate; in the rate twice
        for i in range(piece.n):
            x = _from_edge(side, piece.x[i])
            rest = _rest(piece.terms[RATES + side], x)
            twist -= 3 * _chained(seeds[i], rest * rest * x, arenas)
            bend += 6 * _chained(seeds[i], piece.terms[HEIGHTS + side] * rest * x * x, arenas)
        target[rate] += _chained(bend, moved[rate], arenas) + _chained(twist, moved[height], arenas)
        target[height] += _chained(twist, moved[rate], arenas)

    cdef object local_pattern(self):
        slots = self.operands[0].offset + self.pieces[:, None] + np.arange(TERMS) * self.width
        return np.arange(self.size + 1) * TERMS, slots.ravel()

    cdef int local_weights(self, Arenas* arenas, double* weights) except -1 nogil:
        cdef Py_ssize_t run, i
        cdef Piece piece
        for run in range(self.runs.shape[0]):
            self.load(arenas, run, &piece)
            for i in range(piece.n):
                _write_piece_slopes(&piece, i, weights + (self.runs[run, 1] + i) * TERMS)
        return 0


cdef inline void _write_piece_slopes(const Piece* piece, Py_ssize_t i, double* slopes) noexcept nogil:
    """Writes the derivative of the piece's point i in each of its terms."""
    cdef double rest, x = piece.x[i]
    cdef int side
    slopes[0], slopes[1], slopes[2], slopes[3] = 1.0, x, x * x, x * x * x
    for side in range(SIDES):
        rest = _rest(piece.terms[RATES + side], _from_edge(side, x))
        slopes[HEIGHTS + side] = rest * rest * rest
        slopes[RATES + side] = -3 * piece.terms[HEIGHTS + side] * rest * rest * _from_edge(side, x)


cdef inline double _from_edge(int side, double x) noexcept nogil:
    return 1.0 - x if side & 1 else x


cdef inline double _rest(double rate, double x) noexcept nogil:
    cdef double rest = 1.0 - rate * x
    return 0.0 if rest < 0.0 else rest


cdef inline double _chained(double a, double b, const Arenas* arenas) noexcept nogil:
    return 0.0 if arenas.masked and (a == 0.0 or b == 0.0) else a * b
