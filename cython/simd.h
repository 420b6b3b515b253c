/* Vector loops, compiled once per instruction set; the loader picks the best for the CPU. */
#ifndef QLAIFT_SIMD_H
#define QLAIFT_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && \
    !defined(QLAIFT_CHECKED)
#if __GNUC__ >= 12
#define KERNEL static __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define KERNEL static __attribute__((target_clones("avx2", "default")))
#endif
#else
#define KERNEL static
#endif

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define SIMD _Pragma("omp simd")
#define SIMD_SUM _Pragma("omp simd reduction(+:sum)")
#else
#define INLINE static __inline
#define SIMD
#define SIMD_SUM
#endif

#if defined(__clang__)
#define UNROLL _Pragma("unroll")
#elif defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 64")
#else
#define UNROLL
#endif

#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch(address)
#else
#define prefetch(address) ((void)0)
#endif

#define EACH(i, n) for (ptrdiff_t i = 0; i < (n); i++)

/* Independent partial sums hide the latency of addition. */
#define LANES 32
#define REDUCE(n, term)                                         \
    double sum = 0.0;                                           \
    ptrdiff_t done = 0;                                         \
    if ((n) >= 4 * LANES) {                                     \
        double lanes[LANES] = {0.0};                            \
        for (; done + LANES <= (n); done += LANES) {            \
            SIMD EACH(lane, LANES) {                            \
                ptrdiff_t i = done + lane;                      \
                lanes[lane] += (term);                          \
            }                                                   \
        }                                                       \
        SIMD_SUM EACH(lane, LANES) sum += lanes[lane];          \
    }                                                           \
    SIMD_SUM for (ptrdiff_t i = done; i < (n); i++) sum += (term); \
    return sum;

INLINE double dot_inline(ptrdiff_t n, const double *x, const double *y) { REDUCE(n, x[i] * y[i]) }

KERNEL double v_dot(ptrdiff_t n, const double *x, const double *y) { return dot_inline(n, x, y); }

KERNEL double v_sum(ptrdiff_t n, const double *x) { REDUCE(n, x[i]) }

/* Zero if every entry is finite, else NaN. */
KERNEL double v_poison(ptrdiff_t n, const double *x) { REDUCE(n, x[i] - x[i]) }

KERNEL void v_fill(ptrdiff_t n, double a, double *y) { SIMD EACH(i, n) y[i] = a; }

KERNEL void v_shift(ptrdiff_t n, double a, double *y) { SIMD EACH(i, n) y[i] += a; }

KERNEL void v_scale(ptrdiff_t n, double a, const double *x, double *y) {
    SIMD EACH(i, n) y[i] = a * x[i];
}

KERNEL void v_axpy(ptrdiff_t n, double a, const double *x, double *y) {
    SIMD EACH(i, n) y[i] += a * x[i];
}

/* y += a * b. When masked, a zero factor silences a non-finite one: see Arenas.masked. */
KERNEL void v_chain(ptrdiff_t n, const double *a, const double *b, double *y, int masked) {
    if (masked) {
        SIMD EACH(i, n) y[i] += ((a[i] == 0.0) | (b[i] == 0.0)) ? 0.0 : a[i] * b[i];
    } else {
        SIMD EACH(i, n) y[i] += a[i] * b[i];
    }
}

/* Copies, and returns v_poison of what it copied. */
KERNEL double v_copy_checked(ptrdiff_t n, const double *x, double *y) { REDUCE(n, (y[i] = x[i]) * 0.0) }

/* Large tapes are swept many arrays at a time, which is too much for the TLB with small pages. */
static void prefer_huge_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
    const uintptr_t first = ((uintptr_t)block + 4095) & ~(uintptr_t)4095;
    if (bytes >= (64u << 20)) madvise((void *)first, bytes - (first - (uintptr_t)block), MADV_HUGEPAGE);
#else
    (void)block, (void)bytes;
#endif
}

/* y = a sparse row times the row-major matrix x, whose width is a multiple of STRIP. */
#define STRIP 56
KERNEL void row_times_matrix(ptrdiff_t count, const int32_t *columns, const double *weights,
                             ptrdiff_t width, const double *x, double *y) {
    for (ptrdiff_t first = 0; first < width; first += STRIP) {
        double sums[STRIP] = {0.0};
        EACH(k, count) {
            const double *row = x + columns[k] * width + first;
            UNROLL EACH(i, STRIP) sums[i] += weights[k] * row[i];
        }
        memcpy(y + first, sums, sizeof sums);
    }
}

/* A panel is a run of sparse rows with the same columns, stored column by column. */
KERNEL void panel_apply(ptrdiff_t rows, ptrdiff_t width, const int32_t *columns,
                        const double *weights, const double *x, double *y) {
    SIMD EACH(i, rows) y[i] = 0.0;
    EACH(k, width) {
        const double factor = x[columns[k]], *column = weights + k * rows;
        SIMD EACH(i, rows) y[i] += factor * column[i];
    }
}

KERNEL void panel_transpose(ptrdiff_t rows, ptrdiff_t width, const int32_t *columns,
                            const double *weights, const double *y, double *x) {
    EACH(k, width) x[columns[k]] += dot_inline(rows, weights + k * rows, y);
}

#endif
