/* Sorting of keys, which hold a rank above a row; kernels.h has the contract. */

/* Place each of at most 64 keys by counting those below it. Ranks are under least + 2^24. */
TARGET static void NAMED(sort_by_counting)(uint64_t *keys, ptrdiff_t n, uint32_t least) {
    int32_t tagged[64 + 16];
    uint64_t from[64];
    for (ptrdiff_t i = 0; i < n; i++) {
        from[i] = keys[i];
        tagged[i] = (int32_t)(((keys[i] >> 32) - least) << 7 | i);
    }
    memset(tagged + n, 0, 16 * sizeof *tagged);
    for (ptrdiff_t first = 0; first < n; first += 16) {
        int32_t below[16] = {0};
#if ISA == ISA_AVX512
        const __m512i batch = _mm512_loadu_si512(tagged + first);
        __m512i count = _mm512_setzero_si512();
        for (ptrdiff_t j = 0; j < n; j++) {
            const __mmask16 above = _mm512_cmpgt_epi32_mask(batch, _mm512_set1_epi32(tagged[j]));
            count = _mm512_mask_sub_epi32(count, above, count, _mm512_set1_epi32(-1));
        }
        _mm512_storeu_si512(below, count);
#else
        for (int i = 0; i < 16 && first + i < n; i++)
            for (ptrdiff_t j = 0; j < n; j++) below[i] += tagged[j] < tagged[first + i];
#endif
        for (int i = 0; i < 16 && first + i < n; i++) keys[below[i]] = from[first + i];
    }
}

/* One stable pass of a radix sort, on `width` bits of (rank - least) from `shift` up. */
TARGET static void NAMED(sort_by_digit)(const uint64_t *from, ptrdiff_t n, uint32_t least,
                                        int shift, int width, uint64_t *to) {
    /* Loads come in batches ahead of the stores, which some hosts do not let them overtake. */
    enum { BATCH = 8 };
    uint32_t next[2048], start = 0;
    const uint32_t mask = (1u << width) - 1;
    const ptrdiff_t whole = n - n % BATCH;
#define DIGIT(i) (((uint32_t)(from[i] >> 32) - least) >> shift & mask)
    memset(next, 0, sizeof *next << width);
    for (ptrdiff_t i = 0; i < whole; i += BATCH) {
        uint32_t places[BATCH];
        for (int b = 0; b < BATCH; b++) places[b] = DIGIT(i + b);
        for (int b = 0; b < BATCH; b++) next[places[b]]++;
    }
    for (ptrdiff_t i = whole; i < n; i++) next[DIGIT(i)]++;
    for (uint32_t digit = 0; digit <= mask; digit++) {
        const uint32_t count = next[digit];
        next[digit] = start;
        start += count;
    }
    for (ptrdiff_t i = 0; i < whole; i += BATCH) {
        uint32_t places[BATCH];
        for (int b = 0; b < BATCH; b++) places[b] = DIGIT(i + b);
        for (int b = 0; b < BATCH; b++) places[b] = next[places[b]]++;
        for (int b = 0; b < BATCH; b++) to[places[b]] = from[i + b];
    }
    for (ptrdiff_t i = whole; i < n; i++) to[next[DIGIT(i)]++] = from[i];
#undef DIGIT
}

TARGET static void NAMED(sort)(const uint32_t *rows, ptrdiff_t n, const uint32_t *ranks,
                               ptrdiff_t step, uint64_t *keys, uint64_t *spare) {
    uint32_t least = UINT32_MAX, most = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        if (i + 48 < n) asbf_prefetch(ranks + rows[i + 48] * step);
        const uint32_t rank = ranks[rows[i] * step];
        keys[i] = (uint64_t)rank << 32 | rows[i];
        least = rank < least ? rank : least;
        most = rank > most ? rank : most;
    }
    if (most <= least) return;
    if (n <= (WIDTH < 4 ? 32 : WIDTH < 8 ? 48 : 64) && most - least < 1u << 24) {
        NAMED(sort_by_counting)(keys, n, least);
        return;
    }
    int bits = 1;
    while (bits < 32 && (most - least) >> bits) bits++;
    const int widest = n < 1024 ? 9 : 11, passes = (bits + widest - 1) / widest;
    const int width = (bits + passes - 1) / passes;
    for (int pass = 0; pass < passes; pass++)
        NAMED(sort_by_digit)(pass % 2 ? spare : keys, n, least, pass * width, width,
                             pass % 2 ? keys : spare);
    if (passes % 2) memcpy(keys, spare, (size_t)n * sizeof *keys);
}
