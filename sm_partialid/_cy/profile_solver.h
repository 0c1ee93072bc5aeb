/* The vector loops of profile_solver.pyx. Tables have a row for each time, padded to PROFILE_LANES cells. */
#include "mph_survival.h"

#define PROFILE_LANES 8

/* With r the distance of the fit outside its bounds, d the fit's slope in the index and e its slope in the
 * frailty: the sums that are kept for each cell, and for each time. */
enum { CELL_RR, CELL_DR, CELL_DD, CELL_ER, CELL_DE, CELL_EE, CELL_SUMS };
enum { TIME_DR, TIME_DD, TIME_DE, TIME_SUMS };

SM_INLINE double lane_total(const double *lanes) {
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

SM_INLINE double lane_dot(const double *SM_RESTRICT a, const double *SM_RESTRICT b, ptrdiff_t width) {
    double lanes[PROFILE_LANES] = {0};
    for (ptrdiff_t m = 0; m < width; m += PROFILE_LANES) {
#pragma GCC unroll 1
        for (int k = 0; k < PROFILE_LANES; k++) lanes[k] += a[m + k] * b[m + k];
    }
    return lane_total(lanes);
}

SM_INLINE void add_violations(const double *SM_RESTRICT fit, const double *SM_RESTRICT d, const double *SM_RESTRICT e,
                              const double *SM_RESTRICT lower, const double *SM_RESTRICT upper, ptrdiff_t width,
                              double *SM_RESTRICT cell_sums, double *SM_RESTRICT time_sums,
                              double *SM_RESTRICT curvature) {
    double dr[PROFILE_LANES] = {0}, dd[PROFILE_LANES] = {0}, de[PROFILE_LANES] = {0};
    for (ptrdiff_t start = 0; start < width; start += PROFILE_LANES) {
        double *SM_RESTRICT sums = cell_sums + start * CELL_SUMS;
#pragma GCC ivdep
#pragma GCC unroll 1
        for (int k = 0; k < PROFILE_LANES; k++) {
            ptrdiff_t m = start + k;
            /* A draw's bounds can cross, and then both inequalities count. */
            double under = fit[m] - lower[m], over = fit[m] - upper[m];
            under = under < 0 ? under : 0;
            over = over > 0 ? over : 0;
            double active = (under < 0 ? 1.0 : 0.0) + (over > 0 ? 1.0 : 0.0);
            double r = under + over, by_r = d[m] * r, by_d = active * d[m] * d[m], by_e = active * d[m] * e[m];
            sums[CELL_RR * PROFILE_LANES + k] += under * under + over * over;
            sums[CELL_DR * PROFILE_LANES + k] += by_r;
            sums[CELL_DD * PROFILE_LANES + k] += by_d;
            sums[CELL_ER * PROFILE_LANES + k] += e[m] * r;
            sums[CELL_DE * PROFILE_LANES + k] += by_e;
            sums[CELL_EE * PROFILE_LANES + k] += active * e[m] * e[m];
            dr[k] += by_r, dd[k] += by_d, de[k] += by_e;
            curvature[m] = by_d;
        }
    }
    time_sums[TIME_DR] = lane_total(dr), time_sums[TIME_DD] = lane_total(dd), time_sums[TIME_DE] = lane_total(de);
}

typedef struct {
    int law; /* negative for a fit that is the index itself */
    ptrdiff_t k, nb, size, width, times;
    const double *cells;           /* k by width */
    double *shift, *shift_slopes;  /* the index's time part, and its gradient: times, times by nb */
    double *work;                  /* (8 + 2 CELL_SUMS + nb) by width */
    double *memo;                  /* if set, where each time's fit and two slopes are kept */
    int memo_is_filled;            /* whether they stand there already, for this very theta */
} Table;

/* The criterion, half its gradient, and half its Gauss-Newton Hessian (the lower triangle). */
SM_INLINE void criterion_body(const Table *t, const double *theta, const double *lower, const double *upper,
                              double *value, double *SM_RESTRICT gradient, double *SM_RESTRICT hessian) {
    const ptrdiff_t k = t->k, nb = t->nb, size = t->size, width = t->width, last = k + nb;
    double *SM_RESTRICT cell_index = t->work, *SM_RESTRICT index = t->work + width;
    double *fit = index + width, *d = fit + width, *e = d + width, *SM_RESTRICT curvature = e + width;
    double *SM_RESTRICT growth = curvature + width, *SM_RESTRICT decay = growth + width;
    double *blocks = decay + width, *SM_RESTRICT cross = blocks + CELL_SUMS * width;
    double *SM_RESTRICT sums = cross + nb * width;
    memset(cell_index, 0, width * sizeof(double));
    memset(blocks, 0, (CELL_SUMS + nb) * width * sizeof(double));
    memset(gradient, 0, size * sizeof(double));
    memset(hessian, 0, size * size * sizeof(double));
    for (ptrdiff_t j = 0; j < k; j++)
        for (ptrdiff_t m = 0; m < width; m++) cell_index[m] += theta[j] * t->cells[j * width + m];
    for (ptrdiff_t m = 0; t->law < 0 && m < width; m++) d[m] = 1, e[m] = 0;

    /* Where nothing can overflow, exp(index) is a cell's factor times a time's: one exp less for each entry. */
    const double spread = floored(size > last ? theta[last] : 0), log_spread = log(spread);
    int factors = t->law == GAMMA;
    for (ptrdiff_t m = 0; m < width; m++) factors &= fabs(cell_index[m]) < 200;
    for (ptrdiff_t m = 0; factors && m < width; m++) growth[m] = clamped_exp(cell_index[m]), decay[m] = 1 / growth[m];

    for (ptrdiff_t s = 0; s < t->times; s++) {
        const double *slopes = t->shift_slopes + s * nb, shift = t->shift[s];
        double time_sums[TIME_SUMS];
        for (ptrdiff_t m = 0; m < width; m++) index[m] = cell_index[m] + shift;
        if (t->memo) fit = t->memo + 3 * s * width, d = fit + width, e = d + width;
        if (t->memo && t->memo_is_filled) {
            /* Draws that share a start differ in their bounds alone. */
        } else if (factors && fabs(shift + log_spread) < 200) {
            const double up = clamped_exp(shift + log_spread), down = 1 / up;
            for (ptrdiff_t m = 0; m < width; m++) d[m] = up * growth[m] < 1 ? up * growth[m] : down * decay[m];
            gamma_hazard(spread, log_spread, index, width, fit, d, e);
            to_survival_body(width, fit, d, e);
        } else if (t->law >= 0) {
            mph_hazard_body(t->law, spread, index, width, fit, d, e);
            to_survival_body(width, fit, d, e);
        }
        add_violations(t->law < 0 ? index : fit, d, e, lower + s * width, upper + s * width, width, blocks,
                       time_sums, curvature);
        for (ptrdiff_t b = 0; b < nb; b++) {
            const double slope = slopes[b];
            if (slope == 0) continue;
            for (ptrdiff_t m = 0; m < width; m++) cross[b * width + m] += slope * curvature[m];
            gradient[k + b] += slope * time_sums[TIME_DR];
            for (ptrdiff_t c = 0; c <= b; c++) hessian[(k + b) * size + k + c] += slope * time_sums[TIME_DD] * slopes[c];
            if (size > last) hessian[last * size + k + b] += slope * time_sums[TIME_DE];
        }
    }

    for (ptrdiff_t m = 0; m < width; m += PROFILE_LANES)
        for (int sum = 0; sum < CELL_SUMS; sum++)
            memcpy(sums + sum * width + m, blocks + m * CELL_SUMS + sum * PROFILE_LANES, PROFILE_LANES * sizeof(double));
    for (ptrdiff_t j = 0; j < k; j++) {
        const double *column = t->cells + j * width;
        gradient[j] = lane_dot(column, sums + CELL_DR * width, width);
        for (ptrdiff_t m = 0; m < width; m++) index[m] = column[m] * sums[CELL_DD * width + m];
        for (ptrdiff_t i = 0; i <= j; i++) hessian[j * size + i] = lane_dot(index, t->cells + i * width, width);
        for (ptrdiff_t b = 0; b < nb; b++) hessian[(k + b) * size + j] = lane_dot(column, cross + b * width, width);
        if (size > last) hessian[last * size + j] = lane_dot(column, sums + CELL_DE * width, width);
    }
    for (ptrdiff_t m = 0; m < width; m++) index[m] = 1;
    *value = lane_dot(index, sums + CELL_RR * width, width);
    if (size > last) {
        gradient[last] = lane_dot(index, sums + CELL_ER * width, width);
        hessian[last * size + last] = lane_dot(index, sums + CELL_EE * width, width);
    }
}
SM_DISPATCH(criterion,
            (const Table *t, const double *theta, const double *lower, const double *upper, double *q, double *g, double *h),
            (t, theta, lower, upper, q, g, h))
