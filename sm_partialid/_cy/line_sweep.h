/* The vector loops of line_sweep.pyx. */
#include <math.h>

#include "combine.h"

#define SWEEP_LANES 16

/* Add a row's positive and negative weights to the moments twice, and report their maximum in between.
 * `width` is a multiple of SWEEP_LANES. */
SM_INLINE void cross_row_body(float *SM_RESTRICT moments, const float *SM_RESTRICT weights, ptrdiff_t width,
                              float plus_before, float minus_before, float plus_after, float minus_after,
                              float *SM_RESTRICT largest) {
    float top[SWEEP_LANES];
    for (int k = 0; k < SWEEP_LANES; k++) top[k] = -3e38f;
    for (ptrdiff_t j = 0; j < width; j += SWEEP_LANES) {
#pragma GCC unroll 1
        for (int k = 0; k < SWEEP_LANES; k++) {
            float w = weights[j + k], plus = w > 0 ? w : 0, minus = w - plus;
            float between = moments[j + k] + (plus_before * plus + minus_before * minus);
            top[k] = between > top[k] ? between : top[k];
            moments[j + k] = between + (plus_after * plus + minus_after * minus);
        }
    }
#pragma GCC unroll 1
    for (int k = 0; k < 8; k++) top[k] = top[k + 8] > top[k] ? top[k + 8] : top[k];
#pragma GCC unroll 1
    for (int k = 0; k < 4; k++) top[k] = top[k + 4] > top[k] ? top[k + 4] : top[k];
    float left = top[0] > top[1] ? top[0] : top[1], right = top[2] > top[3] ? top[2] : top[3];
    *largest = left > right ? left : right;
}
SM_DISPATCH(cross_row,
            (float *moments, const float *weights, ptrdiff_t width, float a, float b, float c, float d, float *top),
            (moments, weights, width, a, b, c, d, top))

/* The same two additions, to two vectors. */
SM_INLINE void split_row_body(float *SM_RESTRICT before, float *SM_RESTRICT after, const float *SM_RESTRICT weights,
                              ptrdiff_t width, float plus_before, float minus_before, float plus_after,
                              float minus_after) {
    for (ptrdiff_t j = 0; j < width; j += SWEEP_LANES) {
#pragma GCC unroll 1
        for (int k = 0; k < SWEEP_LANES; k++) {
            float w = weights[j + k], plus = w > 0 ? w : 0, minus = w - plus;
            before[j + k] += plus_before * plus + minus_before * minus;
            after[j + k] += plus_after * plus + minus_after * minus;
        }
    }
}
SM_DISPATCH(split_row,
            (float *before, float *after, const float *weights, ptrdiff_t width, float a, float b, float c, float d),
            (before, after, weights, width, a, b, c, d))

SM_INLINE void add_row_body(double *SM_RESTRICT moments, const float *SM_RESTRICT weights, ptrdiff_t width,
                            double times_plus, double times_minus) {
    for (ptrdiff_t j = 0; j < width; j++) {
        float w = weights[j], plus = w > 0 ? w : 0;
        moments[j] += times_plus * plus + times_minus * (w - plus);
    }
}
SM_DISPATCH(add_row, (double *moments, const float *weights, ptrdiff_t width, double plus, double minus),
            (moments, weights, width, plus, minus))

/* Mark the rows whose gap a step of at most `reach`, in either sense, brings within `tie` of zero. */
SM_INLINE void mark_near_body(const double *SM_RESTRICT gaps, const double *SM_RESTRICT rates, ptrdiff_t count,
                              double reach, double tie, unsigned char *SM_RESTRICT near) {
    for (ptrdiff_t e = 0; e < count; e++) near[e] = fabs(gaps[e]) <= reach * fabs(rates[e]) + 2 * tie;
}
SM_DISPATCH(mark_near,
            (const double *gaps, const double *rates, ptrdiff_t count, double reach, double tie, unsigned char *near),
            (gaps, rates, count, reach, tie, near))

SM_INLINE void advance_body(double *SM_RESTRICT gaps, const double *SM_RESTRICT rates, ptrdiff_t count, double step) {
    for (ptrdiff_t e = 0; e < count; e++) gaps[e] -= step * rates[e];
}
SM_DISPATCH(advance, (double *gaps, const double *rates, ptrdiff_t count, double step), (gaps, rates, count, step))
