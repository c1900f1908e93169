/* The shrunk fit of a node with few rows; kernels.h has the contract. Most nodes are such. Their
   number of rows is compiled in, since loops of uneven length would cost more than their work. */

#define EACH_ROW(i, from, to) UNROLLED for (int i = (from); i < (to); i++)

TARGET static ALWAYS_INLINE double NAMED(dot)(const double *a, const double *b, ptrdiff_t width) {
    Lanes sum = fill(0);
    for (ptrdiff_t j = 0; j < width; j += ASBF_LANES)
        sum = plus(sum, times(load(a + j), load(b + j)));
    return total(sum);
}

/* Write the centred rows A, and then A D^-1. */
TARGET static ALWAYS_INLINE void NAMED(centre_few)(const Shrinkage *how, const double *const *rows,
                                                   const int n, const double *weights, double *mean,
                                                   double *room) {
    static const double steps[ASBF_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    const ptrdiff_t stride = how->stride;
    double weight = weights ? 0 : n, roots[ASBF_FEW_ROWS];
    if (weights) EACH_ROW(i, 0, n) weight += weights[i], roots[i] = sqrt(weights[i]);
    for (ptrdiff_t j = 0; j < stride; j += WIDTH) {
        const Vec first = vec_load(rows[0] + j);
        Vec a[ASBF_FEW_ROWS], shift = vec_fill(0), spread = vec_fill(0.001 * weight);
        EACH_ROW(i, 0, n) a[i] = vec_load(rows[i] + j) - first;
        EACH_ROW(i, 1, n) shift = shift + a[i] * vec_fill(weights ? weights[i] : 1);
        shift = shift * vec_fill(1 / weight);
        vec_store(mean + j, first + shift);
        EACH_ROW(i, 0, n) a[i] = a[i] - shift;
        if (weights) EACH_ROW(i, 0, n) a[i] = a[i] * vec_fill(roots[i]);
        EACH_ROW(i, 0, n) spread = spread + a[i] * a[i];
        const Vec penalty = vec_fill(how->ridge / n) * spread;
        const Vec n_left = vec_fill((double)(how->n_terms - j)), step = vec_load(steps);
        const Vec inverse = vec_if_above(n_left, step, vec_fill(1) / penalty);
        EACH_ROW(i, 0, n) {
            vec_store(room + i * stride + j, a[i]);
            vec_store(room + (n + i) * stride + j, a[i] * inverse);
        }
    }
}

TARGET static ALWAYS_INLINE void NAMED(fit_exactly)(const Shrinkage *how, const double *const *rows,
                                                    const int n, const double *weights,
                                                    const double *old, double *mean, double *slopes,
                                                    double *room) {
    const ptrdiff_t stride = how->stride, width = how->width;
    const double *scaled = room + n * stride;
    NAMED(centre_few)(how, rows, n, weights, mean, room);

    /* A D^-1 A' + I = L P L', with the reciprocals of P on the diagonal of L. */
    double lower[ASBF_FEW_ROWS][ASBF_FEW_ROWS], floors[ASBF_FEW_ROWS];
    EACH_ROW(i, 0, n) {
        Lanes sums[ASBF_FEW_ROWS];
        EACH_ROW(k, 0, i + 1) sums[k] = fill(0);
        for (ptrdiff_t j = 0; j < width; j += ASBF_LANES) {
            const Lanes own = load(scaled + i * stride + j);
            EACH_ROW(k, 0, i + 1) sums[k] = plus(sums[k], times(own, load(room + k * stride + j)));
        }
        EACH_ROW(k, 0, i + 1) lower[i][k] = total(sums[k]);
        lower[i][i] += 1, floors[i] = 1e-14 * lower[i][i];
    }
    EACH_ROW(k, 0, n) {
        lower[k][k] = lower[k][k] > floors[k] ? 1 / lower[k][k] : 0;
        UNROLLED for (int i = n - 1; i > k; i--) {
            const double factor = lower[i][k] * lower[k][k];
            EACH_ROW(j, k + 1, i + 1) lower[i][j] -= factor * lower[j][k];
            lower[i][k] = factor;
        }
    }

    for (ptrdiff_t output = 0; output < how->n_outputs; output++, old += width, slopes += width) {
        /* The right-hand side is what the old slopes leave of y. */
        double rest[ASBF_FEW_ROWS];
        EACH_ROW(i, 0, n) {
            rest[i] = room[i * stride + how->n_terms + output];
            rest[i] -= NAMED(dot)(room + i * stride, old, width);
            EACH_ROW(k, 0, i) rest[i] -= lower[i][k] * rest[k];
        }
        UNROLLED for (int i = n - 1; i >= 0; i--) {
            rest[i] *= lower[i][i];
            EACH_ROW(k, i + 1, n) rest[i] -= lower[k][i] * rest[k];
        }
        for (ptrdiff_t j = 0; j < width; j += WIDTH) {
            Vec change = vec_fill(0);
            EACH_ROW(i, 0, n) change = change + vec_load(scaled + i * stride + j) * vec_fill(rest[i]);
            vec_store(slopes + j, vec_load(old + j) + change);
        }
    }
}

TARGET static void NAMED(fit_few)(const Shrinkage *how, const double *const *rows, ptrdiff_t n,
                                  const double *weights, const double *old, double *mean,
                                  double *slopes, double *room) {
#define CASE(n) case n: NAMED(fit_exactly)(how, rows, n, weights, old, mean, slopes, room); break;
    switch (n) { CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) }
#undef CASE
}

#undef EACH_ROW
