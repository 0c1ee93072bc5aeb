/* A matrix times a vector, for the sizes at which a call to BLAS would cost more than the work. */
#include "dispatch.h"

/* out = direction @ columns, for a matrix with `count` entries in each of `size` rows. */
SM_INLINE void combine_body(const double *SM_RESTRICT columns, const double *SM_RESTRICT direction, ptrdiff_t size,
                            ptrdiff_t count, double *SM_RESTRICT out) {
    for (ptrdiff_t e = 0; e < count; e++) out[e] = direction[0] * columns[e];
    for (ptrdiff_t k = 1; k < size; k++)
        for (ptrdiff_t e = 0; e < count; e++) out[e] += direction[k] * columns[k * count + e];
}
SM_DISPATCH(combine, (const double *columns, const double *direction, ptrdiff_t size, ptrdiff_t count, double *out),
            (columns, direction, size, count, out))
