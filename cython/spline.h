/* One piece of a spline over a run of points. */
#ifndef QLAIFT_SPLINE_H
#define QLAIFT_SPLINE_H

#include "simd.h"

static void piece_values(const Piece *piece, double *y) {
    const Piece own = *piece;
    const double *c = own.terms, *heights = c + HEIGHTS, *rates = c + RATES;
    SIMD EACH(i, own.n) {
        const double x = own.x[i];
        double sum = ((c[3] * x + c[2]) * x + c[1]) * x + c[0];
        UNROLL EACH(side, SIDES) {
            const double rest = ramp_rest(rates[side], from_edge(side, x));
            sum += heights[side] * rest * (rest * rest);
        }
        y[i] = sum;
    }
}

/* sums = the seeds times the slopes in each term. */
static void piece_pull(const Piece *piece, const double *seeds, double *sums) {
    const Piece own = *piece;
    double c0 = 0.0, c1 = 0.0, c2 = 0.0, c3 = 0.0;
    SIMD_SUM(c0, c1, c2, c3) EACH(i, own.n) {
        const double x = own.x[i], once = seeds[i] * x, twice = once * x;
        c0 += seeds[i], c1 += once, c2 += twice, c3 += twice * x;
    }
    sums[0] = c0, sums[1] = c1, sums[2] = c2, sums[3] = c3;
    UNROLL for (int side = 0; side < SIDES; side += 2) { /* so many sums fit in registers */
        const double *rates = own.terms + RATES + side, *heights = own.terms + HEIGHTS + side;
        double left = 0.0, right = 0.0, left_rate = 0.0, right_rate = 0.0;
        SIMD_SUM(left, right, left_rate, right_rate) EACH(i, own.n) {
            const double x = own.x[i], a = ramp_rest(rates[0], x), b = ramp_rest(rates[1], 1.0 - x);
            const double seeded_a = seeds[i] * a * a, seeded_b = seeds[i] * b * b;
            left += seeded_a * a, left_rate += seeded_a * x;
            right += seeded_b * b, right_rate += seeded_b * (1.0 - x);
        }
        sums[HEIGHTS + side] = left, sums[RATES + side] = -3 * heights[0] * left_rate;
        sums[HEIGHTS + side + 1] = right, sums[RATES + side + 1] = -3 * heights[1] * right_rate;
    }
}

#endif
