/* Scores of the cuts along one feature; kernels.h has the contract. */

#ifndef ASBF_TOTALS
#define ASBF_TOTALS
typedef struct { double weight, r, x, xx, xr; } Totals;

/* What a scan reads. If it is `plain`, every weight is 1 and no rank needs holding. */
typedef struct {
    const uint64_t *keys;
    uint32_t low, high;
    int64_t origin;
    const double *terms, *weights;
    ptrdiff_t step, lump;
    double lump_weight;
    int plain;
} Scan;
#endif

TARGET static ALWAYS_INLINE Totals NAMED(run_as)(Scan scan, const int plain, Totals sum,
                                                 ptrdiff_t start, ptrdiff_t first, ptrdiff_t end,
                                                 Running *room) {
    const uint64_t *keys = scan.keys;
    const uint32_t low = scan.low, high = scan.high;
    uint32_t before = (uint32_t)(keys[start - (start > 0)] >> 32);
    for (ptrdiff_t i = start; i < end; i++) {
        const uint32_t row = (uint32_t)keys[i], rank = (uint32_t)(keys[i] >> 32);
        const uint32_t held = plain ? rank : rank < low ? low : rank > high ? high : rank;
        const double x = (double)(held - scan.origin), r = scan.terms[row * scan.step];
        const double own = !plain && scan.weights && i != scan.lump ? scan.weights[row] : 1;
        const double weight = !plain && i == scan.lump ? scan.lump_weight : own;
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

/* Add the keys from `start` up to `end` to a sum, and keep those of the counts from `first` on. */
TARGET static ALWAYS_INLINE Totals NAMED(run_sums)(Scan scan, Totals sum, ptrdiff_t start,
                                                   ptrdiff_t first, ptrdiff_t end, Running *room) {
    /* The counts past the last key are on no offer, but their lanes must hold numbers. */
    memset(room + (end - first) / ASBF_LANES, 0, sizeof *room);
    return scan.plain ? NAMED(run_as)(scan, 1, sum, start, first, end, room)
                      : NAMED(run_as)(scan, 0, sum, start, first, end, room);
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
    const Scan scan = {keys, low, high, origin, terms, weights, n_outputs, lump, lump_weight,
                       plain};
    const int keeps = n <= ASBF_KEPT_KEYS || n_outputs > 1;
    Totals so_far = {0, 0, 0, 0, 0};
    const Totals all = NAMED(run_sums)(scan, so_far, 0, keeps ? first : n, n, room);
    /* The penalty on a side's slope is worth one row. */
    const double variance = (all.xx - all.x * all.x / all.weight) / (double)(n + n_hidden);
    const Lanes penalty = fill(variance > 1e-100 ? variance : 1e-100);
    const ptrdiff_t end = last < n ? last + 1 : n;
    static const double steps[ASBF_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    Lanes best = fill(0);
    Running *sums = room;
    for (ptrdiff_t count = first; count <= last; count += ASBF_LANES, sums++) {
        if (!keeps && (count - first) % 512 == 0) {
            const ptrdiff_t start = count > first ? count : 0, stop = count + 512;
            so_far = NAMED(run_sums)(scan, so_far, start, count, stop < n ? stop : n, sums = room);
        }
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
