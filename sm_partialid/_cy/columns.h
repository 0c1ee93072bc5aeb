/* The loops in which the quantile kernels spend their time, on a matrix stored column by column. */
#ifndef SM_COLUMNS_H
#define SM_COLUMNS_H

#include "dispatch.h"

enum { ROWS_IN_CACHE = 1024, SUM_LANES = 16 };

/* out = X coef, where column k of X starts at x + k * stride. */
SM_INLINE void combine_columns_body(const double *SM_RESTRICT x, ptrdiff_t stride, ptrdiff_t rows,
                                    ptrdiff_t columns, const double *SM_RESTRICT coef,
                                    double *SM_RESTRICT out) {
    for (ptrdiff_t start = 0; start < rows; start += ROWS_IN_CACHE) {
        const ptrdiff_t stop = start + ROWS_IN_CACHE < rows ? start + ROWS_IN_CACHE : rows;
        ptrdiff_t k = 1;
        for (ptrdiff_t i = start; i < stop; i++) out[i] = coef[0] * x[i];
        for (; k + 4 <= columns; k += 4) {
            const double *a = x + k * stride, *b = a + stride, *c = b + stride, *d = c + stride;
            for (ptrdiff_t i = start; i < stop; i++)
                out[i] += (coef[k] * a[i] + coef[k + 1] * b[i]) + (coef[k + 2] * c[i] + coef[k + 3] * d[i]);
        }
        for (; k < columns; k++)
            for (ptrdiff_t i = start; i < stop; i++) out[i] += coef[k] * x[k * stride + i];
    }
}
SM_DISPATCH(combine_columns,
            (const double *x, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns, const double *coef,
             double *out),
            (x, stride, rows, columns, coef, out))

/* out = X' weights. */
SM_INLINE void weigh_columns_body(const double *SM_RESTRICT x, ptrdiff_t stride, ptrdiff_t rows,
                                  ptrdiff_t columns, const double *SM_RESTRICT weights,
                                  double *SM_RESTRICT out) {
    for (ptrdiff_t k = 0; k < columns; k++) out[k] = 0.0;
    for (ptrdiff_t start = 0; start < rows; start += 4 * ROWS_IN_CACHE) {
        const ptrdiff_t stop = start + 4 * ROWS_IN_CACHE < rows ? start + 4 * ROWS_IN_CACHE : rows;
        for (ptrdiff_t k = 0; k < columns; k++) {
            const double *column = x + k * stride;
            double lanes[SUM_LANES] = {0.0}, total = 0.0;
            ptrdiff_t i = start;
            for (; i + SUM_LANES <= stop; i += SUM_LANES)
                for (int lane = 0; lane < SUM_LANES; lane++) lanes[lane] += column[i + lane] * weights[i + lane];
            for (; i < stop; i++) total += column[i] * weights[i];
            for (int lane = 0; lane < SUM_LANES; lane++) total += lanes[lane];
            out[k] += total;
        }
    }
}
SM_DISPATCH(weigh_columns,
            (const double *x, ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t columns, const double *weights,
             double *out),
            (x, stride, rows, columns, weights, out))

#endif
