# The C kernels and the plain helpers that every part uses.

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "simd.h" nogil:
    double v_dot(Py_ssize_t n, const double* x, const double* y)
    double v_sum(Py_ssize_t n, const double* x)
    double v_poison(Py_ssize_t n, const double* x)
    double v_copy_checked(Py_ssize_t n, const double* x, double* y)
    void prefer_huge_pages(void* block, size_t bytes)
    void v_fill(Py_ssize_t n, double a, double* y)
    void v_shift(Py_ssize_t n, double a, double* y)
    void v_scale(Py_ssize_t n, double a, const double* x, double* y)
    void v_axpy(Py_ssize_t n, double a, const double* x, double* y)
    void v_chain(Py_ssize_t n, const double* a, const double* b, double* y, bint masked)
    void prefetch(const void* address)
    int STRIP
    void row_times_matrix(Py_ssize_t count, const int32_t* columns, const double* weights,
                          Py_ssize_t width, const double* x, double* y)
    void panel_apply(Py_ssize_t rows, Py_ssize_t width, const int32_t* columns,
                     const double* weights, const double* x, double* y)
    void panel_transpose(Py_ssize_t rows, Py_ssize_t width, const int32_t* columns,
                         const double* weights, const double* y, double* x)


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    if n > 0:
        memcpy(target, source, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* target) noexcept nogil:
    if n > 0:
        memset(target, 0, n * sizeof(double))


cdef inline bint finite(Py_ssize_t n, const double* x) noexcept nogil:
    return v_poison(n, x) == 0.0


cdef double NOWHERE = 0.0


cdef double* address(const double[::1] array) except NULL:
    """The first entry's address; valid even for an empty array."""
    return <double*>&array[0] if array.shape[0] else &NOWHERE


cdef double* scratch(list owner, Py_ssize_t n) except NULL:
    """Zeroed memory that lives as long as `owner`."""
    owner.append(np.zeros(n))
    return address(owner[len(owner) - 1])


cdef object snapshot(Py_ssize_t n, const double* source):
    result = np.empty(n)
    copy(n, source, address(result))
    return result
