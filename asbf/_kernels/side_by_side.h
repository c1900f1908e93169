/* The best gains of several features, one in each lane; kernels.h has the contract. */

/* Read the i-th key of WIDTH lists: its rank and its term. */
TARGET static inline void NAMED(read_across)(const uint64_t *const *lists, ptrdiff_t i,
                                             const double *terms, Vec *rank, Vec *term) {
#if ISA == ISA_PLAIN
    *rank = (double)(int32_t)(lists[0][i] >> 32), *term = terms[(uint32_t)lists[0][i]];
#else
#define TERM(lane) terms[(uint32_t)lists[lane][i]]
#if ISA == ISA_NEON
    const uint64x2_t keys = {lists[0][i], lists[1][i]};
    *rank = vcvtq_f64_u64(vshrq_n_u64(keys, 32)), *term = (Vec){TERM(0), TERM(1)};
#else
#define RANK(lane) (int32_t)(lists[lane][i] >> 32)
#if ISA == ISA_AVX2
    *rank = _mm256_cvtepi32_pd(_mm_setr_epi32(RANK(0), RANK(1), RANK(2), RANK(3)));
    *term = (Vec){TERM(0), TERM(1), TERM(2), TERM(3)};
#else
    *rank = _mm512_cvtepi32_pd(
        _mm256_setr_epi32(RANK(0), RANK(1), RANK(2), RANK(3), RANK(4), RANK(5), RANK(6), RANK(7)));
    *term = (Vec){TERM(0), TERM(1), TERM(2), TERM(3), TERM(4), TERM(5), TERM(6), TERM(7)};
#endif
#undef RANK
#endif
#undef TERM
#endif
}

/* The best gain of two means on each list. */
TARGET static inline Vec NAMED(best_means)(const uint64_t *const *lists, ptrdiff_t n,
                                           const double *terms, Vec under, Vec high,
                                           const double *reciprocals) {
    Vec best = vec_fill(0), before, sum, rank, term;
    NAMED(read_across)(lists, 0, terms, &before, &sum);
    for (ptrdiff_t i = 1; i < n; i++) {
        NAMED(read_across)(lists, i, terms, &rank, &term);
        const Vec gain = sum * sum * vec_fill(reciprocals[i] + reciprocals[n - i]);
        const Vec offered = vec_if_above(rank, vec_larger(before, under), gain);
        best = vec_larger(vec_if_above(high, before, offered), best);
        sum = sum + term, before = rank;
    }
    return best;
}

/* The same with a line on each side. Ranks are measured from one in the middle. */
TARGET static ALWAYS_INLINE Vec NAMED(best_lines)(const uint64_t *const *lists, ptrdiff_t n,
                                                  const double *terms, Vec under, Vec high,
                                                  const double *reciprocals, const int keeps,
                                                  double *room) {
    const Vec zero = vec_fill(0);
    Vec all_x = zero, all_xx = zero, all_xr = zero, origin, rank, term;
    NAMED(read_across)(lists, n / 2, terms, &origin, &term);
    for (ptrdiff_t i = 0; i < n; i++) {
        NAMED(read_across)(lists, i, terms, &rank, &term);
        rank = rank - origin;
        double *at = room + 2 * WIDTH * i;
        if (keeps || i == 0) vec_store(at, rank), vec_store(at + WIDTH, term);
        all_x = all_x + rank, all_xx = all_xx + rank * rank, all_xr = all_xr + rank * term;
    }
    const Vec per_row = vec_fill(reciprocals[n]);
    const Vec penalty = vec_larger((all_xx - all_x * all_x * per_row) * per_row, vec_fill(1e-100));
    Vec best = zero, x = zero, r = zero, xr = zero, xx = penalty, before = vec_load(room);
    under = under - origin, high = high - origin, all_xx = all_xx + penalty + penalty;
    term = vec_load(room + WIDTH);
    for (ptrdiff_t i = 1; i < n; i++) {
        x = x + before, r = r + term, xr = xr + before * term, xx = xx + before * before;
        if (keeps)
            rank = vec_load(room + 2 * WIDTH * i), term = vec_load(room + 2 * WIDTH * i + WIDTH);
        else
            NAMED(read_across)(lists, i, terms, &rank, &term), rank = rank - origin;
        const Vec other_x = all_x - x;
        const Vec mean = x * vec_fill(reciprocals[i]);
        const Vec other_mean = other_x * vec_fill(reciprocals[n - i]);
        const Vec a = xr - mean * r, b = all_xr - xr + other_mean * r;
        const Vec u = xx - mean * x, v = all_xx - xx - other_mean * other_x;
        const Vec means = r * r * vec_fill(reciprocals[i] + reciprocals[n - i]);
        const Vec gain = means + (a * a * v + b * b * u) / (u * v);
        const Vec offered = vec_if_above(rank, vec_larger(before, under), gain);
        best = vec_larger(vec_if_above(high, before, offered), best);
        before = rank;
    }
    return best;
}

/* The same for the one cut before `high`, which takes a single pass. */
TARGET static inline Vec NAMED(only_lines)(const uint64_t *const *lists, ptrdiff_t n,
                                           const double *terms, Vec high) {
    const Vec zero = vec_fill(0), one = vec_fill(1), all = vec_fill((double)n);
    Vec all_x = zero, all_xx = zero, all_xr = zero, origin, rank, term;
    Vec left = zero, x = zero, r = zero, xr = zero, xx = zero;
    NAMED(read_across)(lists, n / 2, terms, &origin, &term);
    for (ptrdiff_t i = 0; i < n; i++) {
        NAMED(read_across)(lists, i, terms, &rank, &term);
        const Vec goes_left = vec_if_above(high, rank, one), own = rank - origin;
        const Vec square = own * own, product = own * term;
        all_x = all_x + own, all_xx = all_xx + square, all_xr = all_xr + product;
        left = left + goes_left, x = x + goes_left * own, r = r + goes_left * term;
        xx = xx + goes_left * square, xr = xr + goes_left * product;
    }
    const Vec penalty = vec_larger((all_xx - all_x * all_x / all) / all, vec_fill(1e-100));
    const Vec per_left = one / vec_larger(left, one), per_right = one / vec_larger(all - left, one);
    const Vec other_x = all_x - x, mean = x * per_left, other_mean = other_x * per_right;
    const Vec a = xr - mean * r, b = all_xr - xr + other_mean * r;
    const Vec u = xx - mean * x + penalty, v = all_xx - xx - other_mean * other_x + penalty;
    const Vec gain = r * r * (per_left + per_right) + (a * a * v + b * b * u) / (u * v);
    return vec_if_above(left * (all - left), zero, gain);
}

/* The same for any weights, which may be NULL, and with ranks held within [least, most]. */
TARGET static inline Vec NAMED(best_weighted)(const uint64_t *const *lists, ptrdiff_t n,
                                              const double *terms, const double *weights, Vec under,
                                              Vec high, Vec least, Vec most, double *room) {
    const Vec zero = vec_fill(0), one = vec_fill(1);
    Vec all = zero, all_x = zero, all_xx = zero, all_xr = zero, weight = one, origin, rank, term;
#define HOLD(rank) vec_larger(zero - vec_larger(zero - (rank), zero - most), least)
    NAMED(read_across)(lists, n / 2, terms, &origin, &term);
    origin = HOLD(origin);
    for (ptrdiff_t i = 0; i < n; i++) {
        if (weights) NAMED(read_across)(lists, i, weights, &rank, &weight);
        NAMED(read_across)(lists, i, terms, &rank, &term);
        const Vec x = HOLD(rank) - origin, weighted = weight * x;
        double *at = room + 3 * WIDTH * i;
        vec_store(at, rank), vec_store(at + WIDTH, term), vec_store(at + 2 * WIDTH, weight);
        all = all + weight, all_x = all_x + weighted;
        all_xx = all_xx + weighted * x, all_xr = all_xr + x * term;
    }
    const Vec variance = (all_xx - all_x * all_x / all) / vec_fill((double)n);
    const Vec penalty = vec_larger(variance, vec_fill(1e-100));
    Vec best = zero, left = zero, x = zero, r = zero, xr = zero, xx = zero;
    for (ptrdiff_t i = 1; i < n; i++, room += 3 * WIDTH) {
        const Vec before = vec_load(room), own = HOLD(before) - origin;
        term = vec_load(room + WIDTH), weight = vec_load(room + 2 * WIDTH);
        left = left + weight, x = x + weight * own, xx = xx + weight * own * own;
        r = r + term, xr = xr + own * term;
        const Vec per_left = one / left, per_right = one / (all - left), other_x = all_x - x;
        const Vec mean = x * per_left, other_mean = other_x * per_right;
        const Vec a = xr - mean * r, b = all_xr - xr + other_mean * r;
        const Vec u = xx - mean * x + penalty, v = all_xx - xx - other_mean * other_x + penalty;
        const Vec gain = r * r * (per_left + per_right) + (a * a * v + b * b * u) / (u * v);
        rank = vec_load(room + 3 * WIDTH);
        const Vec offered = vec_if_above(rank, vec_larger(before, under), gain);
        best = vec_larger(vec_if_above(high, before, offered), best);
    }
#undef HOLD
    return best;
}

#ifndef ASBF_NUMBERS
#define ASBF_NUMBERS
/* Write the lowest and the highest rank of a number among the keys, if there is any. */
static inline void rank_numbers(const uint64_t *keys, ptrdiff_t n, uint32_t n_rows, double *least,
                                double *most) {
    ptrdiff_t first = 0, last = n - 1;
    while (first < last && keys[first] >> 32 == 0) first++;
    while (first < last && keys[last] >> 32 > n_rows) last--;
    *least = (double)(keys[first] >> 32), *most = (double)(keys[last] >> 32);
}
#endif

/* Each lane takes one offer, so no sum crosses lanes, and the width changes no bit. */
TARGET static void NAMED(best_gains)(Span *offers, ptrdiff_t n_offers, ptrdiff_t n, uint32_t n_rows,
                                     const double *terms, const double *weights, int lines,
                                     const double *reciprocals, double *room) {
    int plain = !weights, single = 1;
    for (ptrdiff_t i = 0; i < n_offers; i++) single &= offers[i].low == offers[i].high;
    for (ptrdiff_t i = 0; lines && i < n_offers; i++)
        plain &= (offers[i].keys[0] >> 32 != 0) & (offers[i].keys[n - 1] >> 32 <= n_rows);
    for (ptrdiff_t first = 0; first < n_offers; first += WIDTH) {
        const uint64_t *lists[WIDTH];
        double unders[WIDTH], highs[WIDTH], gains[WIDTH], least[WIDTH] = {0}, most[WIDTH] = {0};
        for (int lane = 0; lane < WIDTH; lane++) {
            const Span *offer = offers + (first + lane < n_offers ? first + lane : first);
            lists[lane] = offer->keys, unders[lane] = offer->low - 1, highs[lane] = offer->high;
            /* Ranks that are all held at zero give no lines. */
            if (lines && !plain) rank_numbers(offer->keys, n, n_rows, least + lane, most + lane);
        }
        const Vec under = vec_load(unders), high = vec_load(highs);
        if (!plain)
            vec_store(gains, NAMED(best_weighted)(lists, n, terms, weights, under, high,
                                                  vec_load(least), vec_load(most), room));
        else if (lines && single)
            vec_store(gains, NAMED(only_lines)(lists, n, terms, high));
        else if (lines && n <= ASBF_KEPT_KEYS)
            vec_store(gains, NAMED(best_lines)(lists, n, terms, under, high, reciprocals, 1, room));
        else if (lines)
            vec_store(gains, NAMED(best_lines)(lists, n, terms, under, high, reciprocals, 0, room));
        else
            vec_store(gains, NAMED(best_means)(lists, n, terms, under, high, reciprocals));
        for (int lane = 0; lane < WIDTH && first + lane < n_offers; lane++)
            offers[first + lane].gain = gains[lane];
    }
}
