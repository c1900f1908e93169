/* A node's shrunk fit without one row, by the Sherman-Morrison formula; kernels.h has the
   contract. */

/* out = the node's inverse times a vector. Two partial sums keep the additions from waiting. */
TARGET static ALWAYS_INLINE void NAMED(apply_inverse)(const Solved *node, const double *vector,
                                                      const ptrdiff_t width, double *out) {
    const ptrdiff_t m = node->n_terms;
    for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
        const double *column = node->inverse + j;
        Lanes even = fill(0), odd = fill(0);
        ptrdiff_t i = 0;
        for (; i + 1 < m; i += 2) {
            even = plus(even, times(fill(vector[i]), load(column + i * width)));
            odd = plus(odd, times(fill(vector[i + 1]), load(column + (i + 1) * width)));
        }
        if (i < m) even = plus(even, times(fill(vector[i]), load(column + i * width)));
        store(out + j, plus(even, odd));
    }
}

/* Each stage passes over all the rows. One row's stages would wait on each other. */
TARGET static ALWAYS_INLINE void NAMED(leave_out_at)(const Solved *node, const ptrdiff_t width,
                                                     Absent *rows, ptrdiff_t n, double least,
                                                     double *work) {
    double *reach = work, *carried = work + n * width, *prior = carried + n * width;
    for (ptrdiff_t i = 0; i < n; i++) {
        Lanes leverage = fill(0);
        const double *offsets = rows[i].offsets;
        NAMED(apply_inverse)(node, offsets, width, reach + i * width);
        for (ptrdiff_t j = 0; j < width; j += ASBF_LANES)
            leverage = plus(leverage, times(load(offsets + j), load(reach + i * width + j)));
        const double share = 1 - rows[i].gain * total(leverage);
        rows[i].served &= share >= least, rows[i].gain /= share;
    }
    for (ptrdiff_t output = 0; output < node->n_outputs; output++) {
        if (node->skipped[output]) continue;
        const double *base = node->base + output * width;
        for (ptrdiff_t i = 0; i < n; i++) {
            for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
                const Lanes old = load(rows[i].slopes + output * width + j);
                store(prior + i * width + j, times(load(node->penalty + j), old));
            }
        }
        for (ptrdiff_t i = 0; i < n; i++)
            NAMED(apply_inverse)(node, prior + i * width, width, carried + i * width);
        /* With the row present, the slopes are base + carried. */
        for (ptrdiff_t i = 0; i < n; i++) {
            const double *offsets = rows[i].offsets;
            double *own = carried + i * width, *slopes = rows[i].slopes + output * width;
            Lanes fitted = fill(0);
            for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
                store(own + j, plus(load(base + j), load(own + j)));
                fitted = plus(fitted, times(load(offsets + j), load(own + j)));
            }
            const Lanes miss = fill(rows[i].gain * (total(fitted) - offsets[node->n_terms + output]));
            for (ptrdiff_t j = 0; rows[i].served && j < width; j += ASBF_LANES)
                store(slopes + j, plus(load(own + j), times(miss, load(reach + i * width + j))));
        }
    }
}

TARGET static void NAMED(leave_out)(const Solved *node, Absent *rows, ptrdiff_t n, double least,
                                    double *work) {
    if (node->width == ASBF_LANES) /* The usual width is compiled in. */
        NAMED(leave_out_at)(node, ASBF_LANES, rows, n, least, work);
    else if (node->width > 0)
        NAMED(leave_out_at)(node, node->width, rows, n, least, work);
}

TARGET static void NAMED(invert)(double *matrix, ptrdiff_t n, ptrdiff_t stride) {
    for (ptrdiff_t pivot = 0; pivot < n; pivot++) {
        double *row = matrix + pivot * stride;
        const double reciprocal = 1 / row[pivot];
        row[pivot] = 1;
        for (ptrdiff_t j = 0; j < n; j += ASBF_LANES)
            store(row + j, times(load(row + j), fill(reciprocal)));
        for (double *other = matrix; other < matrix + n * stride; other += stride) {
            if (other == row) continue;
            const double factor = other[pivot];
            for (ptrdiff_t j = 0; j < n; j += ASBF_LANES)
                store(other + j, minus(load(other + j), times(fill(factor), load(row + j))));
            other[pivot] = -factor * reciprocal;
        }
    }
}
