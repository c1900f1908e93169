/* Scores of the cuts along one feature; kernels.h has the contract. */

#ifndef ASBF_TOTALS
#define ASBF_TOTALS
typedef struct { double weight, r, x, xx, xr; } Totals;
#endif

/* Run through the keys, and keep the sums of the counts from `first` on. If `plain`, every weight
   is 1 and no rank needs holding. */
TARGET static inline Totals NAMED(run_sums)(const uint64_t *keys, ptrdiff_t n, uint32_t low,
                                            uint32_t high, const double *terms, ptrdiff_t step,
                                            const double *weights, ptrdiff_t lump,
                                            double lump_weight, ptrdiff_t first, int plain,
                                            Running *room) {
    /* Ranks are measured from one in the middle, so that their squares hardly cancel. */
    const uint32_t middle = (uint32_t)(keys[lump < n ? lump : n / 2] >> 32);
    const int64_t origin = middle < low ? low : middle > high ? high : middle;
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

TARGET static double NAMED(scan_lines)(const uint64_t *keys, ptrdiff_t n, uint32_t low,
                                       uint32_t high, const double *terms, ptrdiff_t step,
                                       const double *weights, ptrdiff_t lump, double lump_weight,
                                       ptrdiff_t n_hidden, ptrdiff_t first, ptrdiff_t last, int add,
                                       Running *room, double *gains) {
    const int plain = !weights && lump == n && keys[0] >> 32 == low && keys[n - 1] >> 32 == high;
    const Totals all =
        plain ? NAMED(run_sums)(keys, n, low, high, terms, step, NULL, n, 0, first, 1, room)
              : NAMED(run_sums)(keys, n, low, high, terms, step, weights, lump, lump_weight, first,
                                0, room);
    /* The penalty on a side's slope is worth one row. A side that weighs no more than rounding
       has no reliable mean. */
    const double variance = (all.xx - all.x * all.x / all.weight) / (double)(n + n_hidden);
    const Lanes penalty = fill(variance > 1e-100 ? variance : 1e-100);
    const Lanes zero = fill(0), least = fill(1e-13 * all.weight);
    const Lanes end = fill((double)((last < n ? last : n - 1) - first + 1));
    static const double steps[ASBF_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    Lanes best = zero, place = load(steps);
    for (ptrdiff_t count = first; count <= last; count += ASBF_LANES, room++) {
        const Lanes left = load(room->weight), right = minus(fill(all.weight), left);
        const Lanes r = load(room->r), x = load(room->x), other_x = minus(fill(all.x), x);
        const Lanes inverse = over(fill(1), times(left, right));
        const Lanes per_left = times(right, inverse), per_right = times(left, inverse);
        const Lanes mean = times(x, per_left), other_mean = times(other_x, per_right);
        const Lanes a = minus(load(room->xr), times(mean, r));
        const Lanes b = plus(minus(fill(all.xr), load(room->xr)), times(other_mean, r));
        const Lanes other_xx = minus(fill(all.xx), load(room->xx));
        const Lanes u = plus(larger(minus(load(room->xx), times(mean, x)), zero), penalty);
        const Lanes v = plus(larger(minus(other_xx, times(other_mean, other_x)), zero), penalty);
        const Lanes lines = plus(over(times(a, a), u), over(times(b, b), v));
        Lanes gain = plus(times(times(r, r), plus(per_left, per_right)), lines);
        gain = if_above(load(room->open), zero, if_above(end, place, gain));
        gain = if_above(left, least, if_above(right, least, gain));
        if (add) gain = plus(gain, load(gains + count));
        store(gains + count, gain);
        best = larger(gain, best);
        place = plus(place, fill(ASBF_LANES));
    }
    return largest(best);
}
