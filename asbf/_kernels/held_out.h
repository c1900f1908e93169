/* A node's shrunk fit without one row, by the Sherman-Morrison formula; kernels.h has the
   contract. */

/* out = the node's inverse times a vector. Two partial sums keep the additions from waiting. */
TARGET static ALWAYS_INLINE void NAMED(apply_inverse)(const Solved *node, const double *vector,
                                                      double *out) {
    const ptrdiff_t m = node->n_terms, width = node->width;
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

TARGET static int NAMED(leave_out)(const Solved *node, const double *offsets, double gain,
                                   double least, double *slopes, double *work) {
    const ptrdiff_t width = node->width;
    double *reach = work, *pull = work + width, *carried = work + 2 * width;
    Lanes leverage = fill(0);
    NAMED(apply_inverse)(node, offsets, reach);
    for (ptrdiff_t j = 0; j < width; j += ASBF_LANES)
        leverage = plus(leverage, times(load(offsets + j), load(reach + j)));
    const double share = 1 - gain * total(leverage);
    if (!(share >= least)) return 0;
    gain /= share;

    for (ptrdiff_t output = 0; output < node->n_outputs; output++, slopes += width) {
        const double *base = node->base + output * width;
        for (ptrdiff_t j = 0; j < width; j += ASBF_LANES)
            store(pull + j, times(load(node->penalty + j), load(slopes + j)));
        NAMED(apply_inverse)(node, pull, carried);
        /* With the row present, the slopes are base + (1 + change) * carried. */
        Lanes fitted = fill(0), inherited = fitted, lost = fitted, found = fitted, cost = fitted;
        for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
            const Lanes old = load(slopes + j), kept = load(carried + j);
            fitted = plus(fitted, times(load(offsets + j), load(base + j)));
            inherited = plus(inherited, times(load(offsets + j), kept));
            lost = plus(lost, times(load(pull + j), minus(old, kept)));
            found = plus(found, times(load(pull + j), load(base + j)));
            if (node->fading) cost = plus(cost, times(load(node->fading + j), times(old, old)));
        }
        const double miss = total(fitted) - offsets[node->n_terms + output], own = total(inherited);
        const double loss = total(lost) - gain * own * own;
        const double evidence = total(found) + gain * own * miss - loss;
        const double factor = node->fading ? 1 + asbf_fading(evidence, loss + total(cost)) : 1;
        const Lanes carry = fill(factor), correct = fill(gain * (miss + factor * own));
        for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
            const Lanes present = plus(load(base + j), times(carry, load(carried + j)));
            store(slopes + j, plus(present, times(correct, load(reach + j))));
        }
    }
    return 1;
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
