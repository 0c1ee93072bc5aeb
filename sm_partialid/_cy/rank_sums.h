/* The vector loops of rank_sums.pyx. */
#include "dispatch.h"

/* Add one row's score, in each of `draws` draws: 1{rank > start}, or its climb along a ramp. */
SM_INLINE void add_scores_body(const float *SM_RESTRICT ranks, ptrdiff_t draws, float start, float length, float mean,
                               float *SM_RESTRICT sums) {
    if (length == 0) {
        for (ptrdiff_t b = 0; b < draws; b++) sums[b] += (ranks[b] >= start ? 1.0f : 0.0f) - mean;
        return;
    }
    for (ptrdiff_t b = 0; b < draws; b++) {
        float climb = ranks[b] - start;
        climb = climb > 0 ? climb : 0;
        sums[b] += (climb < length ? climb : length) - mean;
    }
}
SM_DISPATCH(add_scores, (const float *ranks, ptrdiff_t draws, float start, float length, float mean, float *sums),
            (ranks, draws, start, length, mean, sums))

/* totals += outer(values, weights), where a weight below `least` counts as `least`. */
SM_INLINE void add_outer_body(const double *SM_RESTRICT values, ptrdiff_t size, const float *SM_RESTRICT weights,
                              ptrdiff_t width, float least, double *SM_RESTRICT totals) {
    for (ptrdiff_t k = 0; k < size; k++) {
        if (values[k] == 0) continue;
        for (ptrdiff_t g = 0; g < width; g++)
            totals[k * width + g] += values[k] * (weights[g] > least ? weights[g] : least);
    }
}
SM_DISPATCH(add_outer,
            (const double *values, ptrdiff_t size, const float *weights, ptrdiff_t width, float least, double *totals),
            (values, size, weights, width, least, totals))
