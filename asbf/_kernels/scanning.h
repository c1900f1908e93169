/* Scores of the cuts along one feature; kernels.h has the contract. */

#ifndef ASBF_TOTALS
#define ASBF_TOTALS
typedef struct { double weight, r, x, xx, xr; } Totals;
#endif

/* Run through the keys, and keep the sums of the counts from `first` on. If `plain`, every weight
   is 1 and no rank needs holding. */
TARGET static inline Totals NAMED(run_sums)(const uint64_t *keys, ptrdiff_t n, uint32_t low,
                                            uint32_t high, int64_t origin, const double *terms,
                                            ptrdiff_t step, const double *weights, ptrdiff_t lump,
                                            double lump_weight, ptrdiff_t first, int plain,
                                            Running *room) {
    Totals sum = {0, 0, 0, 0, 0};
    uint32_t before = (uint32_t)(keys[0] >> 32);
    for (ptrdiff_t i = 0; i < n; i++) {
        const uint32_t row = (uint32_t)keys[i], rank = (uint32_t)(keys[i] >> 32);
        const uint32_t held = plain ? rank : rank < low ? low : rank > high ? high : rank;
        const double x = (double)(held - origin), r = terms[row * step];
        const double weight = plain ? 1 : i == lump ? lump_weight : weights ? weights[row] : 1;
        if (i >= first) {
            Running *at = room + (size_t)(i - first) / ASBF_LANES;
            const size_t lane = (size_t)(i - first) % ASBF_LANES;
            at->weight[lane] = sum.weight, at->r[lane] = sum.r, at->open[lane] = rank != before;
            at->x[lane] = sum.x, at->xx[lane] = sum.xx, at->xr[lane] = sum.xr;
        }
        sum.weight += weight, sum.r += r;
        sum.x += weight * x, sum.xx += weight * x * x, sum.xr += x * r;
        before = rank;
    }
    return sum;
}

/* What the gains at LANES counts take from x alone. A side's line gains its sum of products
   squared, times per_u on the left or per_v on the right. */
typedef struct { Lanes mean, other_mean, per_means, per_u, per_v; } NAMED(Shape);

/* `wanted` is above 0 for the counts that are on offer. The others get factors of zero. */
TARGET static ALWAYS_INLINE NAMED(Shape) NAMED(shape_at)(const Running *sums, Totals all,
                                                         Lanes penalty, Lanes wanted) {
    const Lanes zero = fill(0), one = fill(1);
    const Lanes left = load(sums->weight), right = minus(fill(all.weight), left);
    const Lanes x = load(sums->x), other_x = minus(fill(all.x), x);
    const Lanes xx = load(sums->xx), other_xx = minus(fill(all.xx), xx);
    /* A side that weighs no more than rounding has no reliable mean. */
    const Lanes least = fill(1e-13 * all.weight), product = times(left, right);
    const Lanes open = if_above(left, least, if_above(right, least, load(sums->open)));
    wanted = if_above(open, zero, wanted);
    const Lanes inverse = if_above(wanted, zero, over(one, product));
    const Lanes per_left = times(right, inverse), per_right = times(left, inverse);
    const Lanes mean = times(x, per_left), other_mean = times(other_x, per_right);
    const Lanes u = plus(larger(minus(xx, times(mean, x)), zero), penalty);
    const Lanes v = plus(larger(minus(other_xx, times(other_mean, other_x)), zero), penalty);
    const Lanes per_u = if_above(wanted, zero, over(one, u));
    const Lanes per_v = if_above(wanted, zero, over(one, v));
    return (NAMED(Shape)){mean, other_mean, plus(per_left, per_right), per_u, per_v};
}

TARGET static ALWAYS_INLINE Lanes NAMED(gain_of)(NAMED(Shape) shape, Lanes r, Lanes xr,
                                                 Lanes all_xr) {
    const Lanes a = minus(xr, times(shape.mean, r));
    const Lanes b = plus(minus(all_xr, xr), times(shape.other_mean, r));
    const Lanes lines = plus(times(times(a, a), shape.per_u), times(times(b, b), shape.per_v));
    return plus(times(times(r, r), shape.per_means), lines);
}

/* Add the gains of up to LANES outputs, one in each lane, for counts from `first` up to `end`.
   The fields of `shapes` have been overwritten with those of a Shape. */
TARGET static void NAMED(add_outputs)(const uint64_t *keys, ptrdiff_t n, uint32_t low,
                                      uint32_t high, int64_t origin, const double *terms,
                                      ptrdiff_t step, Lanes present, ptrdiff_t first, ptrdiff_t end,
                                      const Running *shapes, double *gains) {
    const Lanes zero = fill(0);
    Lanes r = zero, xr = zero, all_xr = zero;
    for (int pass = 0; pass < 2; pass++) {
        for (ptrdiff_t i = 0; i < (pass ? end : n); i++) {
            const Running *at = shapes + (size_t)(i < first ? 0 : i - first) / ASBF_LANES;
            const size_t lane = (size_t)(i - first) % ASBF_LANES;
            if (pass && i >= first && at->weight[lane] > 0) {
                const NAMED(Shape) shape = {fill(at->x[lane]), fill(at->xx[lane]),
                                            fill(at->weight[lane]), fill(at->r[lane]),
                                            fill(at->xr[lane])};
                gains[i] += total(if_above(present, zero, NAMED(gain_of)(shape, r, xr, all_xr)));
            }
            const uint32_t rank = (uint32_t)(keys[i] >> 32);
            const double x = (double)((rank < low ? low : rank > high ? high : rank) - origin);
            const Lanes term = load(terms + (uint32_t)keys[i] * step);
            r = plus(r, term), xr = plus(xr, times(fill(x), term));
        }
        all_xr = xr, r = xr = zero;
    }
}

TARGET static double NAMED(scan_lines)(const uint64_t *keys, ptrdiff_t n, uint32_t low,
                                       uint32_t high, const double *terms, ptrdiff_t n_outputs,
                                       const double *weights, ptrdiff_t lump, double lump_weight,
                                       ptrdiff_t n_hidden, ptrdiff_t first, ptrdiff_t last,
                                       Running *room, double *gains) {
    /* Ranks are measured from one in the middle, so that their squares hardly cancel. */
    const uint32_t middle = (uint32_t)(keys[lump < n ? lump : n / 2] >> 32);
    const int64_t origin = middle < low ? low : middle > high ? high : middle;
    const int plain = !weights && lump == n && keys[0] >> 32 == low && keys[n - 1] >> 32 == high;
    /* The counts past the last key are on no offer, but their lanes must hold numbers. */
    memset(room + (n - first) / ASBF_LANES, 0, sizeof *room);
    const Totals all =
        plain ? NAMED(run_sums)(keys, n, low, high, origin, terms, n_outputs, NULL, n, 0, first, 1,
                                room)
              : NAMED(run_sums)(keys, n, low, high, origin, terms, n_outputs, weights, lump,
                                lump_weight, first, 0, room);
    /* The penalty on a side's slope is worth one row. */
    const double variance = (all.xx - all.x * all.x / all.weight) / (double)(n + n_hidden);
    const Lanes penalty = fill(variance > 1e-100 ? variance : 1e-100);
    const ptrdiff_t end = last < n ? last + 1 : n;
    static const double steps[ASBF_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    Lanes best = fill(0);
    Running *sums = room;
    for (ptrdiff_t count = first; count <= last; count += ASBF_LANES, sums++) {
        const Lanes wanted = minus(fill((double)(end - count)), load(steps));
        const NAMED(Shape) shape = NAMED(shape_at)(sums, all, penalty, wanted);
        const Lanes gain = NAMED(gain_of)(shape, load(sums->r), load(sums->xr), fill(all.xr));
        store(gains + count, gain);
        best = larger(gain, best);
        if (n_outputs == 1) continue;
        store(sums->x, shape.mean), store(sums->xx, shape.other_mean);
        store(sums->weight, shape.per_means), store(sums->r, shape.per_u);
        store(sums->xr, shape.per_v);
    }
    for (ptrdiff_t output = 1; output < n_outputs; output += ASBF_LANES) {
        const Lanes present = minus(fill((double)(n_outputs - output)), load(steps));
        NAMED(add_outputs)(keys, n, low, high, origin, terms + output, n_outputs, present, first,
                           end, room, gains);
    }
    for (ptrdiff_t count = first; n_outputs > 1 && count <= last; count += ASBF_LANES)
        best = larger(load(gains + count), best);
    return largest(best);
}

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
TARGET static inline Vec NAMED(best_lines)(const uint64_t *const *lists, ptrdiff_t n,
                                           const double *terms, Vec under, Vec high,
                                           const double *reciprocals, double *room) {
    const Vec zero = vec_fill(0);
    Vec all_x = zero, all_xx = zero, all_xr = zero, origin, rank, term;
    NAMED(read_across)(lists, n / 2, terms, &origin, &term);
    for (ptrdiff_t i = 0; i < n; i++) {
        NAMED(read_across)(lists, i, terms, &rank, &term);
        rank = rank - origin;
        vec_store(room + 2 * WIDTH * i, rank), vec_store(room + 2 * WIDTH * i + WIDTH, term);
        all_x = all_x + rank, all_xx = all_xx + rank * rank, all_xr = all_xr + rank * term;
    }
    const Vec per_row = vec_fill(reciprocals[n]);
    const Vec penalty = vec_larger((all_xx - all_x * all_x * per_row) * per_row, vec_fill(1e-100));
    Vec best = zero, x = zero, r = zero, xr = zero, xx = penalty, before = vec_load(room);
    under = under - origin, high = high - origin, all_xx = all_xx + penalty + penalty;
    for (ptrdiff_t i = 1; i < n; i++, room += 2 * WIDTH) {
        term = vec_load(room + WIDTH), rank = vec_load(room + 2 * WIDTH);
        x = x + before, r = r + term, xr = xr + before * term, xx = xx + before * before;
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

/* Each lane takes one offer, so no sum crosses lanes, and the width changes no bit. */
TARGET static void NAMED(best_gains)(Span *offers, ptrdiff_t n_offers, ptrdiff_t n,
                                     const double *terms, int lines, const double *reciprocals,
                                     double *room) {
    for (ptrdiff_t first = 0; first < n_offers; first += WIDTH) {
        const uint64_t *lists[WIDTH];
        double unders[WIDTH], highs[WIDTH], gains[WIDTH];
        for (int lane = 0; lane < WIDTH; lane++) {
            const Span *offer = offers + (first + lane < n_offers ? first + lane : first);
            lists[lane] = offer->keys, unders[lane] = offer->low - 1, highs[lane] = offer->high;
        }
        const Vec under = vec_load(unders), high = vec_load(highs);
        vec_store(gains, lines ? NAMED(best_lines)(lists, n, terms, under, high, reciprocals, room)
                               : NAMED(best_means)(lists, n, terms, under, high, reciprocals));
        for (int lane = 0; lane < WIDTH && first + lane < n_offers; lane++)
            offers[first + lane].gain = gains[lane];
    }
}
